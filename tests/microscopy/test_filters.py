import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from smlm_adcg.microscopy import filters
from smlm_adcg.microscopy.quantiles import sampled_median, sampled_quantiles

images = st.builds(
    lambda height, width, seed: np.random.default_rng(seed).normal(size=(height, width)).astype(np.float32),
    st.integers(14, 30),
    st.integers(14, 150),
    st.integers(0, 99),
)


@given(images, st.integers(1, 2))
def test_correlate(image, step):
    taps = np.array([1.0, -2, 5])
    expected = ndimage.correlate(image, np.outer(taps, taps))[1:-1:step, 1:-1:step]
    np.testing.assert_allclose(filters.correlate(image, taps, step), expected, atol=1e-4)


@given(images)
def test_binomial(image):
    expected = ndimage.correlate(image, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="mirror")
    np.testing.assert_allclose(filters.binomial(image), expected, atol=1e-5)


@given(images)
def test_box_mean(image):
    taps = np.array([0.5, *[1] * 7, 0.5]) / 8
    np.testing.assert_allclose(filters.box_mean(image, 3), ndimage.correlate(image, np.outer(taps, taps)), atol=1e-5)


@given(st.integers(1, 20), st.integers(1, 90), st.integers(1, 12))
def test_extremes_of_any_shape_pass_over_nan(height, width, radius):
    image = np.random.default_rng(width).normal(size=(height, width)).astype(np.float32)
    image[image > 0.8] = image[: height // 2, : width // 2] = np.nan
    for ours, theirs, none in (
        (filters.erode, ndimage.minimum_filter, np.inf),
        (filters.dilate, ndimage.maximum_filter, -np.inf),
    ):
        expected = theirs(np.nan_to_num(image, nan=none), 2 * radius + 1, mode="nearest")
        np.testing.assert_array_equal(ours(image, radius, radius), np.where(np.isinf(expected), np.nan, expected))


@given(st.integers(1, 12), st.integers(1, 40), st.integers(1, 2))
def test_a_stack_is_filtered_image_by_image_however_small(height, width, step):
    stack, taps = np.random.default_rng(0).normal(size=(3, height, width)), np.array([1.0, -4, 6, -2, 3])
    expected = ndimage.correlate(stack, np.outer(taps, taps)[None])[:, 2:-2:step, 2:-2:step]
    np.testing.assert_allclose(filters.correlate(stack, taps, step), expected, atol=1e-3)
    assert filters.correlate(stack, taps, step).shape == expected.shape


@given(images, st.integers(1, 3))
def test_closing(image, radius):
    expected = ndimage.grey_closing(np.pad(image, 2 * radius, "edge"), 2 * radius + 1)
    np.testing.assert_array_equal(filters.closing(image, radius), expected[(slice(2 * radius, -2 * radius),) * 2])


@given(images, st.integers(1, 3))
def test_opening_away_from_the_border(image, radius):
    inner = (slice(2 * radius, -2 * radius),) * 2
    expected = ndimage.grey_opening(image, 2 * radius + 1)
    np.testing.assert_array_equal(filters.opening(image, radius)[inner], expected[inner])


def test_opening_keeps_a_slope_and_removes_a_corner():
    slope = np.tile(np.arange(20, dtype=np.float32), (20, 1))
    np.testing.assert_array_equal(filters.opening(slope, 3), slope)
    corner = np.zeros((20, 20), np.float32)
    corner[:3, :3] = 9
    assert not filters.opening(corner, 3).any()


def test_quantiles_pass_over_what_is_not_finite():
    values = np.append(np.arange(101.0), [np.nan, np.inf])
    np.testing.assert_array_equal(sampled_quantiles(values, 0.25, 0.5), [25, 50])
    assert np.isnan(sampled_median(np.array([np.nan])))
