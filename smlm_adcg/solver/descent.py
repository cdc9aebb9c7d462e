"""The default local descent: damped Gauss-Newton within the parameters' box and the mass bound."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .losses import Problem
from .measure import Measure

_MIN_DAMPING, _MAX_DAMPING = 1e-10, 1e8


class Differentiable(Protocol):
    """The part of a `Model` that the descent uses."""

    bounds: Sequence[tuple[float, float]]

    def forward(self, measure: Measure) -> np.ndarray: ...

    def atoms(self, parameters: np.ndarray) -> np.ndarray: ...

    def jacobians(self, parameters: np.ndarray) -> np.ndarray: ...


def gauss_newton(
    model: Differentiable, measure: Measure, problem: Problem, *, hold_weights: bool, steps: int, tolerance: float
) -> Measure:
    """Descend until a step gains less than `tolerance` of the loss. No weight changes its sign."""
    loss, signs = problem.loss, np.sign(measure.weights)
    # The unknowns are all parameters, then all |weights|.
    point = np.append(measure.parameters, np.abs(measure.weights))
    is_weight = np.arange(len(point)) >= measure.parameters.size
    low, high = _limits(model, measure, hold_weights)
    prediction = model.forward(measure)
    value, damping = loss.value(prediction), 1e-3
    for _ in range(steps):
        directions = _derivatives(model, measure, signs)
        gradient, hessian = directions @ loss.gradient(prediction), loss.curvature(prediction, directions)
        ridge = np.diag(_damping_scales(hessian, is_weight))
        while True:
            spare = problem.tau - measure.mass
            step = _bounded_step(hessian + damping * ridge, gradient, low - point, high - point, is_weight, spare)
            moved = np.clip(point + step, low, high)
            moved[is_weight] *= min(1.0, problem.tau / (moved[is_weight].sum() or 1.0))
            trial = Measure(moved[~is_weight].reshape(measure.parameters.shape), signs * moved[is_weight])
            prediction = model.forward(trial)
            decrease = value - loss.value(prediction)
            if decrease > 0:
                break
            damping *= 8
            if damping > _MAX_DAMPING:
                return measure
        promised = -gradient @ step - step @ hessian @ step / 2
        damping = max(damping / 5, _MIN_DAMPING) if decrease > promised / 2 else damping * 2
        measure, point, value = trial, moved, value - decrease
        if decrease <= tolerance * abs(value):
            break
    return measure


def _limits(model: Differentiable, measure: Measure, hold_weights: bool) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.tile(np.asarray(model.bounds, dtype=float).T, len(measure))
    sizes = np.abs(measure.weights)
    if hold_weights:
        return np.append(low, sizes), np.append(high, sizes)
    return np.append(low, np.zeros_like(sizes)), np.append(high, np.full_like(sizes, np.inf))


def _derivatives(model: Differentiable, measure: Measure, signs: np.ndarray) -> np.ndarray:
    """The derivative of Φμ by each unknown, one a row."""
    atoms = model.atoms(measure.parameters)
    by_parameter = model.jacobians(measure.parameters) * measure.weights[:, None, None]
    return np.vstack([by_parameter.reshape(-1, atoms.shape[1]), atoms * signs[:, None]])


def _damping_scales(hessian: np.ndarray, is_weight: np.ndarray) -> np.ndarray:
    """Marquardt's diagonal, with a floor: a faint source has almost no curvature and would leap across the box."""
    diagonal = np.maximum(np.diag(hessian), 0)
    by_source = diagonal[~is_weight].reshape(is_weight.sum(), -1)
    scales = np.append(np.maximum(by_source, 1e-4 * by_source.max(axis=0)), diagonal[is_weight])
    return np.where(scales > 0, scales, 1.0)


def _bounded_step(
    hessian: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray, is_weight: np.ndarray, spare: float
) -> np.ndarray:
    """A Newton step with low ≤ step ≤ high that adds at most `spare` mass. Unknowns that hit a limit stay there."""
    pushed_out = ((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0))
    free = (low < high) & ~pushed_out
    step = np.zeros_like(gradient)
    while free.any():
        step[free] = 0
        rows = hessian[free]
        sides = np.column_stack([-gradient[free] - rows @ step, is_weight[free]])
        try:
            newton, per_multiplier = np.linalg.solve(rows[:, free], sides).T
        except np.linalg.LinAlgError:
            return np.zeros_like(step)  # no decrease, so the caller damps more
        step[free] = newton
        excess = step[is_weight].sum() - spare
        if excess > 0 and is_weight[free].any():
            step[free] -= per_multiplier * excess / per_multiplier[is_weight[free]].sum()
        outside = (step < low) | (step > high)
        if not outside.any():
            break
        step = np.clip(step, low, high)
        free &= ~outside
    return step
