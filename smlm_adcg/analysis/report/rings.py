"""Fourier ring correlation (Nieuwenhuizen et al. 2013) between parts of a movie that lie far apart in time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..points import Box

THRESHOLD = 1 / 7
PARTS = 8  # of the movie, each with the same number of blinks
SIDE = 1024
FIRST_PIXEL_NM, FINEST_PIXEL_NM = 8.0, 0.1
TAPER = 1 / 8  # of the field, at each edge
# How far apart, in parts, two are that are compared. A molecule that returns within a quarter of the movie is in no
# such pair, and one that returns within a half is in no far pair.
APART, NEAR, FAR = (3, 4, 5, 6, 7), (2, 3), (5, 6, 7)


class Blinks(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    part: np.ndarray


class Rings:
    """The correlation that two independent pictures would have, each of half the blinks.

    Its numerator comes from pairs of parts, scaled to the size of a half. Its denominator is the power of the movie's
    two halves, in which a molecule's further blinks count as the noise that they are.
    """

    def __init__(self, blinks: Blinks, box: Box, pixel_nm: float) -> None:
        self.box, self.period_nm = box, SIDE * pixel_nm
        spectra = fft.rfft2(_pictures(blinks, box, pixel_nm))
        ring = np.hypot(fft.fftfreq(SIDE, 1 / SIDE)[:, None], np.arange(SIDE // 2 + 1)).round().astype(int).ravel()

        def by_ring(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.bincount(ring, (a * b.conj()).real.sum(axis=0).ravel())[: SIDE // 2]

        halves = spectra.reshape(2, PARTS // 2, 1, *spectra.shape[1:]).sum(axis=1)
        power = np.maximum(np.sqrt(by_ring(halves[0], halves[0]) * by_ring(halves[1], halves[1])), 1e-30)
        self.by_lag = {lag: by_ring(spectra[lag:], spectra[:-lag]) / power for lag in range(2, PARTS)}
        # Rings closer than 1 / field are not independent. Further out the curve is flatter, and takes more smoothing.
        spacing, rings = max(1.0, self.period_nm / max(box.width, box.height)), np.arange(SIDE // 2)
        kernel = np.exp(-0.5 * ((rings[:, None] - rings) / np.maximum(1.5 * spacing, 0.04 * rings)[:, None]) ** 2)
        kernel[:, 0] = 0  # the mean has been taken out
        self.smoothing = kernel / kernel.sum(axis=1, keepdims=True)
        self.first = min(int(2 * spacing), SIDE // 2 - 2)  # that the field is large enough to tell about

    def curve(self, lags: tuple[int, ...] = APART) -> np.ndarray:
        return self.smoothing @ sum(self.by_lag[lag] for lag in lags) / _share_of_pairs(lags)

    def crossing(self, lags: tuple[int, ...] = APART) -> float:
        return _crossing(self.curve(lags), self.first)

    def noise(self, inner: float, outer: float, lags: tuple[int, ...] = APART) -> float:
        """Of the mean correlation between two rings: 1 / √n over n independent frequencies."""
        area = min(self.box.width, self.period_nm) * min(self.box.height, self.period_nm) / self.period_nm**2
        return float((np.pi / 2 * (outer**2 - inner**2) * area * _share_of_pairs(lags)) ** -0.5)

    def near_crossing(self, lags: tuple[int, ...], of: tuple[int, ...]) -> tuple[float, float]:
        """The mean correlation of these lags, and its noise, in the rings around the crossing `of` others."""
        inner, outer = 0.6 * self.crossing(of), min(1.1 * self.crossing(of), SIDE // 2 - 1)
        band = np.arange(int(inner), int(outer) + 1)
        return float(np.average(self.curve(lags)[band], weights=band)), self.noise(inner, outer, lags)

    def shows_structure(self, lags: tuple[int, ...] = APART) -> bool:
        ring = self.crossing(lags)
        inside = self.curve(lags)[self.first : int(ring) + 1]
        return self.first < ring < SIDE // 2 - 1 and inside.mean() > 5 * self.noise(0, ring, lags)


def fitting_rings(blinks: Blinks, box: Box) -> Rings:
    """On a pixel that puts the crossing well inside the rings, if any does."""
    pixel_nm = FIRST_PIXEL_NM
    for _ in range(4):
        rings = Rings(blinks, box, pixel_nm)
        if rings.crossing() > SIDE / 4 and pixel_nm > FINEST_PIXEL_NM:
            pixel_nm /= 3
        elif rings.crossing() < 20 and rings.period_nm < max(box.width, box.height):
            pixel_nm *= 4
        else:
            break
    return rings


def _share_of_pairs(lags: tuple[int, ...]) -> float:
    return sum(PARTS - lag for lag in lags) / (PARTS // 2) ** 2


def _taper(position: np.ndarray) -> np.ndarray:
    """A Tukey window on 0 to 1: a sharp edge of the field would be detail that both halves share."""
    return np.sin(np.pi / 2 * np.minimum(np.minimum(position, 1 - position) / TAPER, 1), dtype=np.float32) ** 2


def _pictures(blinks: Blinks, box: Box, pixel_nm: float) -> np.ndarray:
    """One for each part, less the even glow of the window itself.

    A field larger than the grid is wrapped around it. That leaves its Fourier transform exact at the frequencies of
    the grid, so the pixel can be fine whatever the size of the field.
    """
    x, y = blinks.x - box.x, blinks.y - box.y
    cells = (blinks.part * SIDE + (y / pixel_nm).astype(np.int64) % SIDE) * SIDE + (x / pixel_nm).astype(
        np.int64
    ) % SIDE
    pictures = np.bincount(cells, _taper(x / box.width) * _taper(y / box.height), PARTS * SIDE**2)
    pictures = pictures.reshape(PARTS, SIDE, SIDE)
    profiles = []
    for side_px in (box.height / pixel_nm, box.width / pixel_nm):
        pixels = np.arange(min(np.ceil(side_px), 1e7), dtype=np.int64)
        profile = np.bincount(pixels % SIDE, _taper(np.minimum((pixels + 0.5) / side_px, 1)), SIDE)
        profiles.append(profile / max(profile.sum(), 1e-30))
    for picture in pictures:
        picture -= picture.sum() * np.outer(*profiles)
    return pictures.astype(np.float32)


def _crossing(correlation: np.ndarray, first: int) -> float:
    """The fractional ring at which the curve falls below the threshold, not counting a narrow dip."""
    below = ndimage.minimum_filter1d(correlation < THRESHOLD, 5, origin=-2, mode="nearest")[first:]
    if not below.any():
        return float(len(correlation))
    ring = first + int(below.argmax())
    if ring == first:
        return float(ring)
    return ring - float((THRESHOLD - correlation[ring]) / (correlation[ring - 1] - correlation[ring]))
