"""From training samples to a state-space model: scale, choose, solve, and undo the scaling."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...solver import Measure, Step, solve
from ..settings import Report, SolverSettings, check_choice, silent
from .disturbance import is_first_order, lag_correlation
from .drift import final_level
from .finishing import Likelihood, finished
from .loss import OutputError
from .selection import LOOSE_TAU, MAX_ITERATIONS, PATIENCE, CrossValidation
from .sources import TwoStateSystems
from .system import LinearSystem

CENTRES = ("fit", "mean", "none")
NOISES = ("auto", "ar1", "white")
MIN_SAMPLES = 20
_MAX_ORDERS = {"auto": 12, "ar1": 1, "white": 0}  # of the disturbance
_SAMPLES_PER_LAG = 10


@dataclass(frozen=True, kw_only=True)
class SysidSettings(SolverSettings):
    """`centre`: "fit" removes the mean of u and fits an offset of y; "mean" removes both means; "none" neither.

    `scale` brings u and y to a root mean square of 1, so that τ has no units.
    `noise`: "ar1" allows for a disturbance that is correlated in time; "white" is the paper's squared loss;
    "auto" allows for whatever autoregression the residual shows.
    """

    centre: str = "fit"
    scale: bool = True
    noise: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("centre", self.centre, CENTRES)
        check_choice("noise", self.noise, NOISES)


@dataclass(frozen=True, eq=False)
class Identification:
    """`path` holds the solver's system after 0, 1, 2 … iterations; `reason` is why it stopped.

    `system` is the last of them. Where there was a cross-validation, it has been through `finishing`.
    """

    system: LinearSystem
    path: tuple[LinearSystem, ...]
    n_sources: int
    tau: float
    input_offset: float
    output_offset: float
    noise_correlation: float
    reason: str


class _Run(NamedTuple):
    path: list[Measure]  # after 0, 1, 2 … iterations
    tau: float
    correlation: float  # at lag 1, that its loss allowed for
    reason: str


@dataclass(frozen=True)
class _Units:
    """A signal is offset + size × its scaled form."""

    offset: float
    size: float

    @classmethod
    def of(cls, signal: np.ndarray, settings: SysidSettings) -> _Units:
        offset = 0.0 if settings.centre == "none" else float(signal.mean())
        return cls(offset, _rms(signal - offset) if settings.scale else 1.0)

    def scaled(self, signal: np.ndarray) -> np.ndarray:
        return (signal - self.offset) / self.size


def identify(
    u: ArrayLike, y: ArrayLike, *, settings: SysidSettings | None = None, dt: float = 1.0, report: Report = silent
) -> Identification:
    """Fit a sum of two-state systems to the training input `u` and output `y`."""
    settings = settings or SysidSettings()
    u, y = _checked(u, y, settings)
    u_units, y_units = _Units.of(u, settings), _Units.of(y, settings)
    u, y = u_units.scaled(u), y_units.scaled(y)
    model, free_offset = TwoStateSystems(u), settings.centre == "fit"
    likelihood = Likelihood(model, y, free_offset, min(_MAX_ORDERS[settings.noise], len(y) // _SAMPLES_PER_LAG))
    run, final = _fit(likelihood, float(f"{LOOSE_TAU * _rms(y) / _rms(u):.3g}"), settings, report)

    def output_units(measure: Measure) -> _Units:
        residual = y - model.forward(measure)
        level = 0.0 if not free_offset else residual.mean() if settings.noise == "white" else final_level(residual)
        return _Units(y_units.offset + y_units.size * float(level), y_units.size)

    path = tuple(_state_space(measure, u_units, output_units(measure), dt) for measure in run.path)
    final_units = output_units(final)
    system, offsets = _state_space(final, u_units, final_units, dt), (u_units.offset, final_units.offset)
    return Identification(system, path, len(final), run.tau, *offsets, run.correlation, run.reason)


def _fit(likelihood: Likelihood, loose_tau: float, settings: SysidSettings, report: Report) -> tuple[_Run, Measure]:
    """The solver's run, and the measure that it ends in once finished."""
    model, y, tau, iterations = likelihood.model, likelihood.y, settings.tau, settings.iterations
    # The finishing follows a validation, and needs the free descent that the other variants lack.
    finishes = (tau is None or iterations is None) and settings.method == "adcg"
    is_free = finishes and tau is None and iterations is None
    pilot = _pilot(likelihood, loose_tau) if is_free or settings.noise != "white" else None
    correlation = _correlation(likelihood.residual(pilot.path[-1]), settings.noise) if pilot else 0.0
    lags = [correlation] if correlation else []
    loss_over = partial(OutputError, y, free_offset=likelihood.free_offset, correlations=lags)
    if tau is None or iterations is None:
        choice = CrossValidation(model, loss_over, len(y), settings, report).choose(loose_tau)
        tau, iterations = choice.tau, choice.iterations
    path, reason = _solve(model, loss_over(), tau, iterations, settings.method, report)
    run = _Run(path, tau, correlation, reason)
    if not finishes:
        return run, path[-1]
    # The pilot competes, because one fold that fails, as one may on a slow mode, can stop the validation far too soon.
    rivals = [run, pilot] if pilot and is_free else [run]
    fits = [(rival, finished(rival.path[-1], likelihood, rival.tau)) for rival in rivals]
    return min(fits, key=lambda fit: likelihood.criterion(fit[1]))


def _correlation(residual: np.ndarray, noise: str) -> float:
    return lag_correlation(residual) if noise == "ar1" or (noise == "auto" and is_first_order(residual)) else 0.0


def _pilot(likelihood: Likelihood, tau: float) -> _Run:
    """A fit to all samples by the squared error, whose number of iterations the information criterion sets."""
    measures, criteria = [], []

    def judge(step: Step, measure: Measure) -> bool:
        measures.append(measure)
        criteria.append(likelihood.criterion(measure))
        return step.iteration - int(np.argmin(criteria)) >= PATIENCE

    loss = OutputError(likelihood.y, free_offset=likelihood.free_offset)
    solve(likelihood.model, loss, tau=tau, max_iterations=MAX_ITERATIONS, rounds=1, callback=judge)
    return _Run(measures[: np.argmin(criteria) + 1], tau, 0.0, "iterations")


def _solve(
    model: TwoStateSystems, loss: OutputError, tau: float, iterations: int, method: str, report: Report
) -> tuple[list[Measure], str]:
    measures = []

    def record(step: Step, measure: Measure) -> None:
        measures.append(measure)
        if step.iteration:
            report(f"{step.n_sources} sources")

    result = solve(model, loss, tau=tau, method=method, max_iterations=iterations, rounds=1, callback=record)
    return measures, result.reason


def _checked(u: ArrayLike, y: ArrayLike, settings: SysidSettings) -> tuple[np.ndarray, np.ndarray]:
    u, y = np.asarray(u, dtype=float).squeeze(), np.asarray(y, dtype=float).squeeze()
    if u.ndim != 1 or u.shape != y.shape:
        raise InputError(f"u has shape {u.shape} and y {y.shape}. Give one input and one output of the same length.")
    if len(u) < MIN_SAMPLES:
        raise InputError(f"There are {len(u)} training samples. Give at least {MIN_SAMPLES}.")
    if not (np.isfinite(u).all() and np.isfinite(y).all()):
        raise InputError("The training samples hold a NaN or an infinity. Fill the gaps, or use a part without any.")
    if not np.ptp(y):
        raise InputError("The output is constant over the training samples. Check the columns, or train on more.")
    if not u.any() or (not np.ptp(u) and settings.centre != "none"):
        raise InputError(
            "The input is constant over the training samples. Train on more, or use --centre none for a step response."
        )
    return u, y


def _rms(signal: np.ndarray) -> float:
    return float(np.sqrt(np.mean(signal**2)))


def _state_space(measure: Measure, u: _Units, y: _Units, dt: float) -> LinearSystem:
    """One 2 × 2 block for each source. The offsets act through one more state, which stays at 1."""
    n = 2 * len(measure)
    a, b, c, x0 = np.eye(n + 1), np.zeros((n + 1, 1)), np.zeros((1, n + 1)), np.ones(n + 1)
    for index, (weight, (r, alpha, *linear)) in enumerate(zip(measure.weights, measure.parameters, strict=True)):
        block, size = slice(2 * index, 2 * index + 2), weight * (1 - r**2) * y.size
        a[block, block] = r * np.array([[np.cos(alpha), -np.sin(alpha)], [np.sin(alpha), np.cos(alpha)]])
        x0[block], b[block, 0] = size * np.array(linear[:2]), size * np.array(linear[2:]) / u.size
        c[0, 2 * index] = 1
    if n and not (u.offset or y.offset):
        return LinearSystem(a[:n, :n], b[:n], c[:, :n], x0[:n], dt)
    a[:n, n], c[0, n] = -u.offset * b[:n, 0], y.offset
    return LinearSystem(a, b, c, x0, dt)
