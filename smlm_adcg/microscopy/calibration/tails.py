"""How the PSF departs from a Gaussian, as a radial profile measured on the residuals around bright sources.

Left out of the model, the rings of an Airy pattern are fitted as a necklace of faint neighbours.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..kernels.layout import TAIL_REACH
from ..psf.astigmatic import HALO_WIDTHS, AstigmaticPsf
from ..psf.spots import LEAST_MISFIT, TAIL_RADII, Spots
from ..quantiles import median, quantiles

#: From frame numbers, and some rows and columns for each, to data less model where they cross. NaN outside the frame.
Residuals = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_STAMPS = 120
_OUTER = (TAIL_RADII > 2.3) & (TAIL_RADII < 7.5)  # where close pairs fitted as one leave no trace
_NEAR = (TAIL_RADII > 3) & (TAIL_RADII < 5.5)
_FAR = TAIL_RADII > 7
_CORE = np.exp(-0.5 * TAIL_RADII**2) / (2 * math.pi)
_TAPER = np.minimum(TAIL_REACH - TAIL_RADII, 1.0)
_WORTH_MODELLING = 0.3  # nats that the outer profile is worth on a bright source
_UNSURE = 0.1  # share of the tails' worth that is taken to be wrong for any one source
_AREAS = 2 * math.pi * np.maximum(TAIL_RADII, TAIL_RADII[1] / 8) * TAIL_RADII[1]


def _stamps(rows: np.ndarray, residuals: Residuals, spots: Spots) -> tuple[np.ndarray, np.ndarray]:
    """Ring numbers and residuals of the pixels around the sources, in units of each source's weight and width."""
    spot, sigma = rows["spot"], spots.sigma_px * np.exp(rows["spot"]["s"])
    reach, step = TAIL_REACH * sigma, np.maximum(sigma.astype(int), 1)
    offsets = step[:, None] * np.arange(math.ceil(np.max(2 * reach / step)) + 2)
    y, x = (np.maximum((spot[axis] - reach).astype(int), 0)[:, None] + offsets for axis in "yx")
    dy, dx = (
        (pixels + 0.5 - spot[axis][:, None]) / (sigma * TAIL_RADII[1])[:, None] for pixels, axis in ((y, "y"), (x, "x"))
    )
    ring = np.rint(np.sqrt(dy[:, :, None] ** 2 + dx[:, None] ** 2)).astype(np.int16)
    value = residuals(rows["frame"], y, x) * (sigma**2 / spot["w"]).astype(np.float32)[:, None, None]
    in_square = (y <= (spot["y"] + reach)[:, None])[:, :, None] & (x <= (spot["x"] + reach)[:, None])[:, None]
    known = np.isfinite(value) & (ring < len(TAIL_RADII)) & in_square
    return ring[known], value[known]


def _ring_medians(ring: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Medians, which a neighbour on one side does not move, and their standard errors."""
    medians, errors = np.zeros(len(TAIL_RADII)), np.full(len(TAIL_RADII), np.inf)
    ends = np.cumsum(np.bincount(ring, minlength=len(TAIL_RADII)))
    for i, values in enumerate(np.split(value[np.argsort(ring, kind="stable")], ends[:-1])):
        if len(values) >= 5:
            low, medians[i], high = quantiles(values, 0.25, 0.5, 0.75)
            errors[i] = 0.93 * (high - low) / math.sqrt(len(values)) + 1e-12
    return medians, errors


def _worth(profile: np.ndarray, weight: float, background: float) -> np.ndarray:
    """Nats per count, ring by ring, that a profile is worth on a source over `background` counts per σ²."""
    return 0.5 * _AREAS * profile**2 / (_CORE + np.abs(profile) + background / weight)


def refine_tails(rows: np.ndarray, residuals: Residuals, spots: Spots) -> Spots:
    """Add what the brightest sources' residuals have in common to the tails, if it is real and matters."""
    rows = rows[np.argsort(-rows["spot"]["w"])[: min(_STAMPS if spots.tails else _STAMPS // 2, max(len(rows) // 2, 1))]]
    if not len(rows):
        return replace(spots, misfit=LEAST_MISFIT)
    change, errors = _ring_medians(*_stamps(rows, residuals, spots))
    change -= np.mean(change[_FAR])  # an error of the background
    change *= np.maximum(1 - (2 * errors / (np.abs(change) + 1e-30)) ** 2, 0.0)
    weight, background = median(rows["spot"]["w"]), median(rows["background"]) * spots.sigma_px**2
    worth = _worth(change, weight, background)
    is_real = np.sum((change / errors)[_OUTER] ** 2) > 4 * np.count_nonzero(_OUTER)
    if spots.tails:
        is_real &= worth[_OUTER].sum() > max(0.2 * _WORTH_MODELLING / weight, 0.2 * spots.misfit)
    else:  # crowding digs a trench around sources; only optics put light there
        is_real &= worth[_NEAR & (change > 0)].sum() - worth[_NEAR & (change < 0)].sum() > _WORTH_MODELLING / weight
    tails = np.array(spots.tails or np.zeros_like(change))
    if is_real:
        tails += change
        tails = np.maximum(tails - tails[TAIL_RADII > 5].min(), -_CORE) * _TAPER  # the darkest ring is dark
    unsure = _UNSURE * _worth(tails, weight, background).sum() + is_real * worth.sum()
    return replace(spots, tails=tuple(tails.tolist()) if tails.any() else (), misfit=LEAST_MISFIT + float(unsure))


def tails_of_beads(psf: AstigmaticPsf) -> tuple[float, ...]:
    """The profile of the halo that was measured with an astigmatic PSF."""
    widths = np.array(HALO_WIDTHS)[:, None]
    profile = np.dot(psf.halo, np.exp(-0.5 * (TAIL_RADII / widths) ** 2) / (2 * math.pi * widths**2))
    return tuple((profile * _TAPER).tolist()) if any(psf.halo) else ()


def light_in_tails(spots: Spots) -> float:
    """As a share of the light in the Gaussian core."""
    return float(np.dot(_AREAS, spots.tails)) if spots.tails else 0.0
