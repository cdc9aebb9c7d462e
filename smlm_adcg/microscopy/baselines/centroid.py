"""The two centre-of-mass baselines. Both take a frame without its background, and give rows of x, y, photons."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import ndimage

MIN_SIGNAL_TO_NOISE = 5.0
COG_RADIUS = 1.75  # in σ, as are the lengths below
COG_SMOOTHING = 0.8
QUICKPALM_FILTER = (0.5, 2.0)
QUICKPALM_RADIUS = 1.75
QUICKPALM_LOCAL_THRESHOLD = 0.2  # of the spot's highest pixel
QUICKPALM_MIN_SYMMETRY = 0.7  # the spot's short axis over its long one


def fit_cog(light: np.ndarray, variance: np.ndarray, sigma_px: float) -> np.ndarray:
    """The centre of gravity of a disc round each local maximum of the smoothed frame."""
    smooth, significant = _filter(light, variance, COG_SMOOTHING * sigma_px)
    peaks = _peaks(smooth, significant)
    radius = max(COG_RADIUS * sigma_px, 1.5)
    steps, patches = _patches(light, peaks, radius + 1)
    centres = np.zeros((len(peaks), 2))
    # A disc that stayed on the brightest pixel would pull every position towards that pixel's centre.
    for _ in range(3):
        mass = patches * np.clip(radius + 0.5 - np.linalg.norm(steps - centres[:, None], axis=2), 0, 1)
        centres = np.clip(mass @ steps / np.maximum(mass.sum(1), 1e-9)[:, None], -1, 1)
    share_in_disc = 1 - np.exp(-0.5 * radius**2 / (sigma_px**2 + 1 / 6))  # pixels and the soft rim each add 1/12
    return _rows(peaks + centres, mass.sum(1) / share_in_disc, light.shape)


def fit_quickpalm(light: np.ndarray, variance: np.ndarray, sigma_px: float) -> np.ndarray:
    """After QuickPALM (Henriques et al. 2010): band-pass, then take spots from the brightest down, as CLEAN does.

    A spot's position is the centre of mass above a local threshold. Spots within the area cleared round a brighter
    one are dropped, and so are elongated ones.
    """
    narrow, wide = (scale * sigma_px for scale in QUICKPALM_FILTER)
    band, significant = _filter(light, variance, narrow, wide)
    radius = max(QUICKPALM_RADIUS * sigma_px, 1.5)
    peaks = _uncleared(_peaks(band, significant), radius, light.shape)
    steps, patches = _patches(band, peaks, radius + 0.5)
    mass = np.maximum(patches - QUICKPALM_LOCAL_THRESHOLD * band[tuple(peaks.T)][:, None], 0)
    mass /= mass.sum(1, keepdims=True)
    centres = mass @ steps
    offsets = steps - centres[:, None]
    spread = np.einsum("np,npi,npj->nij", mass, offsets, offsets) + np.eye(2) / 12  # a pixel's own extent
    short, long = np.sqrt(np.linalg.eigvalsh(spread)).T
    photons = _patches(light, peaks, radius + sigma_px)[1].sum(1)
    keep = short >= QUICKPALM_MIN_SYMMETRY * long
    return _rows((peaks + centres)[keep], photons[keep], light.shape)


def _filter(light: np.ndarray, variance: np.ndarray, *scales: float) -> tuple[np.ndarray, np.ndarray]:
    """The frame after a Gaussian filter or a difference of two, and where that stands clear of the noise."""
    filtered = _band(light, scales)
    noise = _noise_gain(scales) * np.sqrt(ndimage.gaussian_filter(variance, scales[0] / np.sqrt(2)))
    return filtered, filtered > MIN_SIGNAL_TO_NOISE * noise


def _band(image: np.ndarray, scales: tuple[float, ...]) -> np.ndarray:
    first, *others = (ndimage.gaussian_filter(image, scale, mode="constant") for scale in scales)
    return first - sum(others)


@lru_cache(maxsize=8)
def _noise_gain(scales: tuple[float, ...]) -> float:
    return float(np.linalg.norm(_band(np.pad([[1.0]], int(4 * max(scales)) + 1), scales)))


def _peaks(image: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Row and column of each local maximum, highest first. A flat top counts once."""
    tops = ndimage.label(allowed & (image == ndimage.maximum_filter(image, 3)), np.ones((3, 3)))[0]
    places = np.flatnonzero(tops)
    places = places[np.unique(tops.flat[places], return_index=True)[1]]
    return np.column_stack(np.unravel_index(places[np.argsort(-image.flat[places], kind="stable")], image.shape))


def _uncleared(peaks: np.ndarray, radius: float, shape: tuple[int, ...]) -> np.ndarray:
    cleared, keep, reach = np.zeros(shape, bool), np.zeros(len(peaks), bool), int(radius)
    for index, (row, column) in enumerate(peaks):
        if not cleared[row, column]:
            keep[index] = True
            cleared[max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1] = True
    return peaks[keep]


def _patches(image: np.ndarray, peaks: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The (row, column) steps of a disc, and the pixels there round each peak; zero outside the frame."""
    reach = int(radius)
    steps = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    steps = steps[np.hypot(*steps.T) <= radius]
    places = peaks[:, None] + steps + reach
    return steps, np.pad(image, reach)[places[..., 0], places[..., 1]]


def _rows(places: np.ndarray, photons: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    y, x = np.clip(places + 0.5, 0, shape).T
    return np.column_stack([x, y, photons])[photons > 0]
