"""Whole movies: symmetries, odd input, tiles, blocks and the public data."""

from itertools import pairwise

import numpy as np
import pytest
from fitting_helpers import distances, f1, localize, make_movie, nonsense, positions, spots_image
from hypothesis import given
from hypothesis import strategies as st

import smlm_adcg
from smlm_adcg.analysis import evaluate
from smlm_adcg.microscopy.fitting import tiles
from smlm_adcg.microscopy.fitting.blocks import blocks
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf
from smlm_adcg.microscopy.simulation import Scene, simulate

MOVIE, TRUTH = make_movie(shape=(45, 70), count=12)


@pytest.fixture(scope="module")
def reference():
    return positions(localize(MOVIE))


def assert_same(found, expected, within_px=0.02):
    for these, those in ((found, expected), (expected, found)):
        assert np.mean(distances(these, those) < within_px) > 0.97


@pytest.mark.parametrize(
    ("change", "undo"),
    [
        (lambda movie: movie.transpose(0, 2, 1), lambda rows: rows[:, [0, 2, 1]]),
        (lambda movie: movie[:, :, ::-1], lambda rows: rows * [1, -1, 1] + [0, 70, 0]),
        (lambda movie: movie[:, ::-1], lambda rows: rows * [1, 1, -1] + [0, 0, 45]),
        (lambda movie: movie[::-1], lambda rows: rows * [-1, 1, 1] + [25, 0, 0]),
        (lambda movie: movie.astype(np.float32) * 1e-4 - 7, lambda rows: rows),
        (lambda movie: movie.astype(np.int32) * 1000 - 500_000, lambda rows: rows),
    ],
    ids=["transposed", "mirrored", "upside down", "reversed", "small floats", "large signed integers"],
)
def test_results_follow_the_movie(reference, change, undo):
    assert_same(undo(positions(localize(change(MOVIE)))), reference)


def test_cropping_moves_the_results(reference):
    def inner(rows):
        return rows[(rows[:, 1] > 16) & (rows[:, 2] > 10)]

    assert_same(inner(positions(localize(MOVIE[:, 5:, 11:])) + np.array([0, 11, 5])), inner(reference))


def test_emitters_at_the_edge_are_found(reference):
    at_edge = TRUTH[np.any((TRUTH[:, 1:] < 1.5) | (TRUTH[:, 1:] > [68.5, 43.5]), axis=1)]
    assert len(at_edge) > 20
    assert np.mean(distances(at_edge, reference) < 0.5) > 0.9
    assert np.all((reference[:, 1:] > 0) & (reference[:, 1:] < [70, 45]))


def test_dropped_frames_and_missing_pixels_harm_no_other(reference):
    movie = MOVIE.astype(np.float32)
    movie[0], movie[9], movie[10] = 0, np.nan, 100
    movie[:, 20, 30], movie[4, 3, 3] = np.nan, np.inf
    assert_same(positions(localize(movie)), reference[~np.isin(reference[:, 0], [1, 10, 11])], 0.05)


def test_a_frame_that_was_dropped_in_part_harms_no_other(reference):
    movie = MOVIE.copy()
    movie[9, :20] = 100
    found = positions(localize(movie))
    assert_same(found[found[:, 0] != 10], reference[reference[:, 0] != 10], 0.05)


def test_a_masked_half_of_the_frame():
    movie = MOVIE.astype(np.float32)
    movie[:, :, 40:] = np.nan
    assert f1(localize(movie).query("`x [nm]` < 3800"), TRUTH[TRUTH[:, 1] < 38]) > 0.97


def test_a_border_of_zeros_as_registration_leaves():
    movie = np.pad(MOVIE, ((0, 0), (0, 9), (0, 20)))
    assert f1(localize(movie), TRUTH) > 0.96


@pytest.mark.parametrize("value", [0, 100, np.nan])
def test_a_constant_movie_is_empty(value):
    table = localize(np.full((5, 20, 20), value, np.float32))
    assert table.empty
    assert "x [nm]" in table
    assert "constant" in table.attrs["warnings"][0]


@pytest.mark.parametrize("background", [0, 100])
@pytest.mark.parametrize("dtype", [np.float32, np.uint16])
@pytest.mark.parametrize("frames", [1, 5])
def test_a_movie_without_noise(background, dtype, frames):
    x, y = [8.3, 22.6], [11.5, 19.2]
    image = spots_image((32, 32), x, y, 5000.0, 1.3) + background
    found = positions(localize(np.array([image] * frames).astype(dtype)))
    np.testing.assert_allclose(found[np.lexsort(found.T[[1, 0]])][:, 1:], np.tile(np.c_[x, y], (frames, 1)), atol=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_one_emitter_in_one_small_frame(seed):
    image = np.random.default_rng(seed).poisson(spots_image((16, 16), 7.3, 8.6, 3000.0, 1.0 + 0.15 * seed) + 20)
    np.testing.assert_allclose(positions(localize(image[None].astype(np.uint16))), [[1, 7.3, 8.6]], atol=0.2)


@given(st.integers(0, 10_000), st.sampled_from(["uint8", "int16", "uint16", "float32", "float64"]))
def test_any_movie_at_all_gives_a_finite_table(seed, dtype):
    table = localize(nonsense(seed, dtype))
    assert np.isfinite(table.to_numpy(float)).all()
    assert (table["uncertainty_xy [nm]"] > 0).all()


def test_frames_too_small_are_refused():
    with pytest.raises(smlm_adcg.InputError, match="too small"):
        localize(MOVIE[:, :4])


def test_tiles_leave_no_seam(monkeypatch):
    movie, _ = make_movie(frames=20, shape=(170, 200), count=150)
    whole = positions(localize(movie))
    monkeypatch.setattr(tiles, "SIDE_PX", 60)
    assert len(tiles.tiles((170, 200), 8)) == 4
    tiled = positions(localize(movie))
    assert abs(len(tiled) - len(whole)) <= 6
    assert np.all(np.diff(tiled[:, 0]) >= 0)
    assert_same(tiled, whole)


@given(st.integers(6, 5000), st.floats(2, 40))
def test_tiles_cover_a_frame_once_with_their_margin(width, margin):
    parts = tiles.tiles((10, width), margin)
    assert len({tile.region[1].stop - tile.region[1].start for tile in parts}) == 1
    assert (parts[0].region[1].start, parts[-1].region[1].stop) == (0, width)
    for left, right in pairwise(parts):
        seam = left.owned[1][1]
        assert seam == right.owned[1][0]
        assert right.region[1].start + margin <= seam <= left.region[1].stop - margin


@given(st.integers(1, 200_000), st.integers(6, 4000))
def test_blocks_cover_a_movie_once(n_frames, side):
    starts, stops = np.array(blocks(n_frames, (side, side))).T
    assert (starts[0], stops[-1]) == (0, n_frames)
    assert np.all(starts[1:] == stops[:-1])
    assert np.all(stops > starts)


@pytest.mark.parametrize(("density", "least_f1"), [(0.15, 0.98), (1.0, 0.94)])
def test_emitters_at_every_depth_are_found_and_separated(density, least_f1):
    scene = Scene(frames=40, psf="astigmatic", density_per_um2=density, photons=4000)
    psf = AstigmaticPsf.from_defocus(pixel_size_nm=100, sigma_px=1.2, focal_offset_nm=300, depth_nm=400, z_max_nm=700)
    movie, truth = simulate(scene)
    table = localize(movie, psf=psf)
    assert evaluate(table, truth, [100], axial_nm=150)["f1"].item() > least_f1


def test_errors_are_as_large_as_reported():
    movie, truth = make_movie(frames=400, count=3)
    table = localize(movie)
    pulls = distances(positions(table), truth) * 100 / table["uncertainty_xy [nm]"] / np.sqrt(2)
    assert np.sqrt(np.mean(pulls[pulls < 5] ** 2)) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("movie", "truth", "pixel_size_nm", "least"),
    [
        ("challenge-2013-sparse/sequence", "challenge-2013-sparse/Ground-truth", 150, [0.98, 0.985]),
        ("tubes-dense/movie.tif", "tubes-dense/truth.csv", 100, [0.36, 0.67]),
    ],
)
def test_public_movies(public_data, movie, truth, pixel_size_nm, least):
    table = smlm_adcg.localize(public_data / movie, pixel_size_nm=pixel_size_nm)
    scores = evaluate(table, smlm_adcg.read_table(public_data / truth), [20, 50])
    assert np.all(scores["f1"].to_numpy() >= least)
