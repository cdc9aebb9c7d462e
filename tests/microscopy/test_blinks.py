"""One row per blink, fitted across its frames."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from fitting_helpers import blinking_movie, localize, make_movie, scores, spots_image
from pipeline_helpers import adcg
from scipy.spatial import cKDTree

from smlm_adcg import InputError
from smlm_adcg.analysis import link
from smlm_adcg.io.movies import open_movie
from smlm_adcg.microscopy.calibration.calibrate import calibrate
from smlm_adcg.microscopy.fitting import tiles
from smlm_adcg.microscopy.fitting.blocks import blocks, fit_block, tiles_of
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf
from smlm_adcg.microscopy.settings import FitSettings
from smlm_adcg.microscopy.simulation import Scene, simulate

FRAMES = 400


def apart_blinks(seed=0, shape=(40, 40)):
    """At each place of a grid, one blink after another, with dark frames between."""
    rng, blinks = np.random.default_rng(seed), []
    for y, x in np.mgrid[8 : shape[0] : 12, 8 : shape[1] : 12].reshape(2, -1).T:
        first = rng.integers(1, 20)
        while first + (length := min(rng.geometric(0.25), 15)) <= FRAMES:
            blinks.append((first, length, *rng.uniform(-2, 2, 2) + np.array([x, y])))
            first += length + rng.integers(2, 12)
    return np.array(blinks)


def matched(table, blinks):
    found = table[["frame", "x [nm]", "y [nm]"]].to_numpy() / [0.1, 100, 100]
    gaps, nearest = cKDTree(found).query(blinks[:, [0, 2, 3]] * [10, 1, 1])
    return table.iloc[nearest[gaps < 1]], blinks[gaps < 1]


BLINKS = apart_blinks()
MOVIE = blinking_movie(BLINKS, FRAMES)


@pytest.fixture(scope="module")
def table():
    return localize(MOVIE, blinks=True, offset_adu=100, adu_per_photon=2)


def test_each_blink_is_one_row_also_across_blocks(table):
    rows, true = matched(table, BLINKS)
    assert len(table) == pytest.approx(len(BLINKS), rel=0.02)
    assert np.mean(rows["detections"] == true[:, 1]) > 0.97 and len(rows) > 0.98 * len(BLINKS)
    np.testing.assert_allclose(np.median(rows["intensity [photon]"] / true[:, 1]), 1500, rtol=0.02)
    np.testing.assert_allclose(np.median(rows["offset [photon]"] / true[:, 1]), 30, rtol=0.05)
    edges = np.array([start for start, _ in blocks(FRAMES, (40, 40))[1:]])
    crossing = np.any((true[:, :1] <= edges) & (true[:, :1] + true[:, 1:2] - 1 > edges), axis=1)
    assert crossing.sum() >= 5 and np.array_equal(rows["detections"][crossing], true[crossing, 1])


def test_errors_shrink_with_the_frames_and_are_as_large_as_reported(table):
    rows, true = matched(table, BLINKS)
    errors = rows[["x [nm]", "y [nm]"]].to_numpy() - 100 * true[:, 2:]
    assert 0.85 < np.std(errors / rows[["uncertainty_xy [nm]"]].to_numpy()) < 1.2
    one_frame = localize(MOVIE)["uncertainty_xy [nm]"].median()
    assert np.std(errors * np.sqrt(true[:, 1:2])) == pytest.approx(one_frame, rel=0.12)
    assert table.attrs["calibration"]["frames_per_blink"] == pytest.approx(BLINKS[:, 1].mean(), rel=0.2)


def test_no_way_of_sharing_the_work_changes_the_table(table, tmp_path, monkeypatch):
    with ThreadPoolExecutor(2) as executor:
        pd.testing.assert_frame_equal(
            localize(MOVIE, blinks=True, offset_adu=100, adu_per_photon=2, executor=executor), table
        )
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("m.tif", MOVIE)
    assert "--blinks" in adcg("localize", "m.tif", "-o", "frames.csv").output
    assert "Add --blinks" not in adcg("localize", "m.tif", "--blinks", "-o", "whole.csv").output
    for shard in (1, 2, 3):
        adcg("localize", "m.tif", "--blinks", "--shard", f"{shard}/3", "-o", f"part{shard}.csv")
    adcg("merge", "part1.csv", "part2.csv", "part3.csv", "-o", "merged.csv")
    assert (tmp_path / "merged.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_tiles_cut_no_blink(monkeypatch):
    blinks = apart_blinks(1, (20, 200))
    monkeypatch.setattr(tiles, "SIDE_PX", 60)
    assert len(tiles.tiles((20, 200), 8)) == 2
    found = localize(blinking_movie(blinks, FRAMES, (20, 200)), blinks=True)
    assert found["detections"].sum() == pytest.approx(blinks[:, 1].sum(), rel=0.005)
    assert len(found) == pytest.approx(len(blinks), rel=0.02)


@pytest.mark.parametrize("blinks", [False, True])
def test_tiles_give_the_same_rows_alone_as_together(blinks, monkeypatch):
    monkeypatch.setattr(tiles, "SIDE_PX", 60)
    frames, _ = simulate(Scene(frames=48, width_px=256, height_px=40, density_per_um2=1.0, on_frames=3))
    with open_movie(frames) as movie:
        calibration = calibrate(movie, FitSettings(blinks=blinks))
        parts = tiles_of(movie.shape, calibration)
        together = pd.DataFrame(fit_block(movie, 0, 48, calibration, parts)[0])
        alone = pd.concat(pd.DataFrame(fit_block(movie, 0, 48, calibration, [part])[0]) for part in parts)
    assert len(parts) > 1
    pd.testing.assert_frame_equal(
        alone.sort_values("frame", kind="stable", ignore_index=True), together, check_exact=True
    )


def test_a_drifting_bead_is_cut_into_pieces_that_follow_it():
    path = 2.5 + np.arange(FRAMES) / FRAMES
    bead = np.array([spots_image((40, 40), x, 2.8, 8000.0, 1.2) for x in path])
    found = localize(blinking_movie(BLINKS, FRAMES) + 2 * np.random.default_rng(1).poisson(bead), blinks=True)
    pieces = found[(found["x [nm]"] < 400) & (found["y [nm]"] < 400)]
    assert pieces["detections"].sum() == FRAMES and 8 <= pieces["detections"].median() <= 64
    middles = (pieces["frame"] - 1 + pieces["detections"] // 2).to_numpy()
    np.testing.assert_allclose(pieces["x [nm]"], 100 * path[middles], atol=8)


@pytest.mark.parametrize("kind", ["moving", "single frames"])
def test_without_still_molecules_nothing_changes(kind):
    moving = Scene(frames=150, density_per_um2=0.2, on_frames=8, diffusion_nm=40)
    movie = simulate(moving)[0] if kind == "moving" else make_movie(frames=60)[0]
    found = localize(movie, blinks=True)
    assert (found.pop("detections") == 1).all()
    pd.testing.assert_frame_equal(found, localize(movie))


@pytest.mark.parametrize("in_3d", [False, True])
def test_in_a_crowd_it_beats_fitting_and_then_linking(in_3d):
    scene = Scene(frames=100, width_px=48, height_px=48, density_per_um2=2.5, on_frames=4, mid_frame_switching=True)
    psf = AstigmaticPsf.from_defocus(pixel_size_nm=100, sigma_px=1.2, focal_offset_nm=300, depth_nm=400, z_max_nm=700)
    movie, truth = simulate(replace(scene, psf="astigmatic", density_per_um2=1.0) if in_3d else scene)
    options = {"psf": psf} if in_3d else {}
    recall, false, error = scores(localize(movie, blinks=True, **options), truth)
    linked_recall, _, linked_error = scores(link(localize(movie, **options)), truth)
    assert recall >= linked_recall - 0.002 and false < 0.03 and error < 0.9 * linked_error


def test_other_methods_are_refused():
    with pytest.raises(InputError, match="--blinks"):
        localize(MOVIE, blinks=True, method="cog")
