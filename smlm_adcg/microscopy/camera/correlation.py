"""Noise that is correlated between pixels, as after interpolation or denoising, or along an sCMOS sensor's rows.

The noise law is measured at the highest spatial frequencies. If the noise is not white, there is more of it at the
scale of a spot, and it would be fitted as emitters. Both functions here give the factor by which the variance is short.
"""

from __future__ import annotations

import math

import numpy as np

from ..filters import correlate
from ..kernels.layout.sizes import LEAST_COUNT
from ..quantiles import sampled_median, sampled_quantiles

_NOT_FLAT = 1.25
_NOT_NORMAL = 10.5  # the 95% quantile of a squared normal value is 8.4 times its median
_NOT_WHITE = 1.5
_LEAST_SAMPLES = 1500


def _difference(order: int) -> np.ndarray:
    """Unit-norm taps of the n-th difference, centred among nine."""
    taps = np.array([(-1) ** i * math.comb(order, i) for i in range(order + 1)], float)
    return np.pad(taps / math.sqrt(np.sum(taps**2)), (4 - order // 2, 4 - (order + 1) // 2))


def before_fitting(levels: np.ndarray) -> float:
    """From the darker half of some frames. Emitters add to it, so it errs high, which is the safe side."""
    levels = levels[: max(100_000 // levels[0].size, 1)]
    if min(levels.shape[1:]) < 9:
        return 1.0
    light = correlate(levels, np.full(9, 1 / 9), 2)
    dark = light <= sampled_median(light)
    if np.count_nonzero(dark) < _LEAST_SAMPLES:
        return 1.0
    squares = [correlate(levels, _difference(order), 2)[dark] ** 2 for order in (1, 4, 8)]
    broad, usual, steepest = map(sampled_median, squares)
    is_noise = (
        sampled_quantiles(squares[0], 0.95)[0] < _NOT_NORMAL * broad
    )  # crowded narrow spots slope the spectrum too
    return broad / usual if is_noise and broad > usual > _NOT_FLAT * steepest > 0 else 1.0


def _scores(counts: np.ndarray, models: np.ndarray, background: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The filtered residual, less what is steady in it. NaN near sources."""
    radius, noise = len(taps) // 2, np.sqrt(np.maximum(models, 1.0))
    score = correlate(np.where(counts > LEAST_COUNT, counts - models, np.nan) / noise, taps, 2)
    if len(score) >= 4:
        score = (score - np.median(score, axis=0)) * (1 + 0.5 / len(score))
    return np.where(((models - background) / noise)[:, radius:-radius:2, radius:-radius:2] < 0.2, score, np.nan).ravel()


def after_fitting(clips: list[tuple[np.ndarray, np.ndarray, np.ndarray]], sigma_px: float) -> float:
    """From the residual's dips away from sources, which no false source can absorb. 0 if there is too little room.

    Each clip has its counts, its models and its background.
    """
    radius = math.ceil(2 * sigma_px)
    if min(clips[0][2].shape) <= 2 * radius:
        return 0.0
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma_px) ** 2)
    score = np.concatenate([_scores(*clip, taps / math.sqrt(np.sum(taps**2))) for clip in clips])
    free = np.isfinite(score)
    if np.count_nonzero(free) < max(_LEAST_SAMPLES * sigma_px**2, 0.3 * free.size):
        return 0.0
    low, middle = sampled_quantiles(score[free], 0.0668, 0.5)  # 1.5 standard deviations apart
    return float((middle - low) / 1.5) ** (2 * float(free.mean()))  # in a crowd, emitters too faint to find add to it


def updated(factor: float, measured: float) -> float:
    """The factor after a fit under the last one. White noise is assumed unless it is plainly wrong."""
    if factor > 1 and 0.85 < measured < 1.15:
        return factor
    return factor * measured if factor * measured > _NOT_WHITE else 1.0
