"""The compiled engine on single frames, with the camera, the width and the background given."""

import numba
import numpy as np
import pytest
from fitting_helpers import spots_image
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from solver_views import fisher_variances, fit_images

from smlm_adcg import simd
from smlm_adcg.microscopy.kernels import special
from smlm_adcg.microscopy.kernels.layout.sizes import ROWS_AT_ONCE
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf
from smlm_adcg.microscopy.psf.depth import DepthPsf
from smlm_adcg.microscopy.psf.learnt import LearntPsf
from smlm_adcg.microscopy.psf.widths import WidthPrior
from smlm_adcg.microscopy.rows import join_rows
from smlm_adcg.microscopy.settings import FitSettings
from smlm_adcg.microscopy.spots import Spots
from smlm_adcg.models.gaussian_image import GaussianImage
from smlm_adcg.solver import solve

BACKGROUND = 20.0


def gaussian(sigma_px, spread=0.0):
    return Spots(LearntPsf(sigma_px, WidthPrior(spread)))


def fit_stack(images, spots, numbers, start=None, **settings):
    return fit_images(images, spots, BACKGROUND, FitSettings(min_decrease=13, **settings), numbers, start)


def fit(image, spots, **settings):
    rows, models = fit_stack(image[None], spots, [0], **settings)
    return rows[np.argsort(rows["spot"]["x"])], models[0]


def as_array(field, names="xyw"):
    return np.column_stack([field[name] for name in names])


def noisy(shape, x, y, photons, sigma, seed):
    return np.random.default_rng(seed).poisson(spots_image(shape, x, y, photons, sigma) + BACKGROUND).astype(float)


def test_the_vector_logarithm_matches_numpy():
    @numba.njit
    def mean_log(first, step):
        return simd.total(special.log(simd.ramp() * step + first)) / 16

    for first, step in [(value, 0.0) for value in np.geomspace(0.01, 16, 81)] + [(0.05, 0.45)]:
        assert mean_log(first, step) == pytest.approx(np.log(first + step * np.arange(16)).mean(), abs=1e-6)


@given(st.floats(0.3, 39.7), st.floats(0.3, 32.7), st.floats(0.7, 3.0))
def test_a_noise_free_spot_is_recovered_anywhere_at_any_width(x, y, sigma):
    image = spots_image((33, 40), x, y, 9000.0, sigma) + BACKGROUND
    rows, model = fit(image, gaussian(sigma))
    np.testing.assert_allclose(as_array(rows["spot"], "xy"), [[x, y]], atol=0.01)
    assert rows["spot"]["w"] == pytest.approx(9000, rel=0.01)
    np.testing.assert_allclose(model, image, atol=0.005 * image.max())


@pytest.mark.parametrize("loss", ["poisson", "squared"])
@pytest.mark.parametrize("seed", range(4))
def test_both_engines_find_the_same_sources(loss, seed):
    x, y = np.array([4.3, 7.1, 13.6, 15.2]), np.array([5.5, 6.4, 12.2, 4.9]) + 0.2 * seed
    image = noisy((18, 20), x, y, np.array([900, 1200, 700, 1000]), 1.2, seed)
    if loss == "squared":  # which is the likelihood of noise that is the same everywhere
        image = np.random.default_rng(seed).normal(
            spots_image((18, 20), x, y, 1000.0, 1.2) + BACKGROUND, BACKGROUND**0.5
        )
    rows, _ = fit(image, Spots(LearntPsf(1.2), misfit=0.0), loss=loss)
    plain = GaussianImage(image.shape, 1.2, background=BACKGROUND)
    measure = solve(
        plain, plain.loss(image, loss, variance=BACKGROUND if loss == "squared" else None), min_decrease=13
    ).measure
    order = np.argsort(measure.parameters[:, 0])
    np.testing.assert_allclose(as_array(rows["spot"], "xy"), measure.parameters[order], atol=0.015)
    np.testing.assert_allclose(rows["spot"]["w"], measure.weights[order], rtol=0.01)


def test_an_overlapping_fit_is_the_likelihoods_maximum_with_its_fisher_variances():
    shape, truth = (20, 24), np.array([[9.2, 10.1, 3000], [11.4, 10.9, 2000], [13.0, 8.3, 2500]])
    image = noisy(shape, *truth.T, 1.3, 1)
    rows, _ = fit(image, gaussian(1.3))

    def image_of(parameters):
        return spots_image(shape, *parameters.reshape(-1, 3).T, 1.3) + BACKGROUND

    def loss(scaled):
        return -stats.poisson.logpmf(image, image_of(scaled * truth.ravel())).sum()

    best = optimize.minimize(loss, np.ones(9)).x * truth.ravel()
    variances = fisher_variances(image_of, best)
    assert np.all(np.abs(as_array(rows["spot"]).ravel() - best) < 0.1 * np.sqrt(variances))
    np.testing.assert_allclose(as_array(rows["variance"]).ravel(), variances, rtol=0.08)


def test_z_and_its_variance_under_astigmatism():
    psf = AstigmaticPsf.from_defocus(pixel_size_nm=100, sigma_px=1.2, focal_offset_nm=300, depth_nm=400, z_max_nm=700)
    truth = np.array([[12.3, 14.1, 9000, -350], [17.0, 15.2, 8000, 280]])

    def image_of(parameters):
        x, y, photons, z = parameters.reshape(-1, 4).T
        return spots_image((30, 30), x, y, photons, *psf.shape_at(z)[:2]) + BACKGROUND

    rows, _ = fit(image_of(truth), Spots(DepthPsf(psf)))
    variances = fisher_variances(image_of, truth.ravel())
    assert np.all(np.abs(as_array(rows["spot"], "xyws") - truth).ravel() < 0.3 * np.sqrt(variances))
    np.testing.assert_allclose(as_array(rows["variance"], "xyws").ravel(), variances, rtol=0.08)


def test_a_free_width_keeps_a_wide_spot_whole():
    image = noisy((30, 30), 14.2, 15.7, 9000.0, 1.9, 0)
    assert len(fit(image, gaussian(1.3))[0]) > 1
    (row,), _ = fit(image, gaussian(1.3, 0.2))
    assert 1.3 * np.exp(row["spot"]["s"]) == pytest.approx(1.9, abs=0.05)


def test_two_close_sources_are_two_under_adcg_and_more_under_cgm():
    image = noisy((20, 20), [9.0, 11.2], [10.0, 10.4], 20000.0, 1.2, 0)
    np.testing.assert_allclose(fit(image, gaussian(1.2))[0]["spot"]["x"], [9.0, 11.2], atol=0.05)
    assert len(fit(image, gaussian(1.2), method="cgm")[0]) > 2


def test_there_is_no_cap_on_emitters():
    y, x = np.mgrid[3:300:5, 3:400:5].reshape(2, -1) + 0.3
    rows, _ = fit(spots_image((302, 402), x, y, 2000.0, 1.0) + BACKGROUND, gaussian(1.0))
    assert len(rows) == len(x) == 4800


@pytest.mark.parametrize("width", [7, 32, 37])
@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", "i2", "u4", "f4", "f8"])
def test_a_stack_of_any_type_and_layout_is_fitted_as_its_frames_one_by_one(dtype, width):
    images = np.array([noisy((19, width), [2.5, width - 1.2], [4.1 + i, 17.7], 700.0, 1.2, i) for i in range(4)])
    numbers = np.array([3, 4, 8, 9])
    parts, expected_models = zip(
        *(fit_stack(images[i, None], gaussian(1.2), numbers[i, None]) for i in range(4)), strict=True
    )
    expected = join_rows(parts)
    assert expected["frame"].tolist() == [3, 3, 4, 4, 8, 8, 9, 9]
    for stack in (images.astype(dtype), np.asfortranarray(images.astype(dtype))):
        rows, models = fit_stack(stack, gaussian(1.2), numbers)
        assert rows.tobytes() == expected.tobytes()
        np.testing.assert_array_equal(models, np.concatenate(expected_models))


def test_a_stack_with_more_rows_than_one_call_returns_loses_none_and_goes_on_from_its_own():
    y, x = np.mgrid[3:100:5, 3:125:5].reshape(2, -1) + 0.3
    numbers = np.arange(2 * ROWS_AT_ONCE // len(x) + 2)
    stack = np.array([spots_image((102, 128), x + 0.03 * i, y, 2000.0, 1.0) + BACKGROUND for i in numbers])
    rows, _ = fit_stack(stack, gaussian(1.0), numbers)
    for found in (rows, fit_stack(stack, gaussian(1.0), numbers, rows[rows["frame"] % 3 > 0])[0]):
        np.testing.assert_array_equal(found["frame"], np.repeat(numbers, len(x)))
        np.testing.assert_allclose((found["spot"]["x"] - 0.03 * found["frame"]) % 5, 3.3, atol=0.01)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 1000), st.sampled_from([0.0, 0.3]))
def test_any_pixels_at_all_give_finite_rows(height, width, seed, spread):
    rng = np.random.default_rng(seed)
    image = rng.choice([0, -50, 20, 300, 65535, 1e9, np.nan, np.inf, -np.inf], (height, width))
    rows, _ = fit(image, gaussian(rng.uniform(0.4, 5), spread))
    assert np.isfinite(as_array(rows["spot"], "xyws")).all()
    assert (as_array(rows["variance"]) > 0).all()
