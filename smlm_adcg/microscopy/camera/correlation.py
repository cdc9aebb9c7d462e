"""The noise at a spot's scale, where it is not white.

The noise law is measured at the highest spatial frequencies, which light does not reach. But an amplifier that rings
leaves less noise at a spot's scale than there, and one that lags, or interpolation, leaves more. These act along one
axis at a time. So the noise can be smoothed along one axis while the high-pass along the other still keeps light out,
and the two axes' factors multiply.
"""

from __future__ import annotations

import math

import numpy as np

from ..quantiles import sampled_quantiles
from .noise import HIGH_PASS

_STEEP = np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / math.sqrt(12870)  # the eighth difference
_WHITE = 0.05  # in log; on top of the estimate's own error
_SAMPLES_FOR_ONE = 120  # pixels, for the factor to be known to 100%
_LOPSIDED = 1.5
_DENOISED = 2.5  # factor along both axes


def _along(images: np.ndarray, taps: np.ndarray, axis: int) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(images, len(taps), axis)
    return np.einsum("...i,i", windows[:, ::2] if axis == 1 else windows, taps.astype(np.float32))


def _sides(stacks: list[np.ndarray], down: np.ndarray, across: np.ndarray) -> tuple[float, float]:
    """The variance under a filter: by the lower half of the values, and by the upper, which also holds any light."""
    values = np.concatenate([_along(_along(stack, down, 1), across, 2).ravel() for stack in stacks])
    low, middle, high = sampled_quantiles(values, 0.0668, 0.5, 0.9332)  # 1.5 standard deviations apart
    return float((middle - low) / 1.5) ** 2, float((high - middle) / 1.5) ** 2


def spot_scale_factor(residuals: list[np.ndarray], sigma_px: float, *, are_fitted: bool) -> float:
    """The variance at a spot's scale over that under the high-pass, from stacks of standardised residuals.

    A denoiser mixes the axes, and a crowd of narrow spots passes even the steep filter. So a large factor is measured
    as a whole, and only believed once a fit has left nothing but noise, which is as often low as high.
    """
    radius = math.ceil(2 * sigma_px)
    if min(residuals[0].shape[1:]) <= max(2 * radius, len(_STEEP)):
        return 1.0
    smooth = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma_px) ** 2)
    smooth /= math.sqrt(np.sum(smooth**2))
    under_law, steep, along_x, along_y = (
        _sides(residuals, *taps)[0]
        for taps in ((HIGH_PASS, HIGH_PASS), (_STEEP, _STEEP), (_STEEP, smooth), (smooth, _STEEP))
    )
    if not all(variance > 0 for variance in (under_law, steep, along_x, along_y)):  # nor NaN
        return 1.0
    factor = along_x * along_y / (steep * under_law)
    if min(along_x, along_y) > _DENOISED * steep:
        lower, upper = _sides(residuals, smooth, smooth)
        is_noise = are_fitted and upper < _LOPSIDED * lower
        factor = max(lower / under_law, factor) if is_noise else min(factor, _DENOISED**2)
    error = math.sqrt(_SAMPLES_FOR_ONE / sum(each.size for each in residuals))
    belief = np.clip(abs(math.log(factor)) / (_WHITE + 2 * error) - 1, 0.0, 1.0)  # no step, or crops could differ by it
    return float(factor**belief)
