"""Judging one frame's rows by the raw pixels alone, with neither the fit's background nor its noise law.

Both the frame and the image that its rows claim are band-passed, which leaves spots and no background. The noise is how
much that differs from one frame to the next, square by square.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..background.spotless import find_spots
from ..camera.noise import HIGH_PASS
from ..filters import blur, correlate, dilate
from ..psf.table import Psf

NEIGHBOURS = 3  # other frames that show the noise
_CELL = 16
_MOST_COLOURED = 2.5  # times the finest noise. A crowd's blinking would pass for far more.
_PLAIN = 5.0  # standard errors by which a spot is sharper than a granule; it is then some 14 high
_ROUND = 0.5  # least curvature over the mean, of a plain spot
_WIDTHS = (0.5, 1.25)  # of a plain spot, over the PSF's. A sharper peak is a cosmic ray, and a wider one open to doubt.
_CLAIMED = 0.15  # of a plain spot's height, for it to count as found; the rest may be a granule under it
_LEAST_LIGHT = 2.0  # standard errors
_MEDIAN_SIZE = 0.6745  # of a standard normal value


class Verdict(NamedTuple):
    plain: np.ndarray  # x and y, in two rows, of the spots that anyone would see
    is_missed: np.ndarray  # for each of those
    lacks_light: np.ndarray  # for each row


def _band(images: np.ndarray, sigma_px: float) -> np.ndarray:
    smooth = blur(images, sigma_px)
    return smooth - blur(smooth, math.sqrt(3) * sigma_px)


def _scatter_by_cell(values: np.ndarray) -> np.ndarray:
    """The robust standard deviation, over a stack, in each of the squares into which the image is cut evenly."""
    rows, columns = (
        np.linspace(0, side - 1, max(side // _CELL, 1) * _CELL // 2).astype(int) for side in values.shape[1:]
    )
    cells = np.abs(values[:, rows][:, :, columns]).reshape(
        len(values), -1, _CELL // 2, len(columns) * 2 // _CELL, _CELL // 2
    )
    cells = np.sort(cells.transpose(1, 3, 0, 2, 4).reshape(cells.shape[1], cells.shape[3], -1))
    return cells[..., cells.shape[-1] // 2] / _MEDIAN_SIZE


def _enlarged(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    rows, columns = (np.arange(side) * count // side for side, count in zip(shape, cells.shape, strict=True))
    return cells[rows][:, columns]


def _noise(frames: np.ndarray, bands: np.ndarray, sigma_px: float) -> tuple[np.ndarray, np.ndarray]:
    """By cell, as the deviation of white noise: what the band-pass shows, and the most that is to be believed."""
    finest = _scatter_by_cell(correlate(np.pad(frames[:1], ((0, 0), (2, 2), (2, 2)), "reflect"), HIGH_PASS))
    if len(frames) == 1:
        return finest, finest
    of_white = math.sqrt(2 * _band_covariance(np.zeros(()), sigma_px))  # in the difference of two band-passed frames
    return _scatter_by_cell(bands[1:] - bands[:-1]) / of_white, _MOST_COLOURED * finest


def _band_covariance(offsets_px: np.ndarray, sigma_px: float) -> np.ndarray:
    """Of band-passed white noise, between pixels that lie so far apart."""
    variances = np.array([2.0, 5.0, 8.0]) * sigma_px**2  # of the two Gaussians, each with itself and with the other
    bells = np.exp(-0.5 * offsets_px[..., None] ** 2 / variances) / (2 * math.pi * variances)
    return bells[..., 0] - 2 * bells[..., 1] + bells[..., 2]


def _light(seen: np.ndarray, claimed: np.ndarray, x: np.ndarray, y: np.ndarray, psf: Psf) -> np.ndarray:
    """How much of the claimed band's pattern the raw band has on each row's lobes, in units of white noise."""
    guesses = psf.table.guesses
    radius = max(round(0.7 * psf.sigma_px + np.median(np.hypot(guesses["dx"], guesses["dy"]))), 1)
    side = 2 * radius + 1
    seen, claimed = (
        np.lib.stride_tricks.sliding_window_view(np.pad(each, radius), (side, side))[y, x].reshape(len(x), side**2)
        for each in (seen, claimed)
    )
    pixels = (np.arange(side) + 1j * np.arange(side)[:, None]).ravel()
    covariance = _band_covariance(np.abs(pixels - pixels[:, None]), psf.sigma_px)
    variance = np.sum(np.einsum("ni,ij->nj", claimed, covariance) * claimed, axis=1)
    return np.sum(seen * claimed, axis=1) / np.sqrt(variance + 1e-30)


def judge(frames: np.ndarray, claimed: np.ndarray, places: np.ndarray, psf: Psf) -> Verdict:
    """`frames` are the frame and then some near it in time, with no gaps. `claimed` is the light of all its sources.

    `places` holds the rows' x and y, in two rows.
    """
    sigma_px, shape = psf.sigma_px, claimed.shape
    bands, claimed = _band(frames, sigma_px), _band(claimed, sigma_px)
    noise, most = _noise(frames, bands, sigma_px)
    high = dilate(noise, 1, 1)  # a square that an edge crosses has two noises
    with np.errstate(divide="ignore"):
        peaks = find_spots(frames[0], _enlarged(np.where(high > 0, high**-2, 0), shape), psf, _PLAIN)
    x, y = np.rint([peaks.x, peaks.y]).astype(int)
    margin = math.ceil(2 * sigma_px)
    narrowest, widest = ((each * sigma_px) ** 2 for each in _WIDTHS)
    is_plain = (peaks.roundness > _ROUND) & (peaks.variance > narrowest) & (peaks.variance < widest)
    is_plain &= (x >= margin) & (x < shape[1] - margin) & (y >= margin) & (y < shape[0] - margin)
    x, y = x[is_plain], y[is_plain]
    is_missed = claimed[y, x] < _CLAIMED * bands[0][y, x]
    column, row = (at.astype(int).clip(0, side - 1) for at, side in zip(places, shape[::-1], strict=True))
    believed = _enlarged(np.minimum(noise, most), shape)[row, column]
    lacks_light = _light(bands[0], claimed, column, row, psf) < _LEAST_LIGHT * believed
    return Verdict(np.array([x, y]) + 0.5, is_missed, lacks_light)
