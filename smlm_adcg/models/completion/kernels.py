"""Compiled passes over the observed entries of rows `start` to `stop`, which are stored row by row.

The compiler does not vectorise loops as short as a rank, so the vectors are explicit. `left` and `right` are float32
factors with one row for each row and each column of the matrix. `left` is padded with zeros to whole vectors. `right`
is read at random and should stay in the cache, so it is padded to half vectors: what overhangs meets `left`'s zeros.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import extending, types
from numba.core import cgutils

from ...compiled import compiled
from ...lanes import LANES
from ...simd import load, splat, store, total


class Rows(NamedTuple):
    """Row i holds entries offsets[i] to offsets[i + 1]."""

    offsets: np.ndarray
    columns: np.ndarray
    start: int
    stop: int


_kernel = partial(compiled, fastmath=True)
_intrinsic: Any = extending.intrinsic  # its type hints count the typing context as an argument


@_intrinsic
def _row(typing: Any, matrix: Any, index: Any) -> Any:
    """A pointer to matrix[index, 0], unchecked."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        array, first = context.make_array(matrix)(context, builder, args[0]), context.get_constant(types.intp, 0)
        return cgutils.get_item_pointer(context, builder, matrix, array, [args[1], first])

    return types.CPointer(types.float32)(types.float32[:, ::1], types.intp), generate


@_kernel
def _entries(rows: Rows, i: int) -> range:
    # Unsigned indices spare numba a test for negative ones at every access.
    return range(np.uint64(rows.offsets[i]), np.uint64(rows.offsets[i + 1]))


@_kernel
def _dot(left: np.ndarray, i: int, right: np.ndarray, j: int) -> np.float32:
    sums = splat(0)
    for k in range(0, left.shape[1], LANES):
        sums = sums + load(_row(left, i), k) * load(_row(right, j), k)
    return total(sums)


@_kernel
def predict(rows: Rows, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for i in range(rows.start, rows.stop):
        for e in _entries(rows, i):
            out[e] = _dot(left, i, right, rows.columns[e])


@_kernel
def normal_product(
    rows: Rows, values: np.ndarray, v: np.ndarray, w: np.ndarray, gv: np.ndarray, gtgv: np.ndarray
) -> None:
    """G v and Gᵀ diag(w) G v in one pass, for the sparse matrix G of `values`."""
    for i in range(rows.start, rows.stop):
        product = np.float32(0)
        for e in _entries(rows, i):
            product += values[e] * v[rows.columns[e]]
        gv[i] = product
        product *= w[i]
        for e in _entries(rows, i):
            gtgv[rows.columns[e]] += values[e] * product


@_kernel
def factor_gradients(
    rows: Rows, target: np.ndarray, left: np.ndarray, right: np.ndarray, by_left: np.ndarray, by_right: np.ndarray
) -> None:
    """Add the derivatives of ½ ‖M(left rightᵀ) − target‖²."""
    for i in range(rows.start, rows.stop):
        for e in _entries(rows, i):
            j = rows.columns[e]
            residual = splat(_dot(left, i, right, j) - target[e])
            for k in range(0, left.shape[1], LANES):
                store(_row(by_left, i), k, load(_row(by_left, i), k) + residual * load(_row(right, j), k))
                store(_row(by_right, j), k, load(_row(by_right, j), k) + residual * load(_row(left, i), k))


@_kernel
def line_gram(
    rows: Rows, target: np.ndarray, left: np.ndarray, right: np.ndarray, d_left: np.ndarray, d_right: np.ndarray
) -> np.ndarray:
    """The inner products among (r, a, b, y), where r + t a + t² b is the residual at a step t and y is the target."""
    rr = ra = rb = ry = aa = ab = ay = bb = by = yy = 0.0
    for i in range(rows.start, rows.stop):
        for e in _entries(rows, i):
            j = rows.columns[e]
            constant = linear = square = splat(0)
            for k in range(0, left.shape[1], LANES):
                u, du, v, dv = (
                    load(_row(left, i), k),
                    load(_row(d_left, i), k),
                    load(_row(right, j), k),
                    load(_row(d_right, j), k),
                )
                constant, linear, square = constant + u * v, linear + u * dv + du * v, square + du * dv
            y, a, b = np.float64(target[e]), np.float64(total(linear)), np.float64(total(square))
            r = total(constant) - y
            rr, ra, rb, ry, aa = rr + r * r, ra + r * a, rb + r * b, ry + r * y, aa + a * a
            ab, ay, bb, by, yy = ab + a * b, ay + a * y, bb + b * b, by + b * y, yy + y * y
    return np.array(((rr, ra, rb, ry), (ra, aa, ab, ay), (rb, ab, bb, by), (ry, ay, by, yy)))


@_kernel
def atom_values(
    rows: Rows,
    target: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    weights: np.ndarray,
    atoms: np.ndarray,
    residual: np.ndarray,
) -> None:
    """Write each atom's value, and the residual under `weights` (one row), for each entry."""
    first, by_atom = np.uint64(rows.offsets[rows.start]), _row(weights, 0)
    for i in range(rows.start, rows.stop):
        u = _row(left, i)
        for e in _entries(rows, i):
            v, out, prediction = _row(right, rows.columns[e]), _row(atoms, e - first), splat(0)
            for k in range(0, left.shape[1], LANES):
                values = load(u, k) * load(v, k)
                store(out, k, values)
                prediction += load(by_atom, k) * values
            residual[e - first] = total(prediction) - target[e]


@_kernel
def sort_by_row(
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    used: np.ndarray,
    places: np.ndarray,
    sorted_columns: np.ndarray,
    sorted_values: np.ndarray,
) -> None:
    """A counting sort of the `used` entries. `places` comes in as each row's offset."""
    for e in range(len(rows)):
        if used[e]:
            place = places[rows[e]]
            sorted_columns[place], sorted_values[place] = columns[e], values[e]
            places[rows[e]] = place + 1


@_kernel
def bias_sweep(
    rows: Rows, values: np.ndarray, ridge: float, row_biases: np.ndarray, column_biases: np.ndarray, sums: np.ndarray
) -> float:
    """Refit the row biases. Add what they leave to the columns' `sums`, and return its sum of squares."""
    squares = 0.0
    for i in range(rows.start, rows.stop):
        left_over = 0.0
        for e in _entries(rows, i):
            left_over += values[e] - column_biases[rows.columns[e]]
        bias = row_biases[i] = left_over / (rows.offsets[i + 1] - rows.offsets[i] + ridge)
        for e in _entries(rows, i):
            sums[rows.columns[e]] += values[e] - bias
            squares += (values[e] - bias) ** 2
    return squares
