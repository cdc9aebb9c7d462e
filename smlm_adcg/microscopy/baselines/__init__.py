"""Our versions of the three methods that the ADCG paper compares with. They are not their authors' programs."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from .centroid import fit_cog, fit_quickpalm
from .grid import fit_grid

_METHODS = {"grid": fit_grid, "quickpalm": fit_quickpalm, "cog": fit_cog}


def fit_baseline(
    method: str, photons: np.ndarray, background: np.ndarray, variance: np.ndarray, sigma_px: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y (pixels, from the outer corner of the first) and photons of the emitters in one frame.

    `photons` includes the background, whose noise has the given `variance`. A pixel with a value or a variance
    that is not finite is taken to hold background only.
    """
    if method not in _METHODS:
        raise InputError(f"There is no baseline {method!r}. Use one of: {', '.join(_METHODS)}.")
    light = np.asarray(photons, float) - background
    known = np.isfinite(light) & np.isfinite(variance)
    if not known.any():
        return np.zeros(0), np.zeros(0), np.zeros(0)
    variance = np.broadcast_to(variance, light.shape).astype(float)
    if not known.all():
        light[~known], variance[~known] = 0, np.median(variance[known])
    x, y, brightness = _METHODS[method](light, np.maximum(variance, 1e-3), float(sigma_px)).reshape(-1, 3).T
    return x, y, brightness
