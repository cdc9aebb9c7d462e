"""Solving a window's normal equations by LDLᵀ elimination, a vector at a time."""

from __future__ import annotations

from ...simd import load, splat, store
from .jit import kernel
from .layout import LANES, ROW, Window

LEAST_PIVOT = 1e-5  # relative to the diagonal: below it float32 holds only rounding


@kernel
def eliminate(w: Window, size: int, damping: float) -> float:
    """Reduce the damped equations to triangular form. Return the decrease that their solution promises."""
    normal, factor = w.normal, w.factor
    for i in range(size):
        for j in range(i & -LANES, size + 1, LANES):
            store(factor, i * ROW + j, load(normal, i * ROW + j))
    promise = 0.0
    for k in range(size):
        diagonal = normal[k * (ROW + 1)]
        w.pivots[k] = w.free[k] / (max(factor[k * (ROW + 1)], LEAST_PIVOT * diagonal) + damping * diagonal)
        promise += 0.5 * factor[k * ROW + size] ** 2 * w.pivots[k]
        for j in range(k & -LANES, size + 1, LANES):
            line = load(factor, k * ROW + j) * w.pivots[k]
            for i in range(k + 1, min(size, j + LANES)):
                store(factor, i * ROW + j, load(factor, i * ROW + j) - line * factor[k * ROW + i])
    return promise


@kernel
def substitute(w: Window, size: int) -> None:
    """Put the solution in `step`."""
    factor, step = w.factor, w.step
    for k in range(size):
        step[k] = factor[k * ROW + size]
    for k in range(size - 1, -1, -1):
        known = step[k] * w.pivots[k]
        step[k] = known
        for i in range(k):
            step[i] -= factor[i * ROW + k] * known


@kernel
def invert_diagonal(w: Window, size: int) -> None:
    """Put the diagonal of the inverse in `step`: Σₖ (L⁻¹)ₖᵢ² / Dₖ."""
    factor, inverse = w.factor, w.inverse
    for j in range(0, size, LANES):
        for i in range(j, size):
            store(inverse, i * LANES, 0.0)
            if i < j + LANES:
                inverse[i * LANES + i - j] = 1.0
        diagonal = splat(0.0)
        for k in range(j, size):
            line = load(inverse, k * LANES) * w.pivots[k]
            diagonal += line * load(inverse, k * LANES)
            for i in range(k + 1, size):
                store(inverse, i * LANES, load(inverse, i * LANES) - line * factor[k * ROW + i])
        store(w.step, j, diagonal)
