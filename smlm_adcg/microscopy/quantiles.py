"""Quick quantiles of large arrays. np.median would sort them whole, and loads numpy.ma, which a short run notices."""

from __future__ import annotations

import numpy as np


def sampled_quantiles(values: np.ndarray, *shares: float) -> np.ndarray:
    """Of the finite values, thinned evenly to some 20,000. NaN if there are none."""
    some = values.ravel()[:: values.size // 20011 | 1]
    some = np.sort(some[np.isfinite(some)])
    return some[(np.array(shares) * len(some)).astype(int)] if len(some) else np.full(len(shares), np.nan)


def sampled_median(values: np.ndarray) -> float:
    """Of an even number of values, the upper of the middle two."""
    return float(sampled_quantiles(values, 0.5)[0])
