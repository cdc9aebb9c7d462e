"""Refine a trace until each blink lies where those of the rest of the movie are densest.

This is the objective of drift correction by minimum entropy (Cnossen et al. 2021). Each step is a Newton step for every
time bin, followed by smoothing. The kernel narrows for as long as that makes the steps more precise.
Traces here have three axes. z stays zero in a 2D table.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .density import FLOOR, Pull
from .jumps import broken_at, find_jumps
from .patches import patches_of, sums_by_patch
from .sample import Kernel, Sample, View
from .smoothing import Smoother
from .trace import Events, Trace, middles, split

SURVEY_QUERIES = 30_000
NARROWING, NARROWEST_NM = 1.7, 2.0
WORTH_NARROWING = 0.85  # the next kernel is taken if it brings the variance down to this share
MOST_STEPS = 6
MISSED_SHARE = 0.05
WIDER = 1.5  # the lateral kernel only has to find neighbours, once x and y are settled


class Refined(NamedTuple):
    trace: Trace
    kernel: Kernel
    uncertainty_nm: float  # rms along one axis
    blink_variance: float  # of the shift that one blink would give, by which kernels are compared


class Precision(NamedTuple):
    inverse_curvature: np.ndarray
    covariance: np.ndarray  # of the shift that one blink would give

    @property
    def variance(self) -> float:
        return float(np.mean(np.diag(self.covariance)))


class Step(NamedTuple):
    """One Newton step for each time bin."""

    raw: Trace  # after the step, not smoothed
    weights: np.ndarray  # how many blinks' worth each knot rests on
    by_patch: np.ndarray  # (axes, knots, patches): the parts of which the step is the sum
    precision: Precision


def refine_lateral(sample: Sample, trace: Trace, widest_nm: float) -> Refined | None:
    """None if no kernel finds anything to hold on to."""
    trace = broken_at(trace, find_jumps(sample.view(trace, Kernel(widest_nm / 3)), trace))
    ladder = list(map(Kernel, _ladder(widest_nm)))
    variances = np.full(len(ladder), np.inf)
    for rung, kernel in enumerate(ladder):
        variances[rung] = _variance(sample.view(trace, kernel))
        if variances[rung] > 1.5 * variances.min():  # past the best
            break
    # A wide kernel reaches further, but one that is much noisier than the best would undo the first trace.
    return _anneal(sample, trace, ladder[np.argmax(variances <= 6 * variances.min()) :])


def refine_axial(sample: Sample, lateral: Refined) -> Refined | None:
    low, high = np.quantile(sample.queries.position[:, 2], [0.05, 0.95])
    depths_nm = _ladder(max((high - low) / 2, 4 * NARROWEST_NM))
    return _anneal(sample, lateral.trace, [Kernel(WIDER * lateral.kernel.lateral_nm, each) for each in depths_nm])


def polish(sample: Sample, refined: Refined, events: Events) -> tuple[Sample, Refined]:
    """A few more steps on all `events`, if enough of them were held out of `sample` to be missed."""
    if len(sample.frames) > (1 - MISSED_SHARE) * len(events.frame):
        return sample, refined
    whole = Sample(events)
    return whole, _converge(whole, refined.trace, refined.kernel) or refined


def newton_step(view: View) -> Step | None:
    queries, sample, trace = view.inner(), view.sample, view.trace
    bins, pull = view.bins(queries), view.pull(queries)
    precision = precision_of(pull)
    if precision is None:
        return None
    knots = middles(sample.frames, split(sample.frames, sample.n_bins, trace.jumps))
    # A blink with no neighbours tells nothing, so the worth of a bin is its share of the density's support.
    support = 1.05 - FLOOR * np.exp(-pull.log_density)
    weights = np.bincount(bins, support / support.mean(), len(knots))
    gradient = pull.gradient - np.outer(support / support.sum(), pull.gradient.sum(axis=0))
    used = weights > 0.02 * weights.mean()
    if used.sum() < 4:
        return None
    patches, offsets = patches_of(queries.position), gradient @ precision.inverse_curvature
    by_patch = np.array([sums_by_patch(bins, patches, axis, len(knots))[used] for axis in offsets.T])
    by_patch /= weights[used, None]
    limit = 2 * view.kernel.width_nm + 3 * np.sqrt(precision.variance / weights[used, None])
    shift = trace.at(knots[used])
    shift[:, view.kernel.axes] -= np.clip(by_patch.sum(axis=2).T, -limit, limit)
    return Step(Trace(knots[used], shift, trace.jumps), weights[used], by_patch, precision)


def precision_of(pull: Pull, standard_errors: float = 4.0) -> Precision | None:
    """The sandwich H⁻¹ Σ H⁻¹. None unless the density curves in every direction, beyond what chance gives."""
    values, directions = np.linalg.eigh(pull.curvature.mean(axis=0))
    weakest = pull.curvature @ directions[:, 0] @ directions[:, 0]
    if not values[0] > standard_errors * weakest.std() / np.sqrt(len(weakest)):
        return None
    inverse = directions / values @ directions.T
    return Precision(inverse, inverse @ np.atleast_2d(np.cov(pull.gradient.T)) @ inverse)


def _ladder(widest_nm: float) -> np.ndarray:
    return widest_nm / NARROWING ** np.arange(np.log(widest_nm / NARROWEST_NM) / np.log(NARROWING))


def _anneal(sample: Sample, trace: Trace, ladder: list[Kernel]) -> Refined | None:
    best = None
    for kernel in ladder:
        if best and _variance(sample.view(trace, kernel)) > WORTH_NARROWING * best.blink_variance:
            break
        if refined := _converge(sample, trace, kernel):
            best, trace = refined, refined.trace
    return best


def _variance(view: View) -> float:
    precision = precision_of(view.pull(view.inner(view.sample.queries.sample(SURVEY_QUERIES))))
    return precision.variance if precision else np.inf


def _converge(sample: Sample, trace: Trace, kernel: Kernel) -> Refined | None:
    refined = None
    for _ in range(MOST_STEPS):
        view = sample.view(trace, kernel)
        if (step := newton_step(view)) is None:
            break
        raw, weights, by_patch, precision = step
        jumps = find_jumps(view, raw)
        if len(jumps) > len(trace.jumps):
            trace, variance = broken_at(raw, jumps), precision.variance * np.mean(1 / weights)
            refined = Refined(trace, kernel, float(np.sqrt(variance)), precision.variance)
            continue
        smoother, shift, variances = Smoother(raw.knots, weights, raw.jumps), raw.shift.copy(), []
        for axis, parts in zip(range(3)[kernel.axes], by_patch, strict=True):
            shift[:, axis], variance = smoother(shift[:, axis], parts)
            variances.append(variance)
        change = (shift - trace.at(raw.knots))[:, kernel.axes].std(axis=0).max()
        trace = replace(raw, shift=shift)
        refined = Refined(trace, kernel, float(np.sqrt(np.mean(variances))), precision.variance)
        if change < max(0.5 * refined.uncertainty_nm, 0.02 * kernel.width_nm):
            break
    return refined
