"""How wide a movie's spots are, learnt from sources fitted with a free width."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..psf.learnt import LearntPsf
from ..psf.widths import WidthPrior
from ..quantiles import sampled_median, sampled_quantiles
from ..rows import Rows

LEAST_SPREAD = 0.04  # below this, one width does better than a free one
_PLAIN = 6.0  # standard deviations of weight, for a source to be trusted on its width
_HIDING_AREA = 50.0  # σ² within which a companion hides, per unit of error in log width
_LEAST_WIDE_SHARE = 0.015
_LEAST_WIDE_CENTRE = 0.15
_WIDE_SPREADS = (0.12, 0.5)
_MEASURING = WidthPrior(spread=0.05, wide_share=0.03, wide_centre=0.35, wide_spread=0.3)


def for_measuring(prior: WidthPrior) -> WidthPrior:
    """Free enough for the next fit to contradict it."""
    prior = prior if prior.wide_share else replace(_MEASURING, spread=prior.spread)
    return replace(prior, spread=max(prior.spread, _MEASURING.spread))


def for_fitting(prior: WidthPrior) -> WidthPrior:
    if prior.wide_share:
        return replace(prior, spread=max(prior.spread, 0.5 * LEAST_SPREAD))
    return prior if prior.spread >= LEAST_SPREAD else WidthPrior()


def _measurements(rows: Rows, prior: WidthPrior, crowding: float) -> tuple[np.ndarray, np.ndarray]:
    """Log widths without the prior's pull, and their variances. In a crowd the brightest are pairs, and left out."""
    shape, weight = rows["spot"]["s"], rows["spot"]["w"]
    _, slope, stiffness = prior.at(shape)
    information = 1 / np.maximum(rows["variance"]["s"], 1e-12) - stiffness
    useful = (information > 0.3**-2) & (weight**2 > _PLAIN**2 * rows["variance"]["w"])
    if np.count_nonzero(useful) > 100:
        useful &= weight <= sampled_quantiles(weight[useful], max(0.99 - 10 * crowding, 0.5))[0]
    error = 1 / information[useful]
    return shape[useful] + slope[useful] * error, error


def _density(values: np.ndarray, centre: float, variance: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (values - centre) ** 2 / variance) / np.sqrt(variance)


def _refit(values: np.ndarray, error: np.ndarray, share: np.ndarray, variance: float) -> tuple[float, float]:
    """One scoring step for the mean and variance of a normal component seen through errors."""
    weights = (share + 1e-12) / (variance + error)
    centre = float(np.dot(weights, values) / weights.sum())
    weights /= variance + error
    return centre, max(float(np.dot(weights, (values - centre) ** 2 - error) / weights.sum()), 1e-4)


def estimate_widths(rows: Rows, psf: LearntPsf, crowding: float) -> tuple[float, WidthPrior]:
    """The typical width and the prior around it, by maximum likelihood.

    Besides the spots in focus and the wide ones, there are pairs too close to split. They look wider by no more than a
    few errors, or they would have been split.
    """
    values, error = _measurements(rows, psf.widths, crowding)
    if not len(values):
        return psf.sigma_px, WidthPrior()
    centre = sampled_median(values)
    variance = float(centre - sampled_quantiles(values, 0.16)[0]) ** 2 + 1e-4
    wide_centre, wide_variance, wide_share = centre + 0.35, 0.3**2, 0.05
    merged = np.minimum(_HIDING_AREA * crowding * np.sqrt(error), 0.6)
    for _ in range(30):
        before = np.array([centre, math.sqrt(variance), 0.1 * wide_share])
        focused = (1 - wide_share) * (1 - merged) * _density(values, centre, variance + error)
        pairs = (1 - wide_share) * merged * _density(values - np.sqrt(error), centre, variance + 3 * error)
        wide = wide_share * _density(values, wide_centre, wide_variance + error)
        total = focused + pairs + wide + 0.001
        centre, variance = _refit(values, error, focused / total, variance)
        wide_centre, wide_variance = _refit(values, error, wide / total, wide_variance)
        wide_centre = max(wide_centre, centre + _LEAST_WIDE_CENTRE)
        wide_variance = min(max(wide_variance, _WIDE_SPREADS[0] ** 2), _WIDE_SPREADS[1] ** 2)
        wide_share = min(float(np.mean(wide / total)), 0.5)
        if np.abs(before - [centre, math.sqrt(variance), 0.1 * wide_share]).max() < 5e-5:
            break
    chance = 2 * math.sqrt(2 / np.sum((focused / total + 1e-12) / (variance + error) ** 2))  # two standard errors
    prior = WidthPrior(math.sqrt(variance) if variance > chance else 0.0)
    if wide_share > _LEAST_WIDE_SHARE + crowding + 1 / len(values):
        prior = WidthPrior(prior.spread, wide_share, wide_centre - centre, math.sqrt(wide_variance))
    return psf.sigma_px * math.exp(centre), prior
