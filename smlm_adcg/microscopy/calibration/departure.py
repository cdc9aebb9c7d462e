"""How the PSF departs from a Gaussian, measured ring by ring on the residuals around bright sources.

Left out of the model, the rings of an Airy pattern are fitted as a necklace of faint neighbours, and a spot that is
not round as a pair.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..psf.learnt import HARMONICS, RADII, RING_AREAS, LearntPsf
from ..quantiles import sampled_median, sampled_quantiles
from ..rows import Rows
from .spot_statistics import Crowding

#: From frame numbers, and some rows and columns for each, to data less model where they cross. NaN outside the frame.
Residuals = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_STAMPS = 240
_OUTER = (RADII > 2.3) & (RADII < 7.5)  # where close pairs fitted as one leave no trace
_NEAR = (RADII > 3) & (RADII < 5.5)
_FAR = RADII > 7
_CORE = np.exp(-0.5 * RADII**2) / (2 * math.pi)
_TAPER = np.minimum(RADII[-1] - RADII, 1.0)
_WORTH_MODELLING = 0.3  # nats that a departure is worth on a bright source
_UNSURE = 0.25  # share of its worth that is taken to be wrong for any one source
# The mean stretch that hidden pairs can mimic, per unit of crowding: by chance, and if all lie along one direction.
_BY_CHANCE, _ALIGNED = 0.5, 15.0


class Stamps(NamedTuple):
    """The pixels around some sources."""

    ring: np.ndarray
    turn: np.ndarray  # exp(iθ)
    value: np.ndarray  # the residual, per count and σ²


def surroundings(rows: Rows, residuals: Residuals, sigma_px: float) -> tuple[np.ndarray, np.ndarray]:
    """A square of pixels around each source: their places as x + iy from it, and the residual per count and σ²."""
    spot, reach, step = rows["spot"], RADII[-1] * sigma_px, max(int(sigma_px), 1)
    offsets = step * np.arange(math.ceil(2 * reach / step) + 2)
    y, x = (np.maximum((spot[axis] - reach).astype(int), 0)[:, None] + offsets for axis in "yx")
    dy, dx = ((pixels + 0.5 - spot[axis][:, None]).astype(np.float32) for pixels, axis in ((y, "y"), (x, "x")))
    values = residuals(rows["frame"], y, x) * (sigma_px**2 / spot["w"]).astype(np.float32)[:, None, None]
    return dx[:, None] + 1j * dy[:, :, None], values


def _stamps(rows: Rows, residuals: Residuals, sigma_px: float) -> Stamps:
    points, value = surroundings(rows, residuals, sigma_px)
    radius = np.abs(points)
    ring = np.rint(radius / (sigma_px * RADII[1])).astype(np.int16)
    known = np.isfinite(value) & (ring < len(RADII))
    return Stamps(ring[known], points[known] / np.maximum(radius[known], 1e-6), value[known])


def _ring_medians(stamps: Stamps) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Medians, which a neighbour on one side does not move, and each ring's robust deviation and count."""
    medians, deviations = np.zeros(len(RADII)), np.full(len(RADII), 1e6)
    counts = np.bincount(stamps.ring, minlength=len(RADII))
    by_ring = np.split(stamps.value[np.argsort(stamps.ring, kind="stable")], np.cumsum(counts)[:-1])
    for i, values in enumerate(by_ring):
        if len(values) >= 5:
            low, medians[i], high = sampled_quantiles(values, 0.25, 0.5, 0.75)
            deviations[i] = 0.74 * (high - low) + 1e-12
    return medians, deviations, np.maximum(counts, 1)


def _waves(stamps: Stamps, medians: np.ndarray, deviations: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each ring's Fourier coefficients from the first on, with outliers clipped."""
    limit = 3 * deviations[stamps.ring]
    terms, waves = np.clip(stamps.value - medians[stamps.ring], -limit, limit), []
    for _ in range(1, HARMONICS):
        terms = terms * stamps.turn.conj()
        waves.append(
            np.bincount(stamps.ring, terms.real, len(RADII)) + 1j * np.bincount(stamps.ring, terms.imag, len(RADII))
        )
    return 2 * np.array(waves) / counts


def _smoothed(rings: np.ndarray) -> np.ndarray:
    """Optics have no detail from one ring to the next. This takes that out, and leaves cubics as they are."""
    return np.append(rings[:2], np.convolve(np.append(rings, [0, 0]), [-1 / 16, 1 / 4, 5 / 8, 1 / 4, -1 / 16], "valid"))


def _shrunk(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    power = np.convolve(np.abs(values / errors) ** 2, [0.25, 0.5, 0.25], "same")
    return values * np.maximum(1 - 2.5 / (power + 1e-30), 0.0)


def _worth(profile: np.ndarray, background: float) -> np.ndarray:
    """Nats per count, ring by ring, that a profile is worth over `background` counts per σ² and count of source."""
    return 0.5 * RING_AREAS * np.abs(profile) ** 2 / (_CORE + np.abs(profile) + background)


def _next_tails(
    tails: np.ndarray, change: np.ndarray, errors: np.ndarray, background: float, least: float
) -> np.ndarray:
    change = _shrunk(change - np.mean(change[_FAR]), errors)  # far out, it is an error of the background
    worth = _worth(change, background)
    if not tails.any():  # crowding digs a trench around sources; only optics put light there
        is_real = np.sum((change / errors)[_OUTER] ** 2) > 4 * np.count_nonzero(_OUTER)
        if not is_real or worth[_NEAR & (change > 0)].sum() - worth[_NEAR & (change < 0)].sum() < least:
            return tails
    tails = _smoothed(tails + change)
    tails = np.maximum(tails - tails[RADII > 5].min(), -_CORE) * _TAPER  # the darkest ring is dark
    # What a brighter or wider Gaussian can explain is left to it, or the two would trade it back and forth for ever.
    gaussians, weights = np.array([_CORE, _CORE * RADII**2]), RING_AREAS / (_CORE + background)
    return tails - np.linalg.solve(gaussians * weights @ gaussians.T, gaussians * weights @ tails) @ gaussians


def _next_wave(wave: np.ndarray, errors: np.ndarray, background: float, least: float) -> np.ndarray:
    wave = _shrunk(_smoothed(wave), errors) * _TAPER * (RADII > 0)
    is_real = np.sum(np.abs(wave / errors) ** 2) > len(RADII)
    return wave * (is_real and 0.5 * _worth(wave, background).sum() > least)


def _mean_stretch(rows: Rows, psf: LearntPsf) -> np.ndarray:
    """The second harmonic of what the sources' modes have in common."""
    square = 1 + 1 / (12 * psf.sigma_px**2)
    return np.conj(np.mean(psf.stretch(rows))) * RADII**2 * np.exp(-0.5 * RADII**2 / square) / (2 * math.pi * square**3)


def _typical(rows: Rows, psf: LearntPsf) -> Rows:
    """Without those that are stretched far more than most, which may be pairs that all lie one way."""
    stretch = psf.seen_stretch(rows)
    apart = np.abs(stretch - complex(sampled_median(stretch.real), sampled_median(stretch.imag)))
    return rows[~(apart > 4 * sampled_median(apart))]


def refine_departure(rows: Rows, residuals: Residuals, psf: LearntPsf, crowding: Crowding) -> tuple[np.ndarray, float]:
    """Add what the brighter sources' residuals have in common, if it is real and matters.

    Also return the nats per count by which the new departure may be wrong.
    """
    rows = _typical(rows[rows["spot"]["s"] < 0.5], psf)
    rows = rows[np.argsort(-rows["spot"]["w"])[: max(len(rows) // 2, 1)]]
    if not len(rows):
        return psf.departure, 0.0
    rows = rows[:: -(-len(rows) // (2 * _STAMPS))][:_STAMPS]
    stamps, weight = _stamps(rows, residuals, psf.sigma_px), sampled_median(rows["spot"]["w"])
    medians, deviations, counts = _ring_medians(stamps)
    background, least = sampled_median(rows["background"]) * psf.sigma_px**2 / weight, _WORTH_MODELLING / weight
    errors = deviations / np.sqrt(counts)
    waves = psf.departure[1:] + _waves(stamps, medians, deviations, counts)
    by_pairs = (crowding.density * (_BY_CHANCE + _ALIGNED * crowding.alignment)) ** 2
    waves[1] += _mean_stretch(rows, psf)
    departure = np.array(
        [
            _next_tails(psf.departure[0].real, medians, 1.25 * errors, background, least),
            *(_next_wave(wave, 2 * errors, background, least + by_pairs) for wave in waves),
        ]
    )
    unsure = _UNSURE * _worth(departure[0], background).sum() + _worth(departure - psf.departure, background).sum()
    return departure, float(unsure)
