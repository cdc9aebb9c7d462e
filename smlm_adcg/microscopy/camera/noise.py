"""The camera's noise law, variance = slope · level + intercept, from the movie itself.

Optics pass almost nothing at the highest spatial frequencies, so what a steep high-pass filter leaves is noise, even
under crowded emitters. Filtering the residual of a fit removes the little that narrow spots leak.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..filters import correlate
from ..quantiles import sampled_median, sampled_quantiles

TOLERANCE = 0.2  # relative, on top of an estimate's own error, before it is held against a given value
HIGH_PASS = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
_CORRELATED = {1: 5.3, 2: 1.8}  # this many outputs of the filter count as one, by the step between them
_CLIP = 4.0  # standard deviations
_CLIPPED_VARIANCE = 0.99893  # of a standard normal, given that it lies within the clip
_BINS = 40
_PLENTY = 100_000
_MOST_COUNTS = 2e4  # at the background; float32 sums of the loss stay accurate below this


@dataclass(frozen=True)
class NoiseLaw:
    slope: float
    level: float  # where the variance is known best
    variance: float  # at that level
    slope_error: float  # relative; inf if the movie says nothing about the slope
    darkest: float = 0.0  # the lowest level of note
    is_noiseless: bool = False  # nothing but rounding was seen

    @property
    def intercept(self) -> float:
        return self.variance - self.slope * self.level

    def at(self, level: float) -> float:
        return max(self.variance + self.slope * (level - self.level), 0.1 * self.variance)

    def contradicts(self, slope: float) -> bool:
        return not self.is_noiseless and abs(math.log(slope / self.slope)) > TOLERANCE + 3 * self.slope_error

    def scaled(self, factor: float) -> NoiseLaw:
        return replace(self, slope=factor * self.slope, variance=factor * self.variance)


def high_pass(residuals: np.ndarray, levels: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Filtered noise at every pixel or every other one, and the mean level under the filter's squared taps."""
    return correlate(residuals, HIGH_PASS, step), correlate(levels, HIGH_PASS**2, step)


def _binned(noise: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count, mean level and robust variance in bins that widen with the level, as bright pixels are few."""
    low, middle = sampled_quantiles(level, 0.001, 0.5)
    unit = max(sampled_median(np.abs(noise)), 1e-3 * (middle - low), 1e-12)
    if len(level) > _PLENTY:  # of the background's pixels, a share will do
        kept = level > middle + 2 * unit
        kept[:: len(level) // _PLENTY * 2 + 1] = True
        noise, level = np.compress(kept, noise), np.compress(kept, level)
    place = np.arcsinh((level - low) / (4 * unit))
    bins = (np.maximum(place, 0) * np.float32((_BINS - 0.01) / max(place.max(), 1e-6))).astype(np.intp)
    squares = np.square(noise, dtype=float)
    count = np.bincount(bins, minlength=_BINS)
    variance = math.pi / 2 * (np.bincount(bins, np.abs(noise), _BINS) / np.maximum(count, 1)) ** 2
    for _ in range(2):
        kept = squares <= (_CLIP**2 * variance)[bins]
        variance = np.bincount(bins, squares * kept, _BINS) / np.maximum(np.bincount(bins, kept, _BINS), 1)
    filled = count >= min(12, count.max())
    return count[filled], np.bincount(bins, level, _BINS)[filled] / count[filled], variance[filled] / _CLIPPED_VARIANCE


def _polynomial(light: np.ndarray, variances: np.ndarray, relative: np.ndarray, terms: int) -> tuple[np.ndarray, ...]:
    """Coefficients, their standard errors, and the bins' weights: each by its precision, and less if it strays."""
    design = np.vander(light, terms, increasing=True)
    fitted, trust = variances, np.ones(len(light))
    for _ in range(8):
        weights = trust / (relative * fitted**2)
        normal = design.T * weights @ design
        covariance = np.linalg.inv(normal + np.diag(1e-12 * np.diag(normal) + 1e-12))
        coefficients = covariance @ (design.T * weights @ variances)
        fitted = np.maximum(design @ coefficients, 0.5 * variances)
        trust = 1 / (1 + (variances / fitted - 1) ** 2 / relative / 9)
    return coefficients, np.sqrt(np.abs(np.diag(covariance))), weights


def fit_noise(noise: np.ndarray, level: np.ndarray, step: int, least_variance: float) -> NoiseLaw:
    """Fit the line through the bins' variances.

    What is not noise, such as a poor fit or uneven gain, grows with the square of the light. If there is plainly such a
    term, it is fitted too and then left out.
    """
    known = np.isfinite(noise) & np.isfinite(level)
    if not known.any():
        return NoiseLaw(1.0, 0.0, max(least_variance, 1.0), math.inf)
    count, levels, variances = _binned(noise, level) if known.all() else _binned(noise[known], level[known])
    unit = max(float(variances[np.argmax(count)]), least_variance)  # of variance, so that ADU of any size do
    light, variances = (levels - levels[0]) / math.sqrt(unit), np.maximum(variances, least_variance) / unit
    relative = 2 * _CORRELATED[step] / count + 0.01**2
    coefficients, errors, weights = _polynomial(light, variances, relative, 3)
    if coefficients[2] < 3 * errors[2] or coefficients[1] < 3 * errors[1]:
        coefficients, errors, weights = _polynomial(light, variances, relative, 2)
    centre = float(np.average(light, weights=weights))
    least = float(np.min(variances * (1 + 3 * np.sqrt(relative))))  # the line must not dive below what was seen
    height = max(coefficients[0] + coefficients[1] * centre, 0.25 * least)
    slope = min(coefficients[1], (height - 0.2 * least) / max(centre, 1e-9))
    error = float(errors[1] / slope) if slope > 3 * errors[1] else math.inf
    if math.isinf(error):  # no evidence: any modest slope gives the right variance over the little range there is
        slope = min(math.sqrt(height) / 10, errors[1])
    slope = float(max(slope, math.sqrt(height / _MOST_COUNTS)))
    root, is_noiseless = math.sqrt(unit), unit < 1.5 * least_variance
    darkest = float(levels[0])
    return NoiseLaw(slope * root, darkest + centre * root, float(height * unit), error, darkest, is_noiseless)
