"""From ratings to a completed matrix, with τ and the number of iterations chosen on a validation split."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import InputError
from ...io.ratings.matrix import Ratings
from ...solver import Step
from ..settings import Report, silent
from .matrix import CompletedMatrix
from .settings import CompletionSettings
from .trainer import Trainer, Watcher

MAX_ITERATIONS = 50
_MIN_VALIDATION_ENTRIES, _MAX_VALIDATION_ENTRIES = 5, 1_000_000
# A trial ends once its RMSE is flat. A rise is no reason: the first atoms overfit until the bound begins to bind.
_FLAT_ITERATIONS = 6
_FLAT_SHARE = 3e-4
_MAX_DOUBLINGS = 12


@dataclass(frozen=True, order=True)
class Trial:
    """The best iteration at one τ, on the validation split."""

    rmse: float
    iterations: int
    tau: float


@dataclass(frozen=True, eq=False)
class Completion:
    """`history` and `reason` are the solver's, in the values' own units. `trials` is empty if τ was given."""

    matrix: CompletedMatrix
    tau: float
    history: tuple[Step, ...]
    reason: str
    trials: tuple[Trial, ...] = ()


def complete(
    ratings: Ratings,
    *,
    settings: CompletionSettings | None = None,
    threads: int = 1,
    report: Report = silent,
    callback: Watcher | None = None,
) -> Completion:
    """Fit biases and a matrix of nuclear norm at most τ. `callback(step, matrix)` sees the final fit's iterations."""
    settings = settings or CompletionSettings()
    tau, iterations = settings.tau, MAX_ITERATIONS if settings.iterations is None else settings.iterations
    trials: list[Trial] = []

    def watch(step: Step, matrix: CompletedMatrix) -> bool | None:
        if step.iteration:
            report(f"rank {matrix.rank}")
        return callback(step, matrix) if callback else None

    with threadpool_limits(1, user_api="blas"):  # our threads call BLAS on small pieces
        if tau is None:
            trials = _validate(ratings, settings, threads, report)
            tau, iterations = min(trials).tau, min(trials).iterations
        trainer = Trainer(ratings, np.ones(len(ratings), bool), settings, threads)
        matrix, history, reason = trainer.fit(tau, iterations, watch)
    return Completion(matrix, tau, tuple(history), reason, tuple(sorted(trials, key=lambda trial: trial.tau)))


def _validate(ratings: Ratings, settings: CompletionSettings, threads: int, report: Report) -> list[Trial]:
    """Double or halve τ for as long as that helps, then try the half steps beside the best."""
    hidden = _hidden(len(ratings), settings)
    trainer, validation = Trainer(ratings, ~hidden, settings, threads), ratings.select(hidden)
    trials: list[Trial] = []

    def improves(tau: float) -> bool:
        trials.append(_trial(trainer, validation, float(f"{tau:.3g}"), settings.iterations, report))
        return all(trials[-1].rmse < trial.rmse for trial in trials[:-1])

    improves(2 * trainer.first_weight())
    factor = 2.0 if improves(2 * trials[0].tau) else 0.5
    for _ in range(_MAX_DOUBLINGS):
        if not improves(factor * min(trials).tau):
            break
    if not improves(min(trials).tau * 2**0.5):
        improves(min(trials).tau / 2**0.5)
    return trials


def _hidden(n_entries: int, settings: CompletionSettings) -> np.ndarray:
    count = min(round(settings.validation * n_entries), _MAX_VALIDATION_ENTRIES)
    if count < _MIN_VALIDATION_ENTRIES:
        raise InputError(f"{n_entries} entries are too few to choose tau on a validation split. Give --tau.")
    hidden = np.zeros(n_entries, bool)
    hidden[np.random.default_rng(settings.seed).choice(n_entries, count, replace=False)] = True
    return hidden


def _trial(trainer: Trainer, validation: Ratings, tau: float, fixed: int | None, report: Report) -> Trial:
    errors: list[float] = []

    def watch(step: Step, matrix: CompletedMatrix) -> bool:
        errors.append(matrix.rmse(validation))
        report(f"validating tau {tau:.3g}, RMSE {errors[-1]:.4g}")
        recent = errors[-_FLAT_ITERATIONS:]
        return fixed is None and len(recent) == _FLAT_ITERATIONS and max(recent) <= (1 + _FLAT_SHARE) * min(recent)

    trainer.fit(tau, MAX_ITERATIONS if fixed is None else fixed, watch)
    return Trial(min(errors), int(np.argmin(errors)), tau) if fixed is None else Trial(errors[-1], fixed, tau)
