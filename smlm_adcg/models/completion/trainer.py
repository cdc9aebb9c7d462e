"""One set of training entries, prepared once and then fitted at any τ."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...io.ratings.matrix import Ratings
from ...solver import Measure, SquaredLoss, Step, solve
from ...solver.measure import inner
from .atoms import RankOneMatrices
from .biases import Biases, fit_biases
from .matrix import CompletedMatrix
from .pattern import Pattern, sorted_entries
from .settings import CompletionSettings

#: Sees each iteration, and returns True to stop.
Watcher = Callable[[Step, CompletedMatrix], bool | None]

_ITERATIONS_PER_BIAS_FIT = 5
_RELATIVE_GAP = 1e-4


class Trainer:
    """Inside, the values have mean 0 and variance 1, so that float32 serves whatever their offset and size."""

    def __init__(self, ratings: Ratings, used: np.ndarray, settings: CompletionSettings, threads: int) -> None:
        self._ratings, self._settings = ratings, settings
        values = ratings.known_values()
        self._limits = float(values.min()), float(values.max())
        self._mean = float(values.mean(where=used, dtype=float))
        span = self._limits[1] - self._limits[0] or 1.0
        scaled = np.subtract(values, self._mean, out=np.empty(len(values), np.float32), dtype=float)
        scaled /= span
        self._pattern, self._values = sorted_entries(
            ratings.rows, ratings.columns, scaled, used, ratings.shape, threads
        )
        spread = (inner(self._values, self._values) / len(self._values)) ** 0.5 or 1.0
        self._values /= spread
        self._unit = span * spread
        self._scales = _scales(self._pattern) if settings.weighted else None
        self._with_biases = settings.centre == "biases"
        self._biases = fit_biases(self._pattern, self._values) if self._with_biases else Biases.none(self._pattern)

    def first_weight(self) -> float:
        """The weight of the first atom under an exact line search: the scale of τ."""
        model, target = RankOneMatrices(self._pattern, self._scales), self._target(self._biases)
        atom = model.psi(model.best_source(-target))
        return self._unit * (inner(atom, target) / (inner(atom, atom) or 1.0) or 1.0)

    def fit(self, tau: float, iterations: int, watch: Watcher) -> tuple[CompletedMatrix, list[Step], str]:
        """Run the solver in stages, between which the biases are refitted to what the low-rank part leaves.

        The fit has converged when a stage takes no step. So a small gap is confirmed, at Lanczos' finer tolerance.
        """
        model, biases, measure = RankOneMatrices(self._pattern, self._scales), self._biases, None
        history: list[Step] = []
        stopped = False

        def record(step: Step, measure: Measure) -> bool:
            nonlocal stopped
            is_new = step.iteration > 0 or not history
            if not is_new:  # a stage begins at the iteration where the one before ended
                history.pop()
            history.append(Step(len(history), self._unit**2 * step.objective, self._unit**2 * step.gap, step.n_sources))
            stopped = is_new and bool(watch(history[-1], self._matrix(model, measure, biases)))
            model.expect_gap(step.gap / (step.objective or 1.0))
            return stopped or step.gap <= _RELATIVE_GAP * step.objective

        while True:
            remaining = iterations - max(len(history) - 1, 0)
            result = solve(
                model,
                SquaredLoss(self._target(biases)),
                tau=tau / self._unit,
                method=self._settings.method,
                max_iterations=min(remaining, _ITERATIONS_PER_BIAS_FIT) if self._with_biases else remaining,
                rounds=1,
                start=measure,
                callback=record,
            )
            measure = result.measure
            if stopped or len(history) > iterations or len(result.history) == 1:
                reason = "gap" if result.reason == "callback" and not stopped else result.reason
                return self._matrix(model, measure, biases), history, reason
            if self._with_biases:
                biases = fit_biases(self._pattern, self._values - model.forward(measure), biases)

    def _target(self, biases: Biases) -> np.ndarray:
        return self._values - biases.at_entries(self._pattern) if self._with_biases else self._values

    def _matrix(self, model: RankOneMatrices, measure: Measure, biases: Biases) -> CompletedMatrix:
        ratings, split = self._ratings, [self._pattern.n_rows]
        by_row, by_column = np.split(self._unit * biases.values, split)
        left, right = np.split(self._unit**0.5 * model.factors(measure), split)
        level = self._mean + self._unit * biases.level
        return CompletedMatrix(ratings.row_ids, ratings.column_ids, level, by_row, by_column, left, right, self._limits)


def _scales(pattern: Pattern) -> np.ndarray:
    """(count / typical count)^(−1/4), so that the bound does not fall mostly on rows and columns with few entries."""
    sides = np.split(pattern.counts + 1.0, [pattern.n_rows])
    return np.concatenate([counts / np.average(counts, weights=counts) for counts in sides]) ** -0.25
