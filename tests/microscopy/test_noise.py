"""The noise law, and the noise at a spot's scale."""

import numpy as np
import pytest
from fitting_helpers import distances, localize, positions, spots_image
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from smlm_adcg.microscopy.camera.correlation import spot_scale_factor
from smlm_adcg.microscopy.camera.noise import HIGH_PASS, fit_noise, high_pass


def filtered_variance(kernel, taps):
    return np.sum(np.convolve(kernel, taps) ** 2) / np.sum(np.square(taps))


@given(st.floats(0.5, 170), st.floats(0, 5), st.integers(0, 99))
def test_the_law_of_a_known_camera(gain, read_photons, seed):
    rng, light = np.random.default_rng(seed), np.linspace(5, 200, 100) * np.ones((16, 100, 1))
    frames = 300 + gain * rng.normal(rng.poisson(light), read_photons)
    law = fit_noise(*(each.ravel() for each in high_pass(frames, 300 + gain * light, 1)), 1, 1e-6)
    assert law.slope == pytest.approx(gain, rel=0.08)
    assert law.at(300 + 50 * gain) == pytest.approx(gain**2 * (50 + read_photons**2), rel=0.05)


@pytest.mark.parametrize(
    ("across", "down"), [([1], [1]), ([1, -0.14], [1]), ([1], [1, 0.2]), ([0.8, 0.2], [0.9, 0.1])], ids=str
)
def test_the_factor_of_noise_that_is_filtered_along_the_axes(across, down):
    noise = np.random.default_rng(0).normal(size=(16, 128, 128))
    noise = ndimage.convolve1d(ndimage.convolve1d(noise, np.float64(across), 2), np.float64(down), 1)
    spot = np.exp(-0.5 * (np.arange(-3, 4) / 1.2) ** 2)
    expected = np.prod([filtered_variance(each, spot) / filtered_variance(each, HIGH_PASS) for each in (across, down)])
    assert spot_scale_factor([noise.astype(np.float32)], 1.2, are_fitted=False) == pytest.approx(expected, rel=0.12)


def test_the_factor_of_a_median_filter_which_mixes_the_axes():
    noise = ndimage.median_filter(np.random.default_rng(0).normal(size=(16, 128, 128)), (1, 3, 3))
    at_a_spot = ndimage.gaussian_filter(noise, (0, 1.0, 1.0)).var() * 4 * np.pi
    expected = at_a_spot / high_pass(noise, noise, 1)[0].var()
    assert spot_scale_factor([noise.astype(np.float32)], 1.0, are_fitted=True) == pytest.approx(expected, rel=0.15)


def test_a_ringing_amplifier_loses_no_dim_spot_and_invents_none():
    rng = np.random.default_rng(0)
    places = rng.uniform(4, 76, (48, 10, 2))
    light = 10 + np.array([spots_image((80, 80), *each.T, np.repeat([130.0, 500], 5), 1.3) for each in places])
    truth = np.column_stack([np.repeat(np.arange(1, 49), 10), places.reshape(-1, 2)])
    signal, read_noise = rng.gamma(rng.poisson(light), 85.0), rng.normal(500, 60, light.shape)
    quiet, ringing = (
        positions(localize((signal - share * np.roll(signal, 1, 2) + read_noise).astype(np.uint16)))
        for share in (0, 0.15)
    )
    assert np.mean(distances(truth, ringing) < 1.5) > 0.95 * np.mean(distances(truth, quiet) < 1.5)
    assert np.mean(distances(ringing, truth) > 1.5) < 0.02
