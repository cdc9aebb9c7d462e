"""The paper's Algorithms 2 (CGM-M) and 3 (ADCG), and its gradient-flow variant."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from .losses import Loss, Problem
from .measure import Measure, inner, pruned, with_source
from .model import Model

METHODS = ("adcg", "cgm", "gf")
Reason = Literal["gap", "decrease", "iterations", "callback"]


@dataclass(frozen=True)
class Step:
    """The state after `iteration` iterations. `objective − gap` is a lower bound on the optimum."""

    iteration: int
    objective: float
    gap: float
    n_sources: int


@dataclass(frozen=True)
class Result:
    """`history` begins with the start, and its last step describes `measure`."""

    measure: Measure
    history: tuple[Step, ...]
    reason: Reason

    @property
    def objective(self) -> float:
        return self.history[-1].objective

    @property
    def gap(self) -> float:
        return self.history[-1].gap


def solve(
    model: Model,
    loss: Loss,
    *,
    tau: float = math.inf,
    signed: bool = False,
    method: str = "adcg",
    max_iterations: int = 100,
    min_gap: float = 0.0,
    min_decrease: float = 0.0,
    rounds: int = 5,
    start: Measure | None = None,
    callback: Callable[[Step, Measure], bool | None] | None = None,
) -> Result:
    """Minimise loss(Φμ) over measures of mass at most `tau`, nonnegative unless `signed`.

    It stops when the duality gap is at most `min_gap`, when an iteration lowers the objective by no more than
    `min_decrease` (that iteration is discarded), after `max_iterations`, or when `callback` returns True.
    `rounds` limits ADCG's alternations of local descent and weight step within one iteration.
    """
    problem = Problem(loss, tau, signed)
    measure = Measure(np.empty((0, 0)), np.empty(0)) if start is None else start
    _check_options(method, rounds, max_iterations=max_iterations, min_gap=min_gap, min_decrease=min_decrease)
    prediction, objective = _evaluate_start(model, measure, problem)
    history: list[Step] = []
    while True:
        theta, gap = _next_source(model, prediction, problem)
        step = Step(len(history), objective, gap, len(measure))
        history.append(step)
        if callback is not None and callback(step, measure):
            return Result(measure, tuple(history), "callback")
        if gap <= min_gap:
            return Result(measure, tuple(history), "gap")
        if step.iteration >= max_iterations:
            return Result(measure, tuple(history), "iterations")
        candidate = _improve(model, with_source(measure, theta), problem, method, rounds)
        prediction = model.forward(candidate)
        objective = loss.value(prediction)
        if not step.objective - objective > min_decrease:
            return Result(measure, tuple(history), "decrease")
        measure = candidate


def _next_source(model: Model, prediction: np.ndarray, problem: Problem) -> tuple[np.ndarray, float]:
    """The source along which the loss falls fastest, and the gap ⟨Φμ, g⟩ − τ · min(0, min ⟨±ψ(θ), g⟩)."""
    gradient = problem.loss.gradient(prediction)
    slopes = []
    for direction in (gradient, -gradient) if problem.signed else (gradient,):
        theta = np.asarray(model.best_source(direction))
        slopes.append((inner(model.psi(theta), direction), theta))
    slope, theta = min(slopes, key=lambda pair: pair[0])
    if not math.isfinite(slope):
        raise ValueError(f"⟨ψ(θ), gradient⟩ is {slope} at θ = {theta}. Check the model's psi and the loss's gradient.")
    return theta, inner(prediction, gradient) - (problem.tau * slope if slope < 0 else 0.0)


def _improve(model: Model, measure: Measure, problem: Problem, method: str, rounds: int) -> Measure:
    """Compute weights and prune; then, but for CGM-M, move the support and do so again."""
    measure = pruned(model.fit_weights(measure, problem))
    for _ in range({"cgm": 0, "gf": 1, "adcg": rounds}[method]):
        if not len(measure):
            break
        moved = model.local_descent(measure, problem, hold_weights=method == "gf")
        settled = moved.parameters.shape == measure.parameters.shape and np.allclose(
            moved.parameters, measure.parameters, rtol=1e-7, atol=0
        )
        measure = pruned(model.fit_weights(moved, problem))
        if settled:
            break
    return measure


def _check_options(method: str, rounds: int, **limits: float) -> None:
    if method not in METHODS:
        raise InputError(f"method is {method!r}. Use one of: {', '.join(METHODS)}.")
    if rounds < 1:
        raise InputError(f"rounds is {rounds}. Give 1 or more; method='cgm' does no local descent.")
    for name, value in limits.items():
        if not value >= 0:
            raise InputError(f"{name} is {value}. Give 0 or more.")


def _evaluate_start(model: Model, start: Measure, problem: Problem) -> tuple[np.ndarray, float]:
    if not problem.tau > 0:
        raise InputError(f"tau is {problem.tau}. Give a positive bound on the total weight.")
    if not start.mass <= problem.tau * (1 + 1e-9):
        raise InputError(f"The start has mass {start.mass:g}, above tau = {problem.tau:g}. Scale its weights down.")
    if not problem.signed and (start.weights < 0).any():
        raise InputError("The start has a negative weight. Remove it, or pass signed=True.")
    prediction = model.forward(start)
    if prediction.ndim != 1:
        raise ValueError(f"psi has shape {prediction.shape}. Return a vector, for instance with ravel().")
    objective = problem.loss.value(prediction)
    if not math.isfinite(objective):
        raise InputError(f"The loss is {objective} at the start. Pass a `start` measure at which it is finite.")
    return prediction, objective
