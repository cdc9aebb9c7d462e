"""What never goes out in some frames: each pixel's floor, and the broad part of it."""

from __future__ import annotations

import math
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ..camera.counts import CountMap
from ..filters import binomial, box_mean, closing, dilate, opening
from ..kernels.layout.sizes import FLOOR, LEAST_COUNT
from ..psf.table import Psf
from ..quantiles import sampled_median

_LOWEST = 4  # of each pixel's values, which show whether it has a floor
_FEWEST_FRAMES = 3
FAINTEST = 0.5  # of one frame's noise; fainter structure makes no source before the fit has found it


def _depth(rank: int, count: int) -> float:
    """How far below the mean the value of this rank lies among so many, in standard deviations (Blom's formula)."""
    return -NormalDist().inv_cdf((rank - 0.375) / (count + 0.25))


def noise_of(level: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(level, 1.0))


def _lowest_and_mean(frames: np.ndarray, counts: CountMap, levels: np.ndarray, ranks: int) -> np.ndarray:
    """Each pixel's lowest few counts in rising order and then its mean, as if all frames had the light of level 1."""
    is_even = np.all(levels == 1)  # then whole numbers can be ranked as they are, which is quicker
    values = frames if is_even else counts.apply(frames) / levels.astype(np.float32)[:, None, None]
    is_float = values.dtype.kind == "f"
    lowest = np.full((ranks, *frames.shape[1:]), np.inf if is_float else np.iinfo(values.dtype).max, values.dtype)
    for frame in np.where(np.isfinite(values), values, np.inf) if is_float else values:
        for rank in lowest:
            rank[:], frame = np.minimum(rank, frame), np.maximum(rank, frame)
    with np.errstate(invalid="ignore", over="ignore"):
        lowest = np.concatenate([lowest, values.mean(axis=0, keepdims=True, dtype=np.float32)], dtype=np.float32)
    lowest = counts.apply(lowest) if is_even else lowest
    lowest[~np.isfinite(lowest) | (lowest <= LEAST_COUNT)] = np.nan
    return lowest


def _level(least: np.ndarray, count: int) -> np.ndarray:
    """The level that a pixel's least value implies, if noise alone made it the least."""
    depth = _depth(1, count)
    # Solve least = level − depth · √level + skew for the level. The skew is Cornish and Fisher's for Poisson noise.
    return np.square(0.5 * depth + np.sqrt(np.maximum(least + (0.25 - 0.115) * depth**2, 0.0)))


def _broad(darkest: np.ndarray, psf: Psf) -> np.ndarray:
    """Less whatever is as small as a spot."""
    radius = math.ceil(max(4 * psf.sigma_px, 0.6 * psf.table.link_px))
    guess = opening(darkest, radius)
    if not (known := np.isfinite(guess)).all():
        guess[~known] = sampled_median(guess) if known.any() else 1.0
    guess = closing(guess, 2)  # fills the pits of noisy pixels
    noise = noise_of(guess)
    # Squares chip a curved edge. There, whatever is no brighter than the background close by is background too.
    nearby = dilate(guess, radius // 2, radius // 2)
    np.fmin(darkest, nearby, out=guess, where=nearby - guess > noise)
    guess = 2 * guess - binomial(guess)  # gives edges back the sharpness that smoothing took
    taken = box_mean(np.fmin((darkest - guess) / noise, 1.5), radius)  # the opening reaches into the noise
    return np.maximum(guess + taken * noise, FLOOR)


class Floor:
    """What never goes out in some frames. `levels` is each frame's light over that of the background wanted."""

    def __init__(self, frames: np.ndarray, counts: CountMap, levels: np.ndarray) -> None:
        self.counts, self._frames = counts, len(frames)
        *self._lowest, mean = _lowest_and_mean(frames, counts, levels, min(_LOWEST, len(frames) // 2 + 1))
        least = self._lowest[0]
        alone, smooth = _level(least, len(frames)), _level(binomial(least), len(frames))
        # Where nothing blinked the mean is the better measure, and in the dark the only one.
        is_quiet = mean < np.fmax(alone, smooth) + 0.7 * noise_of(smooth)
        self.plain = np.where(is_quiet, mean, alone)
        self.sharp = np.where(is_quiet | ~(np.abs(alone - smooth) < 1.5 * noise_of(smooth)), self.plain, smooth)
        self._ceiling = mean + 3 * noise_of(smooth) / math.sqrt(len(frames))
        self.smooth = np.fmin(smooth, binomial(mean) + 0.1 * noise_of(smooth))

    @cached_property
    def unsteadiness(self) -> np.ndarray:
        """By how much to lower the floor where a pixel's lowest values lie further apart than noise would put them.

        Such light comes from emitters that are seldom all off. The fewer the frames, the further its true floor is.
        """
        ranks, count = len(self._lowest), self._frames
        gap = binomial(np.nan_to_num(self._lowest[-1] - self._lowest[0]))
        expected = (_depth(1, count) - _depth(ranks, count) + 0.4) * noise_of(self.smooth)
        return np.maximum(gap - expected, 0.0) * max(32 / count, 2.0)

    def rises_above(self, background: np.ndarray) -> np.ndarray:
        """Where steady light plainly exceeds a background."""
        if self._frames < _FEWEST_FRAMES:
            return np.zeros(background.shape, bool)
        excess = np.nan_to_num((self.sharp - self.unsteadiness - background) / noise_of(background))
        bar = FAINTEST * math.sqrt(16 / min(self._frames, 16))
        return binomial(np.where(excess < -2 * bar, 0.0, excess)) > bar  # or the two sides of an edge would cancel

    def broad(self, psf: Psf) -> np.ndarray:
        return np.maximum(np.fmin(_broad(self.smooth, psf), self._ceiling), FLOOR)
