"""Sources that several views see, and a PSF that depends on the place."""

from dataclasses import replace

import numpy as np
import pytest
from fitting_helpers import make_movie, spots_image
from scipy import optimize, stats
from solver_views import fisher_variances, view_of

from smlm_adcg.io.movies.arrays import open_array
from smlm_adcg.io.movies.request import Request
from smlm_adcg.microscopy.calibration.calibrate import Calibration
from smlm_adcg.microscopy.camera.counts import Camera
from smlm_adcg.microscopy.fitting.blocks import fit_block, tiles_of
from smlm_adcg.microscopy.frame_solver import FrameSolver
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf
from smlm_adcg.microscopy.psf.depth import DepthPsf
from smlm_adcg.microscopy.psf.learnt import LearntPsf
from smlm_adcg.microscopy.rules import Rules
from smlm_adcg.microscopy.settings import FitSettings
from smlm_adcg.microscopy.spots import Spots
from smlm_adcg.microscopy.views import Background

BACKGROUND = 20.0
NARROW, WIDE = Spots(LearntPsf(1.2)), Spots(LearntPsf(1.5))
RULES = Rules.of(NARROW, FitSettings(min_decrease=13))
MIRRORED_AND_TURNED = np.array([[-0.98, 0.25, 27.0], [0.25, 0.98, -1.5]])


def fit(views, rules=RULES):
    solver = FrameSolver(*(view.shape for view in views))
    return solver.fit(views, np.arange(len(views[0].frames)), rules).rows


def test_two_identical_views_are_more_precise_by_the_root_of_two():
    light = spots_image((16, 16), 7.7, 8.4, 600.0, 1.2) + BACKGROUND
    first, second = np.random.default_rng(0).poisson(light, (2, 2000, 16, 16)).astype(np.uint16)
    one = fit([view_of(first, NARROW, BACKGROUND)])
    two = fit([view_of(each, NARROW, BACKGROUND, share=0.5) for each in (first, second)])
    assert len(one) == len(two) == 2000
    assert two["spot"]["w"].mean() == pytest.approx(1200, rel=0.01)
    errors = [np.hypot(rows["spot"]["x"] - 7.7, rows["spot"]["y"] - 8.4) for rows in (one, two)]
    assert np.sqrt(np.mean(errors[0] ** 2) / np.mean(errors[1] ** 2)) == pytest.approx(np.sqrt(2), rel=0.04)
    assert np.sqrt(one["variance"]["x"].mean() / two["variance"]["x"].mean()) == pytest.approx(np.sqrt(2), rel=0.01)


@pytest.mark.parametrize("fits_shares", [False, True])
def test_overlapping_sources_in_unlike_views_end_at_the_joint_likelihoods_maximum(fits_shares):
    truth = np.array([[9.2, 10.1, 5000, 0.3], [11.4, 10.9, 4000, 0.7], [13.0, 8.3, 4500, 0.5]])
    truth = truth if fits_shares else truth[:, :3]

    def images_of(parameters):
        x, y, weight, *share = parameters.reshape(3, -1).T
        share = share[0] if share else 0.4
        first = spots_image((20, 24), x, y, weight * (1 - share), 1.2) + BACKGROUND
        return first, spots_image((23, 35), *MIRRORED_AND_TURNED @ [x, y, x**0], weight * share, 1.5) + 3 * BACKGROUND

    def pixels_of(parameters):
        return np.concatenate([image.ravel() for image in images_of(parameters)])

    first, second = (np.random.default_rng(1).poisson(image).astype(float) for image in images_of(truth))
    views = [
        view_of(first[None], NARROW, BACKGROUND, share=0.6),
        view_of(second[None], WIDE, 3 * BACKGROUND, share=0.4, to_view=MIRRORED_AND_TURNED),
    ]
    rows = np.sort(fit(views, replace(RULES, fits_shares=fits_shares)), order="spot")

    def loss(scaled):
        return -stats.poisson.logpmf(np.append(first, second), pixels_of(scaled * truth.ravel())).sum()

    best = optimize.minimize(loss, np.ones(truth.size)).x * truth.ravel()
    variances = fisher_variances(pixels_of, best)
    found, said = (
        np.column_stack([rows[part][name] for name in ("x", "y", "w", "shares")])[:, : truth.shape[1]].ravel()
        for part in ("spot", "variance")
    )
    assert np.all(np.abs(found - best) < 0.1 * np.sqrt(variances))
    np.testing.assert_allclose(said, variances, rtol=0.08)
    for view, image in zip(views, images_of(best), strict=True):
        np.testing.assert_allclose(view.models[0], image, rtol=0.02)


def test_a_source_that_only_the_second_view_sees_is_found():
    dark, lit = np.full((1, 20, 20), BACKGROUND), spots_image((20, 20), 6.5, 11.2, 900.0, 1.2)[None] + BACKGROUND
    shifted = np.array([[1.0, 0, -4], [0, 1, 2]])
    views = [view_of(dark, NARROW, BACKGROUND, share=0.5), view_of(lit, NARROW, BACKGROUND, share=0.5, to_view=shifted)]
    (spot,) = fit(views, replace(RULES, fits_shares=True))["spot"]
    np.testing.assert_allclose([spot["x"], spot["y"], spot["w"], *spot["shares"]], [10.5, 9.2, 900, 1], rtol=0.01)


def test_each_view_follows_its_own_background_and_both_give_z():
    psfs = [
        AstigmaticPsf.from_defocus(pixel_size_nm=100, sigma_px=1.2, focal_offset_nm=offset, depth_nm=400, z_max_nm=700)
        for offset in (300, -200)
    ]
    views = []
    for psf, level in zip(psfs, (30.0, 70.0), strict=True):
        image = spots_image((30, 30), 14.3, 15.1, 4000.0, *psf.shape_at(np.array([250.0]))[:2]) + level
        view = view_of(np.tile(image, (12, 1, 1)), Spots(DepthPsf(psf)), 0.0, share=0.5)
        views.append(replace(view, background=Background((30, 30), 1.2 * level)))
    spot = fit(views)[-1]["spot"]
    np.testing.assert_allclose([spot["x"], spot["y"], spot["w"], spot["s"]], [14.3, 15.1, 8000, 250], rtol=0.02)
    np.testing.assert_allclose([view.background.level.mean() for view in views], [30, 70], rtol=0.02)


def test_views_that_do_not_go_together_are_refused():
    view = view_of(np.zeros((1, 8, 8)), NARROW, BACKGROUND, share=0.5)
    with pytest.raises(ValueError, match="add up to 1"):
        fit([view])
    with pytest.raises(ValueError, match="a background"):
        fit([view, replace(view, background=Background((8, 9)))])


def test_each_tile_is_fitted_with_the_psf_of_its_own_place():
    class WiderOnTheRight(LearntPsf):
        def table_at(self, x_px, y_px):
            return LearntPsf(1.1 if x_px < 300 else 1.7).table

    halves = [make_movie(16, (32, 300), count=5, photons=6000, sigma=sigma)[0] for sigma in (1.1, 1.7)]
    movie = open_array(np.concatenate(halves, axis=2), Request())

    def median_chi2(psf):
        calibration = Calibration(FitSettings(), Camera(2.0, -198.0), Spots(psf))
        table, _ = fit_block(movie, 0, 16, calibration, tiles_of(movie.shape, calibration))
        return len(table["chi2"]), np.median(table["chi2"])

    rows, chi2 = median_chi2(WiderOnTheRight(1.1))
    assert rows == pytest.approx(160, rel=0.05) and chi2 < 55
    assert median_chi2(LearntPsf(1.1))[0] > 250
