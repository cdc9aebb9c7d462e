"""Choosing the sources and the direct term within the training samples."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...solver import Measure, Problem, Step, solve
from ...solver.measure import pruned
from ..settings import Report
from .loss import FreeTerms, OutputError

_MAX_ITERATIONS = 15
_PATIENCE = 2  # iterations without a gain, before giving up
_FOLDS = 4
_NEVER_HIDDEN = 1 / 15  # the share of samples at the start, which alone can tell x0
_GAIN = 0.03  # further sources, or a long memory, must lower the held-out squared error by this share
_GAIN_PER_OVERFIT = 6.0  # 4 to 10 choose alike on random systems
_SHORT_MEMORY = 1 / 40  # of the training samples
_MOST_UNKNOWNS_PER_SAMPLE = 0.75  # beyond this a fit interpolates
_ROUNDING = 1e-10  # squared errors below this share of the output's count as equal
_TRIES = 2  # sources that are tried for each kind of simplification
_SLOW_RADIANS = 6.0  # a pair of poles may be a real pole if it turns less than this before it fades


@dataclass(frozen=True, eq=False)
class Fit:
    measure: Measure
    loss: OutputError

    @cached_property
    def prediction(self) -> np.ndarray:
        return self.loss.model.forward(self.measure)

    @property
    def terms(self) -> FreeTerms:
        return self.loss.free_terms(self.prediction)

    @property
    def residual(self) -> np.ndarray:
        return self.loss.residual(self.prediction)

    @property
    def n_unknowns(self) -> int:
        """A real pole has r and one entry each of x0 and B; a pair has twice as many."""
        return sum(6 if theta[1] else 3 for theta in self.measure.parameters) + self.loss.free_direct

    @cached_property
    def criterion(self) -> float:
        """The Bayesian information criterion. Lower is better.

        An unknown costs log n. The r and α of a pole that rings for m samples must be m times as exact, and each cost
        log m² more. So where the evidence is equal, the more damped model wins.
        """
        n = len(self.loss.y)
        if self.n_unknowns >= _MOST_UNKNOWNS_PER_SAMPLE * n:
            return np.inf
        ringing = sum((4 if alpha else 2) * np.log(min(1 / (1 - r), n)) for r, alpha, *_ in self.measure.parameters)
        squares = 2 * self.loss.value(self.prediction) + _rounding(self.loss)
        n_lags = len(self.loss.disturbance.correlations)
        return float(n * np.log(squares) + (self.n_unknowns + n_lags) * np.log(n) + ringing)


class Run(NamedTuple):
    path: list[Fit]  # after 0, 1, 2 … iterations
    tau: float
    reason: str

    def until(self, iteration: int) -> Run:
        return self if iteration == len(self.path) - 1 else Run(self.path[: iteration + 1], self.tau, "iterations")


@dataclass(frozen=True)
class Search:
    tau: float
    method: str
    may_drop_direct: bool
    report: Report

    def run(self, loss: OutputError, iterations: int | None = None) -> Run:
        """The solver's path, up to the given iteration or else until the criterion has stopped falling."""
        path: list[Fit] = []

        def record(step: Step, measure: Measure) -> bool:
            path.append(Fit(measure, loss))
            if step.iteration:
                self.report(f"{step.n_sources} sources")
            return iterations is None and step.iteration - int(np.argmin([fit.criterion for fit in path])) >= _PATIENCE

        limit = _MAX_ITERATIONS if iterations is None else iterations
        result = solve(
            loss.model, loss, tau=self.tau, method=self.method, max_iterations=limit, rounds=1, callback=record
        )
        run = Run(path, self.tau, "iterations" if result.reason == "callback" else result.reason)
        if iterations is None:
            return run.until(max(index for index, fit in enumerate(path) if fit.criterion < np.inf))
        return run

    def validated(self, run: Run) -> tuple[Run, Sequence[Fit]]:
        """Cut a run to the fewest iterations that predict hidden outputs about as well as any number does.

        The free run needs the input alone, so any block of outputs can be hidden from a fit and then predicted. Also
        returned are the folds: the fits of that many iterations, one for each hidden block.
        """
        loss, iterations = run.path[0].loss, len(run.path) - 1
        blocks = np.array_split(np.arange(round(_NEVER_HIDDEN * len(loss.y)), len(loss.y)), _FOLDS)
        paths = [self.run(replace(loss, hidden=range(block[0], block[-1] + 1)), iterations).path for block in blocks]
        folds = [[path[min(index, len(path) - 1)] for path in paths] for index in range(iterations + 1)]
        errors = np.array([held_out_error(fits, loss.whitened) for fits in folds])
        last = int(np.argmax(errors <= (1 + _GAIN) * errors.min()))
        return run.until(last), folds[last]

    def damped(self, fit: Fit, folds: Sequence[Fit]) -> tuple[Fit, Sequence[Fit]]:
        """Refit a fit and its folds under a prior for a short memory, if hidden outputs are then predicted as well.

        Slow modes can mimic what no linear model fits, a saturation say, for as long as the training samples last.
        The residual is then small and says nothing against them, but later they run far off. So the further the
        held-out error is above the training error, the more they must gain.
        """

        def shortened(fit: Fit) -> Fit:
            return self._refitted(fit.measure, replace(fit.loss, memory=_SHORT_MEMORY * len(fit.loss.y)))

        rivals, error = [shortened(fold) for fold in folds], held_out_error(folds)
        overfit = max(error - np.mean(fit.residual**2), 0) / fit.loss.y.var()
        is_as_good = held_out_error(rivals) <= (1 + _GAIN + _GAIN_PER_OVERFIT * overfit) * error
        return (shortened(fit), rivals) if is_as_good else (fit, folds)

    def _refitted(self, measure: Measure, loss: OutputError) -> Fit:
        """Only ADCG moves its sources freely."""
        if not len(measure):
            return Fit(measure, loss)
        problem = Problem(loss, self.tau, signed=False)
        if self.method == "adcg":
            return Fit(pruned(loss.model.local_descent(measure, problem, hold_weights=False)), loss)
        return Fit(pruned(loss.model.fit_weights(measure, problem)), loss)

    def simplified(self, fit: Fit) -> Fit:
        """Take away unknowns for as long as the criterion does not miss them."""
        fit = self._refitted(fit.measure, fit.loss)
        while True:
            rivals = (rival for rival in self._simpler(fit) if rival.n_unknowns < fit.n_unknowns)
            best = min([fit, *rivals], key=lambda rival: rival.criterion)
            if best is fit:
                return fit
            fit = best

    def _simpler(self, fit: Fit) -> Iterator[Fit]:
        """Without the direct term, without a source, or with a real pole for a slowly turning pair."""
        measure, loss = fit.measure, fit.loss
        if self.may_drop_direct and loss.free_direct:
            yield self._refitted(measure, replace(loss, free_direct=False))
        if self.method != "adcg" or not len(measure):
            return
        parameters, weights = measure.parameters, measure.weights
        for index in np.argsort(worth_of_sources(fit))[:_TRIES]:
            yield self._refitted(Measure(np.delete(parameters, index, axis=0), np.delete(weights, index)), loss)
        radii, angles = parameters[:, :2].T
        is_slow = (angles > 0) & (angles < _SLOW_RADIANS * np.maximum(1 - radii, 1 / len(loss.y)))
        for index in sorted(np.flatnonzero(is_slow), key=lambda index: -radii[index])[:_TRIES]:
            real = parameters.copy()
            real[index, 1::2] = 0  # α and the imaginary parts then have no slope, so the descent leaves them there
            yield self._refitted(Measure(real, weights), loss)


def held_out_error(folds: Sequence[Fit], filtered: Callable[[np.ndarray], np.ndarray] = np.asarray) -> float:
    """The mean squared error of the free runs on their hidden blocks.

    Blocks are averaged by their logarithms, since one that alone shows a mode is missed by every fit.
    """
    loss = folds[0].loss
    errors = np.array([np.mean(filtered(fold.residual)[fold.loss.hidden] ** 2) for fold in folds])
    return float(np.exp(np.log(errors + _rounding(loss) / len(loss.y)).mean()))


def worth_of_sources(fit: Fit) -> np.ndarray:
    """By how much the loss would rise without each source, if the others made up for it to first order."""
    model, measure = fit.loss.model, fit.measure
    outputs = model.atoms(measure.parameters) * measure.weights[:, None]
    directions = np.concatenate([outputs[:, None], model.jacobians(measure.parameters)], axis=1)
    products = fit.loss.curvature(fit.prediction, directions.reshape(-1, outputs.shape[1]))
    owners, rises = np.repeat(np.arange(len(measure)), directions.shape[1]), []
    for index, own in enumerate(range(0, len(products), directions.shape[1])):
        others = owners != index
        shared = products[own, others]
        among_others = products[np.ix_(others, others)]
        ridge = np.diag(1e-9 * np.diag(among_others) + np.finfo(float).tiny)  # ψ is also a sum of its derivatives
        made_up = shared @ np.linalg.solve(among_others + ridge, shared)
        rises.append((products[own, own] - made_up) / 2)
    return np.array(rises)


def _rounding(loss: OutputError) -> float:
    return _ROUNDING * float(loss.y @ loss.y)
