"""Priors on brightness and crowding, learnt from the fitted sources of a few frames."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..neighbours import close_pairs, doubled_directions
from ..quantiles import sampled_quantiles
from ..rows import Rows, take_rows

FEW = 30  # sources; with fewer, no distribution is learnt
LEAST_WEIGHT_SPREAD = 0.2
_SATELLITE = 0.05
_RINGS = np.array([2.0, 3.5, 6.0])  # widths
_UNRESOLVED_AREA = 2.5  # σ² around an emitter within which another merges with it


def without_satellites(rows: Rows, sigma_px: float) -> Rows:
    """Leave out sources next to a far brighter one. They may be its tails, and would then spoil every prior."""
    pairs, distances = close_pairs(rows, 20 * sigma_px)
    weights, fading = rows["spot"]["w"][pairs], np.maximum(distances / (10 * sigma_px), 1.0)
    return take_rows(rows, np.delete(np.arange(len(rows)), pairs[weights * fading < _SATELLITE * weights[::-1]]))


def _density(rows: Rows, distances: np.ndarray) -> float:
    """Other emitters per σ² right beside an emitter, where they cannot be counted.

    They are counted at 2 to 3.5 widths instead. On a filament their density rises inwards, which a second ring shows.
    Some of those counted are several emitters themselves, which their light shows.
    """
    if len(rows) < FEW:
        return 0.0
    counts, _ = np.histogram(distances, _RINGS)
    inner, outer = (2 * counts + 1) / (len(rows) * math.pi * np.diff(np.square(_RINGS)))
    counted = float(max(inner * np.clip(inner / outer, 1.0, 2.0), outer))  # a high misfit empties the inner ring
    weight, spread = estimate_brightness(rows, counted)
    mean_of_one = weight * math.exp(0.5 * min(spread, 1.0) ** 2)
    return counted * float(np.clip(np.minimum(rows["spot"]["w"], 4 * weight).mean() / mean_of_one, 1.0, 2.0))


class Crowding(NamedTuple):
    density: float  # other emitters per σ² right beside an emitter
    alignment: float  # 0 if they lie in all directions, 1 if all lie along one


def alignment_of(turns: np.ndarray) -> float:
    """From some pairs' doubled directions, less what chance gives."""
    return max(abs(turns.sum()) - math.sqrt(len(turns)), 0.0) / max(len(turns), 1)


def crowding_within_frames(rows: Rows, sigma_px: float) -> Crowding:
    """The alignment is that of neighbours too far apart to be halves of one spot."""
    pairs, distances = close_pairs(rows, _RINGS[2] * sigma_px)
    turns = doubled_directions(rows, pairs[:, distances > _RINGS[1] * sigma_px])
    return Crowding(_density(rows, distances / sigma_px), alignment_of(turns))


def estimate_brightness(rows: Rows, crowding: float) -> tuple[float, float]:
    """Median weight and the spread of its logarithm. Pairs fitted as one fill the top of the distribution."""
    singles = 1 - min(_UNRESOLVED_AREA * crowding, 0.4)
    low, middle = np.log(sampled_quantiles(rows["spot"]["w"], 0.16 * singles, 0.5 * singles))
    return math.exp(middle), max(float(middle - low), LEAST_WEIGHT_SPREAD)


def price(crowding: float) -> float:
    """Nats that a plainly visible source must gain. The likelier a hidden companion, the less evidence it takes.

    Bayes' rule gives −log(crowding) plus the log of the pair's posterior volume, which shrinks as pairs get rarer and
    wider. The line was chosen on simulated scenes of 0.3 to 5 emitters per µm², uniform and on filaments.
    """
    return max(-1.4 * math.log(crowding) - 1.3, 1.3)
