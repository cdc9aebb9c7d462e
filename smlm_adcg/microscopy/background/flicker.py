"""How the light as a whole changes from frame to frame: flicker, bleaching, and a laser that comes on."""

from __future__ import annotations

import math

import numpy as np

from ..camera.counts import CountMap
from ..kernels.layout.sizes import LEAST_MEAN

LARGEST_JUMP = 1.4  # past this factor the scene is taken for another, whose background is found afresh
_PROBES = 1024
_PLAIN = 0.12  # in log; a larger change is believed wherever it is
_CELLS = 4  # along each side
_SIGNIFICANT = 4.0  # standard deviations


def probe(frames: np.ndarray, counts: CountMap) -> np.ndarray:
    """About a thousand evenly spread pixels of each frame, in counts."""
    step = max(math.isqrt(frames[0].size // _PROBES), 1)
    scale, shift = (
        each[::step, ::step] if isinstance(each, np.ndarray) else each for each in (counts.scale, counts.shift)
    )
    return CountMap(scale, shift).apply(frames[:, ::step, ::step])


def jumps(probes: np.ndarray) -> np.ndarray:
    """The factor by which the light changed from each frame to the next: exactly 1 unless a sign test objects.

    Emitters come and go equally often, so they bias neither the test nor the median. A pixel's vote counts by the root
    of its lower value: a bright one shows a change best, and no emitter that comes or goes makes that value.
    """
    probes = np.fmax(probes, np.float32(LEAST_MEAN))  # a pixel that says nothing never changes
    before, after = probes[:-1], probes[1:]
    votes = np.sqrt(np.minimum(before, after)) * np.sign(after - before)
    factors = np.ones(len(after))
    for i in np.flatnonzero(votes.sum(axis=(1, 2)) ** 2 > _SIGNIFICANT**2 * np.square(votes).sum(axis=(1, 2))):
        weights = np.sqrt(np.minimum(before[i], after[i])) * (np.maximum(before[i], after[i]) > LEAST_MEAN)
        factor = _quantile(after[i] / before[i], 0.5, weights)
        if abs(math.log(factor)) > _PLAIN or _is_everywhere(votes[i] * np.sign(factor - 1), weights):
            factors[i] = factor
    return factors


def _quantile(values: np.ndarray, share: float, weights: np.ndarray) -> float:
    return float(np.quantile(values.ravel(), share, weights=weights.ravel(), method="inverted_cdf"))


def _is_everywhere(votes: np.ndarray, weights: np.ndarray) -> bool:
    """Whether most of the light agrees. The halo of one wide emitter that comes on sways the vote too, but locally."""
    rows, columns = (np.unique(np.arange(_CELLS) * side // _CELLS) for side in votes.shape)
    for_it, in_all, light = (
        np.add.reduceat(np.add.reduceat(each, rows), columns, axis=1) for each in (votes, weights, weights**2)
    )
    return _quantile(for_it / (in_all + 1e-9), 0.25, light) > 0.5 * for_it.sum() / in_all.sum()


def is_new_scene(factors: np.ndarray) -> np.ndarray:
    return ~((factors < LARGEST_JUMP) & (factors > 1 / LARGEST_JUMP))


def in_a_loop(factors: np.ndarray) -> np.ndarray:
    """With the first replaced by what leads from the last frame back to the first."""
    return np.append(1 / np.prod(factors[1:]), factors[1:])
