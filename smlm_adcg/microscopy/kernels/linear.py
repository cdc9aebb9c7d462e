"""Solving a window's normal equations by LDLᵀ elimination, a vector at a time."""

from __future__ import annotations

from ...simd import load, splat, store
from .jit import kernel
from .layout.fit import Equations
from .layout.sizes import LANES, ROW_LENGTH

LEAST_PIVOT = 1e-5  # relative to the diagonal: below it float32 holds only rounding


@kernel
def eliminate(system: Equations, size: int, damping: float) -> float:
    """Reduce the damped equations to triangular form. Return the decrease that their solution promises."""
    normal, factor = system.normal, system.factor
    for i in range(size):
        for j in range(i & -LANES, size + 1, LANES):
            store(factor, i * ROW_LENGTH + j, load(normal, i * ROW_LENGTH + j))
    promise = 0.0
    for k in range(size):
        diagonal = normal[k * (ROW_LENGTH + 1)]
        system.pivots[k] = system.free[k] / (
            max(factor[k * (ROW_LENGTH + 1)], LEAST_PIVOT * diagonal) + damping * diagonal
        )
        promise += 0.5 * factor[k * ROW_LENGTH + size] ** 2 * system.pivots[k]
        for j in range(k & -LANES, size + 1, LANES):
            line = load(factor, k * ROW_LENGTH + j) * system.pivots[k]
            for i in range(k + 1, min(size, j + LANES)):
                store(factor, i * ROW_LENGTH + j, load(factor, i * ROW_LENGTH + j) - line * factor[k * ROW_LENGTH + i])
    return promise


@kernel
def substitute(system: Equations, size: int) -> None:
    """Put the solution in `step`."""
    factor, step = system.factor, system.step
    for k in range(size):
        step[k] = factor[k * ROW_LENGTH + size]
    for k in range(size - 1, -1, -1):
        known = step[k] * system.pivots[k]
        step[k] = known
        for i in range(k):
            step[i] -= factor[i * ROW_LENGTH + k] * known


@kernel
def invert_diagonal(system: Equations, size: int) -> None:
    """Put the diagonal of the inverse in `variances`: Σₖ (L⁻¹)ₖᵢ² / Dₖ."""
    factor, inverse = system.factor, system.inverse
    for j in range(0, size, LANES):
        for i in range(j, size):
            store(inverse, i * LANES, 0.0)
            if i < j + LANES:
                inverse[i * LANES + i - j] = 1.0
        diagonal = splat(0.0)
        for k in range(j, size):
            line = load(inverse, k * LANES) * system.pivots[k]
            diagonal += line * load(inverse, k * LANES)
            for i in range(k + 1, size):
                store(inverse, i * LANES, load(inverse, i * LANES) - line * factor[k * ROW_LENGTH + i])
        store(system.variances, j, diagonal)
