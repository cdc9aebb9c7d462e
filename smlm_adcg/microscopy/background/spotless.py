"""Keeping spots out of the steady image. What has the PSF's shape is a source, however long it lasts.

A peak's width follows from how much less it is curved when seen through a wider Gaussian: a spot of width s and flux F,
seen at scale t, has the curvature F / (2π (s² + t²)²) in every direction. Its flux is taken from the direction in which
it is least curved, so a fibre or an edge has none.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..filters import blur, opening
from ..psf.table import WIDER_THAN_A_SPOT, Psf

_SCALES = (0.7, 1.4)  # widths
_SIGNIFICANT = 4.0  # standard errors; at 3, the peaks of simulated textures twice as wide as a spot became sources
_OVERSHOOT = 1.5  # real spots have more in their flanks than a Gaussian. It is never taken below the broad level.
_MOST_PASSES = 3  # each takes one more molecule out of a clump


class Peaks(NamedTuple):
    x: np.ndarray  # in pixels from the first pixel's centre
    y: np.ndarray
    variance: np.ndarray  # the squared width
    curvature: np.ndarray  # the least, at the finer scale
    roundness: np.ndarray  # the least curvature over the mean


def broad_part(image: np.ndarray, psf: Psf) -> np.ndarray:
    """Less all that is bright and no larger than a spot."""
    return opening(image, math.ceil(max(4 * psf.sigma_px, 0.6 * psf.table.link_px)))


def _maxima(image: np.ndarray, weight: np.ndarray, sigma_px: float) -> tuple[np.ndarray, np.ndarray]:
    """x and y of the summits that stand out of the noise by a standard error."""
    fine, coarse = (scale * sigma_px for scale in _SCALES)
    smooth = blur(image, fine)
    contrast = smooth - blur(smooth, math.sqrt(coarse**2 - fine**2))
    variance = (1 / fine**2 + 1 / coarse**2 - 4 / (fine**2 + coarse**2)) / (4 * math.pi)  # of that, in white noise
    is_high = contrast * np.abs(contrast) * weight > variance
    y, x = np.divmod(np.flatnonzero(is_high), image.shape[1])
    around = _squares(smooth, x, y, 1)
    is_summit = around.reshape(-1, 9).argmax(axis=1) == 4  # of equals, the first
    around, x, y = around[is_summit], x[is_summit], y[is_summit]
    return x + _vertex(*around[:, 1].T), y + _vertex(*around[:, :, 1].T)


def _vertex(before: np.ndarray, middle: np.ndarray, after: np.ndarray) -> np.ndarray:
    return 0.5 * (after - before) / np.maximum(2 * middle - before - after, 1e-9)


def _squares(image: np.ndarray, x: np.ndarray, y: np.ndarray, radius: int) -> np.ndarray:
    """The pixels around some pixels. The border is repeated outwards."""
    steps = np.arange(-radius, radius + 1)
    rows, columns = (np.clip(at[:, None] + steps, 0, side - 1) for at, side in zip((y, x), image.shape, strict=True))
    return image[rows[:, :, None], columns[:, None]]


def _derivative_taps(offsets: np.ndarray, scale: float) -> np.ndarray:
    """A Gaussian and its first and second derivatives, by [peak, order, tap]. The derivatives ignore a constant."""
    bell = np.exp(-0.5 * (offsets / scale) ** 2)
    bell /= bell.sum(axis=1, keepdims=True)
    offsets = offsets - np.sum(bell * offsets, axis=1, keepdims=True)
    square = np.sum(bell * offsets**2, axis=1, keepdims=True)
    return np.stack([bell, bell * offsets / square, bell * (offsets**2 - square) / square**2], axis=1)


def _curvatures(squares: np.ndarray, dx: np.ndarray, dy: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean over all directions and the least, both positive at a summit."""
    along_x = np.einsum("nij,nbj->nib", squares, _derivative_taps(dx, scale))
    derivative = np.einsum("nai,nib->abn", _derivative_taps(dy, scale), along_x)
    mean = -0.5 * (derivative[2, 0] + derivative[0, 2])
    return mean, mean - np.hypot(0.5 * (derivative[2, 0] - derivative[0, 2]), derivative[1, 1])


def _is_surely_sharp(sharp: np.ndarray, blunt: np.ndarray, weight: np.ndarray, psf: Psf) -> np.ndarray:
    """Whether a peak is sharper than a granule by a standard error."""
    fine, coarse = ((scale * psf.sigma_px) ** 2 for scale in _SCALES)
    granule = (WIDER_THAN_A_SPOT * psf.usual_widths_px[1]) ** 2
    ratio = ((granule + coarse) / (granule + fine)) ** 2
    variance = ((2 * fine) ** -3 - 2 * ratio * (fine + coarse) ** -3 + ratio**2 * (2 * coarse) ** -3) / math.pi
    return (sharp - ratio * blunt) * np.sqrt(weight) > math.sqrt(variance)


def find_spots(image: np.ndarray, weight: np.ndarray, psf: Psf, significance: float = _SIGNIFICANT) -> Peaks:
    """The peaks that are as wide as a molecule's spot may be. `weight` is 1 / each pixel's variance."""
    weight = weight / np.float32(significance**2)
    x, y = _maxima(image, weight, psf.sigma_px)
    if not len(x):
        return Peaks(x, x, x, x, x)
    fine, coarse = (scale * psf.sigma_px for scale in _SCALES)
    radius, (column, row) = math.ceil(3.5 * coarse), np.rint([x, y]).astype(int)
    column, row = column.clip(0, image.shape[1] - 1), row.clip(0, image.shape[0] - 1)
    squares, steps = _squares(image, column, row, radius).astype(float), np.arange(-radius, radius + 1)
    dx, dy = steps + (column - x)[:, None], steps + (row - y)[:, None]
    sharp, least = _curvatures(squares, dx, dy, fine)
    blunt, _ = _curvatures(squares, dx, dy, coarse)
    ratio = np.sqrt(np.maximum(sharp, 0.0) / np.maximum(blunt, 1e-9))  # (s² + coarse²) / (s² + fine²)
    variance = (coarse**2 - fine**2) / np.maximum(ratio - 1, 1e-9) - fine**2
    is_spot = (
        (variance < psf.usual_widths_px[1] ** 2)
        & (least > 0)
        & _is_surely_sharp(sharp, blunt, weight[row, column].clip(0), psf)
    )
    return Peaks(x[is_spot], y[is_spot], variance[is_spot], least[is_spot], least[is_spot] / sharp[is_spot])


def _drawn(peaks: Peaks, shape: tuple[int, ...], psf: Psf) -> np.ndarray:
    variance = np.maximum(peaks.variance, psf.usual_widths_px[0] ** 2)  # neighbours make a peak look too narrow
    radius = math.ceil(4 * math.sqrt(variance.max()))
    steps, profiles, pixels = np.arange(-radius, radius + 1), [], []
    for centre, side in zip((peaks.y, peaks.x), shape, strict=True):
        at = np.rint(centre).astype(int)[:, None] + steps
        bell = np.exp(-0.5 * (at - centre[:, None]) ** 2 / variance[:, None])
        profiles.append(np.where((at >= 0) & (at < side), bell, 0.0))
        pixels.append(at.clip(0, side - 1))
    heights = peaks.curvature * (variance + (_SCALES[0] * psf.sigma_px) ** 2) ** 2 / variance
    values = heights[:, None, None] * profiles[0][:, :, None] * profiles[1][:, None]
    index = pixels[0][:, :, None] * shape[1] + pixels[1][:, None]
    return np.bincount(index.ravel(), values.ravel(), math.prod(shape)).reshape(shape).astype(np.float32)


def spots_in(image: np.ndarray, weight: np.ndarray, denoised: np.ndarray, psf: Psf) -> np.ndarray | float:
    """The light that spots add to a noisy image."""
    light: np.ndarray | float = 0.0
    broad = None
    for _ in range(_MOST_PASSES):
        rest = image - light
        peaks = find_spots(rest, weight, psf)
        if not len(peaks.x):
            break
        if broad is None:
            broad = broad_part(denoised, psf)
        most = _OVERSHOOT * _drawn(peaks, image.shape, psf)
        light = light + np.clip(rest - broad, -most, most)
    return light
