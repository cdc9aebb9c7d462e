"""How the light as a whole changes from frame to frame: flicker, bleaching, and a laser that comes on."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..camera.counts import CountMap
from ..kernels.layout import FLOOR

LARGEST_JUMP = 1.4  # past this factor the scene is taken for another, whose background is found afresh
_PROBES = 1024
_SIGNIFICANT = 4.0  # standard deviations


def probe(frames: np.ndarray, counts: CountMap) -> np.ndarray:
    """About a thousand evenly spread pixels of each frame, in counts."""
    step, (height, width) = max(math.isqrt(frames[0].size // _PROBES), 1), frames.shape[1:]
    pixels = (np.arange(0, height, step)[:, None] * width + np.arange(0, width, step)).ravel()
    return replace(counts, bad=False).at(pixels).apply(frames.reshape(len(frames), -1).take(pixels, axis=1))


def jumps(probes: np.ndarray) -> np.ndarray:
    """The factor by which the light changed from each frame to the next: exactly 1 unless a sign test objects.

    Emitters come and go equally often, so they bias neither the test nor the median. A pixel's vote counts by the root
    of its lower value: a bright one shows a change best, and no emitter that comes or goes makes that value.
    """
    before, after = np.maximum(probes[:-1], FLOOR), np.maximum(probes[1:], FLOOR)
    votes = np.nan_to_num(np.sqrt(np.minimum(before, after)))
    balance = np.sum(votes * (after > before) - votes * (after < before), axis=1)
    factors = np.ones(len(after))
    for i in np.flatnonzero(balance**2 > _SIGNIFICANT**2 * np.sum(votes**2 * (after != before), axis=1)):
        ratios = np.nan_to_num(after[i] / before[i], nan=1.0)
        factors[i] = np.quantile(ratios, 0.5, weights=votes[i], method="inverted_cdf")
    return factors


def is_new_scene(factors: np.ndarray) -> np.ndarray:
    return ~((factors < LARGEST_JUMP) & (factors > 1 / LARGEST_JUMP))


def in_a_loop(factors: np.ndarray) -> np.ndarray:
    """With the first replaced by what leads from the last frame back to the first."""
    return np.append(1 / np.prod(factors[1:]), factors[1:])
