"""Priors on brightness and crowding, learnt from the fitted sources of a few frames."""

from __future__ import annotations

import math

import numpy as np

from ..quantiles import quantiles

FEW = 30  # sources; with fewer, no distribution is learnt
LEAST_WEIGHT_SPREAD = 0.2
_SATELLITE = 0.05
_RINGS = np.array([2.0, 3.5, 6.0])  # widths
_UNRESOLVED_AREA = 2.5  # σ² around an emitter within which another merges with it


def close_pairs(rows: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices, in two rows, of all pairs of sources in one frame within reach, and their distances."""
    key = rows["frame"] * 1e5 + rows["spot"]["x"]
    order = np.argsort(key)
    key, y = key[order], rows["spot"]["y"][order]
    pairs, distances = [np.empty((2, 0), int)], [np.empty(0)]
    for step in range(1, len(rows)):
        dx = key[step:] - key[:-step]
        if dx.min() > reach:
            break
        squares = dx**2 + (y[step:] - y[:-step]) ** 2
        close = np.flatnonzero(squares < reach**2)
        pairs.append(order[[close, close + step]])
        distances.append(np.sqrt(squares[close]))
    return np.concatenate(pairs, axis=1), np.concatenate(distances)


def without_satellites(rows: np.ndarray, sigma_px: float) -> np.ndarray:
    """Leave out sources next to a far brighter one. They may be its tails, and would then spoil every prior."""
    pairs, _ = close_pairs(rows, 10 * sigma_px)
    weights = rows["spot"]["w"][pairs]
    return np.delete(rows, pairs[weights < _SATELLITE * weights[::-1]])


def estimate_crowding(rows: np.ndarray, sigma_px: float) -> float:
    """Other emitters per σ² right beside an emitter, where they cannot be counted.

    They are counted at 2 to 3.5 widths instead. On a filament their density rises inwards, which a second ring shows.
    Some of those counted are several emitters themselves, which their light shows.
    """
    if len(rows) < FEW:
        return 0.0
    _, distances = close_pairs(rows, _RINGS[-1] * sigma_px)
    counts, _ = np.histogram(distances / sigma_px, _RINGS)
    inner, outer = (2 * counts + 1) / (len(rows) * math.pi * np.diff(np.square(_RINGS)))
    counted = float(inner * np.clip(inner / outer, 1.0, 2.0))
    weight, spread = estimate_brightness(rows, counted)
    mean_of_one = weight * math.exp(0.5 * min(spread, 1.0) ** 2)
    return counted * float(np.clip(np.minimum(rows["spot"]["w"], 4 * weight).mean() / mean_of_one, 1.0, 2.0))


def estimate_brightness(rows: np.ndarray, crowding: float) -> tuple[float, float]:
    """Median weight and the spread of its logarithm. Pairs fitted as one fill the top of the distribution."""
    singles = 1 - min(_UNRESOLVED_AREA * crowding, 0.4)
    low, middle = np.log(quantiles(rows["spot"]["w"], 0.16 * singles, 0.5 * singles))
    return math.exp(middle), max(float(middle - low), LEAST_WEIGHT_SPREAD)


def price(crowding: float) -> float:
    """Nats that a plainly visible source must gain. The likelier a hidden companion, the less evidence it takes.

    Bayes' rule gives −log(crowding) plus the log of the pair's posterior volume, which shrinks as pairs get rarer and
    wider. The line was chosen on simulated scenes of 0.3 to 5 emitters per µm², uniform and on filaments.
    """
    return max(-1.4 * math.log(crowding) - 1.3, 1.3)


def has_too_many_twins(rows: np.ndarray, sigma_px: float, crowding: float) -> bool:
    """Whether pairs closer than 1.2 widths are far commoner than crowding allows, as when spots are not round."""
    twins = len(close_pairs(rows, 1.2 * sigma_px)[1])
    possible = 0.5 * len(rows) * math.pi * 1.2**2 * crowding
    return twins > 1.5 * possible + 3 * math.sqrt(possible) + 0.005 * len(rows) + 3
