"""Quick quantiles of large arrays. np.median would sort them whole, and loads numpy.ma, which a short run notices."""

from __future__ import annotations

import numpy as np


def quantiles(values: np.ndarray, *shares: float) -> np.ndarray:
    """Of the finite values, thinned evenly to some 20,000. NaN if there are none."""
    some = values.ravel()[:: values.size // 20011 | 1]
    some = np.sort(some[np.isfinite(some)])
    return some[(np.array(shares) * len(some)).astype(int)] if len(some) else np.full(len(shares), np.nan)


def median(values: np.ndarray) -> float:
    return float(quantiles(values, 0.5)[0])
