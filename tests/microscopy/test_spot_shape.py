"""The spot's shape as it is learnt from the movie, and each row's own measures."""

from dataclasses import replace

import numpy as np
import pytest
from fitting_helpers import distances, f1, localize, make_movie, positions, scores, spots_image
from scipy.spatial import cKDTree

from smlm_adcg.microscopy.simulation import Scene, simulate

OPTICS = Scene(frames=200, density_per_um2=0.15, photons=6000, psf="pupil", thickness_nm=500, on_frames=2, seed=5)


@pytest.mark.parametrize(
    "changes",
    [
        {"astigmatism_rad": 0.3},
        {"oblique_astigmatism_rad": 0.25, "coma_x_rad": 0.2},
        {"smear_nm": 180, "photons": 3000},
        {"smear_nm": 260, "photons": 3000},
        {"width_px": 160, "height_px": 160, "frames": 48, "field_astigmatism_rad": 0.4, "field_curvature_nm": 200},
    ],
    ids=["astigmatism", "coma", "motion", "fast motion", "across the field"],
)
def test_single_spots_of_real_optics_stay_whole(changes):
    movie, truth = simulate(replace(OPTICS, **changes))
    recall, false, _ = scores(localize(movie), truth)
    assert recall > 0.97 and false < 0.05


@pytest.mark.parametrize("turned", [False, True])
def test_spots_far_out_of_round_stay_whole_and_true_pairs_are_still_split(turned):
    widths = {"sigma": 1.1, "sigma_y": 1.45} if turned else {"sigma": 1.45, "sigma_y": 1.1}
    movie, truth = make_movie(frames=96, count=12, photons=6000, **widths)
    table = localize(movie)
    assert f1(table, truth) > 0.98
    gaps = cKDTree(truth * [1e4, 1, 1]).query(truth * [1e4, 1, 1], 2)[0][:, 1]
    assert np.mean(distances(truth[(gaps > 1.5) & (gaps < 3)], positions(table)) < 0.5) > 0.9
    measured = table[["sigma_x [nm]", "sigma_y [nm]"]].median() / 100
    np.testing.assert_allclose(measured, list(widths.values()), rtol=0.04)


def test_each_row_has_its_own_widths_under_one_width_for_all():
    odd = np.zeros((60, 48, 64))
    odd[30] = spots_image((48, 64), 20.3, 20.6, 3000.0, 1.08, 1.28)
    movie, _ = make_movie(frames=60, count=4, seed=2, background=30 + odd)
    table = localize(movie)
    (row,) = table[distances(positions(table), np.array([[31, 20.3, 20.6]])) < 0.5].to_dict("records")
    assert table["sigma [nm]"].nunique() == 1
    assert (row["sigma_x [nm]"], row["sigma_y [nm]"]) == pytest.approx((108, 128), abs=7)


def test_chi2_and_bkgstd_are_of_the_residual_in_seven_by_seven_pixels():
    movie, _ = make_movie(frames=80, count=2)
    table = localize(movie, adu_per_photon=2, offset_adu=100).query("400 < `x [nm]` < 6000 and 400 < `y [nm]` < 4400")
    alone = table[~table["frame"].duplicated(keep=False) | (table["frame"] % 5 == 0)]
    for (frame, x, y), (_, row) in zip(positions(alone), alone.iterrows(), strict=True):
        others = table[table["frame"] == frame]
        light = spots_image(
            (48, 64), *positions(others)[:, 1:].T, others["intensity [photon]"].to_numpy(), row["sigma [nm]"] / 100
        )
        around = slice(int(y) - 3, int(y) + 4), slice(int(x) - 3, int(x) + 4)
        model = light[around] + row["offset [photon]"]
        residual = (movie[int(frame) - 1][around] - 100.0) / 2 - model
        assert row["bkgstd [photon]"] == pytest.approx(residual.std(), rel=0.03)
        assert row["chi2"] == pytest.approx(np.sum(residual**2 / model), rel=0.08)
    assert len(alone) > 20
    assert table["chi2"].mean() == pytest.approx(49 - 3, rel=0.1)


def test_public_spots_that_are_wider_in_x_are_not_split_along_x(public_data):
    found = positions(localize(public_data / "real-storm/test_bg_sub.dax"))
    first, second = cKDTree(found * [1e4, 1, 1]).query_pairs(2.0, output_type="ndarray").T
    _, dx, dy = np.abs(found[first] - found[second]).T
    assert len(found) >= 2000
    assert np.sum(dx > 3**0.5 * dy) <= 2 * np.sum(dy > 3**0.5 * dx)


def test_a_core_that_wanders_with_defocus_is_put_back():
    scene = replace(OPTICS, frames=400, thickness_nm=700, coma_x_rad=0.3)
    movie, truth = simulate(scene)
    found, true = positions(localize(movie)), positions(truth)
    gaps, nearest = cKDTree(true * [1e4, 1, 1]).query(found * [1e4, 1, 1])
    errors = (found - true[nearest])[gaps < 1.5, 1:]
    assert np.median(np.hypot(*(errors - np.median(errors, axis=0)).T)) < 0.07
