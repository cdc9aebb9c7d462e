"""The weight step: the convex problem over the weights of a fixed support."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from .losses import Problem, SquaredLoss

_NEWTON_STEPS = 100
_HALVINGS = 40


def best_weights(atoms: np.ndarray, weights: np.ndarray, problem: Problem) -> np.ndarray:
    """Minimise loss(weights @ atoms) within the mass bound by projected Newton steps, from feasible weights."""
    loss = problem.loss
    value = loss.value(weights @ atoms)
    for _ in range(_NEWTON_STEPS):
        prediction = weights @ atoms
        gradient = atoms @ loss.gradient(prediction)
        goal = newton_point(loss.curvature(prediction, atoms), gradient, weights, problem)
        slope = gradient @ (goal - weights)
        for fraction in 0.5 ** np.arange(_HALVINGS):
            trial = goal if fraction == 1 else weights + fraction * (goal - weights)
            trial_value = loss.value(trial @ atoms)
            if trial_value <= value + 1e-4 * fraction * min(slope, 0) + 1e-15 * abs(value):
                break
        else:
            break
        weights, decrease, value = trial, value - trial_value, trial_value
        if decrease <= 1e-13 * abs(value) or (type(loss) is SquaredLoss and fraction == 1):
            break
    return caratheodory(atoms, weights)


def newton_point(hessian: np.ndarray, gradient: np.ndarray, weights: np.ndarray, problem: Problem) -> np.ndarray:
    """The feasible w that minimises gᵀ(w − weights) + ½ (w − weights)ᵀ H (w − weights)."""
    diagonal = np.diag(hessian)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, max(diagonal.max(), 0) or 1.0))
    eigenvalues, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    roots = np.sqrt(np.maximum(eigenvalues, 1e-13))  # coincident sources make H singular
    # With H = RᵀR the quadratic is ½ ‖R w − (R weights − R⁻ᵀ g)‖², up to a constant.
    factor = roots[:, None] * vectors.T * scale
    target = factor @ weights - vectors.T @ (gradient / scale) / roots
    if not problem.signed:
        return _bounded_nnls(factor, target, problem.tau)
    positive, negative = np.split(_bounded_nnls(np.hstack([factor, -factor]), target, problem.tau), 2)
    return positive - negative


def _bounded_nnls(matrix: np.ndarray, target: np.ndarray, tau: float) -> np.ndarray:
    """Minimise ‖A w − b‖ over w ≥ 0, Σ w ≤ τ."""
    weights = _nnls(matrix, target)
    if weights.sum() <= tau:
        return weights
    # The bound holds with equality, so A w − b = Σ (wᵢ/τ)(τ aᵢ − b) is the least-norm point of a polytope.
    # Minimising ‖P u‖² + (Σ u − 1)² over u ≥ 0 gives a multiple of its coordinates.
    vertices = tau * matrix - target[:, None]
    vertices /= np.linalg.norm(vertices, axis=0).min() or 1.0
    shares = _nnls(np.vstack([vertices, np.ones(len(weights))]), np.append(np.zeros(len(target)), 1.0))
    return tau * shares / shares.sum()


def _nnls(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(matrix, axis=0)
    size = np.linalg.norm(target) or 1.0
    return nnls(matrix / norms, target / size, maxiter=100 * len(norms))[0] * size / norms


def caratheodory(atoms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights with the same prediction and mass, of which at most d + 1 are not zero (the paper's Lemma 1)."""
    signs, sizes = np.sign(weights), np.abs(weights)
    while len(support := np.flatnonzero(sizes)) > atoms.shape[1] + 1:
        system = np.vstack([atoms[support].T * signs[support], np.ones(len(support))])
        null = np.linalg.svd(system)[2][-1]  # sums to zero, so some entry is positive
        room = np.divide(sizes[support], null, out=np.full(len(null), np.inf), where=null > 0)
        sizes[support] = np.maximum(sizes[support] - room.min() * null, 0)
        sizes[support[room.argmin()]] = 0
    return signs * sizes
