"""Finding the background at the start of a run of frames, and noticing when it jumps."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..camera.counts import CountMap
from ..filters import at_least, binomial, box_mean, closing, dilate, opening
from ..frame_solver import FrameSolver
from ..kernels.layout import FLOOR, LEAST_COUNT
from ..quantiles import median

_MAX_PASSES = 8
_SETTLED = 0.05  # a pass that moves the background by less than this share of the noise is the last
_AS_GOOD = 0.1  # in root mean square; it shifts no position by more than a tenth of its uncertainty
# The mean of the least of n standard normal values, negated, for n from 1.
_LEAST_OF = (0.0, 0.56, 0.85, 1.03, 1.16, 1.27, 1.35, 1.42)


def _darkest(frames: np.ndarray, counts: CountMap) -> np.ndarray:
    """The level that each pixel's least value implies, if noise alone made it the least."""
    frames = frames[: len(_LEAST_OF)]
    least = counts.apply(np.fmin.reduce(frames, axis=0, keepdims=True))[0]
    least[least <= LEAST_COUNT] = np.nan
    depth = _LEAST_OF[len(frames) - 1]
    # Solve least = level − depth · √level + skew for the level. The skew is Cornish and Fisher's for Poisson noise.
    root = 0.5 * depth + np.sqrt(at_least(binomial(least) + (0.25 - 0.115) * depth**2, 0.0))
    return root * root


def first_guess(frames: np.ndarray, counts: CountMap, sigma_px: float) -> np.ndarray:
    """Each pixel at its darkest, less whatever is still spot-sized, so that a bead never enters the background."""
    darkest, radius, reach = _darkest(frames, counts), math.ceil(4 * sigma_px), math.ceil(2 * sigma_px)
    guess = opening(darkest, radius)
    if not (known := np.isfinite(guess)).all():
        guess[~known] = median(guess) if known.any() else 1.0
    guess = closing(guess, 2)  # fills the pits of noisy pixels
    noise = np.sqrt(at_least(guess, 1.0))
    # Squares chip a curved edge. There, whatever is no brighter than the background close by is background too.
    nearby = dilate(guess, reach, reach)
    np.fmin(darkest, nearby, out=guess, where=nearby - guess > noise)
    guess = 2 * guess - binomial(guess)  # gives edges back the sharpness that smoothing took
    taken = box_mean(np.fmin((darkest - guess) / noise, 1.5), radius)  # the opening reaches into the noise
    return at_least(guess + taken * noise, FLOOR)


def settle(
    solver: FrameSolver, frames: np.ndarray, numbers: np.ndarray, counts: CountMap, sigma_px: float
) -> tuple[np.ndarray, bool]:
    """Alternate between the sources of a few frames and their common background.

    Return the sources, and whether the background they were fitted on is as good as the final one.
    """
    solver.set_background(first_guess(frames, counts, sigma_px))
    rows = None
    for _ in range(_MAX_PASSES):
        before = solver.background[::2, ::2].copy()
        rows = solver.fit(frames, numbers, rows)
        solver.smooth_background(0.0)
        change = (solver.background[::2, ::2] - before) / np.sqrt(before + 1)
        if abs(np.mean(change)) < _SETTLED:
            break
    assert rows is not None
    return rows, bool(np.mean(change**2) < _AS_GOOD**2 and np.max(np.abs(change)) < 8 * _AS_GOOD)


def probe(frames: np.ndarray, counts: CountMap) -> np.ndarray:
    """About a thousand evenly spread pixels of each frame, in counts."""
    step, (height, width) = max(math.isqrt(frames[0].size // 1024), 1), frames.shape[1:]
    pixels = (np.arange(0, height, step)[:, None] * width + np.arange(0, width, step)).ravel()
    return replace(counts, bad=False).at(pixels).apply(frames.reshape(len(frames), -1).take(pixels, axis=1))


def jumps(probes: np.ndarray) -> np.ndarray:
    """The factor by which the light changed from each frame to the next: exactly 1 unless a sign test objects.

    Emitters come and go equally often, so they bias neither the test nor the median.
    """
    before, after = probes[:-1], probes[1:]
    up, down = np.count_nonzero(after > before, axis=1), np.count_nonzero(after < before, axis=1)
    factors = np.ones(len(after))
    for i in np.flatnonzero((up - down) ** 2 > 25 * (up + down)):
        factors[i] = median(np.maximum(after[i], FLOOR) / np.maximum(before[i], FLOOR))
    return factors
