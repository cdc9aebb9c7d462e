"""The masking operator M of a set of observed entries, applied on several threads."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...lanes import LANES
from . import kernels
from .kernels import Rows

T = TypeVar("T")

# The split into blocks depends on the data alone, so the number of threads cannot change a sum's rounding.
_MAX_BLOCKS = 16
_MIN_BLOCK_ENTRIES = 500_000
_CHUNK_ENTRIES = 8192  # a chunk's atoms stay in the cache until BLAS has multiplied them


class Pattern:
    """Entries sorted by row. `factors` always holds the left factor's rows above the right factor's."""

    def __init__(self, row_counts: np.ndarray, columns: np.ndarray, n_columns: int, *, threads: int = 1) -> None:
        self.n_rows, self.n_columns, self.n_entries = len(row_counts), n_columns, len(columns)
        self.counts = np.append(row_counts, _counts(columns, n_columns))
        self._threads = threads
        whole = Rows(
            np.append(0, np.cumsum(row_counts)), columns.astype(np.int32, copy=False).view(np.uint32), 0, self.n_rows
        )
        self._blocks = _split(whole, min(_MAX_BLOCKS, self.n_entries // _MIN_BLOCK_ENTRIES))

    def predict(self, factors: np.ndarray) -> np.ndarray:
        """M(left rightᵀ)."""
        out = np.empty(self.n_entries, np.float32)
        halves = self._halves(factors)
        self._map(lambda rows: kernels.predict(rows, *halves, out))
        return out

    def normal_product(self, values: np.ndarray, v: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """G v and Gᵀ diag(w) G v for G = M*(values)."""
        v, gv = v.astype(np.float32), np.empty(self.n_rows, np.float32)

        def run(rows: Rows) -> np.ndarray:
            part = np.zeros(self.n_columns, np.float32)
            kernels.normal_product(rows, values, v, w, gv, part)
            return part

        return gv, np.sum(self._map(run), axis=0, dtype=float)

    def gradient(self, target: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """The derivative of ½ ‖M(left rightᵀ) − target‖² by `factors`."""
        left, right = self._halves(factors)
        by_left, rank = _aligned_zeros(*left.shape), factors.shape[1]

        def run(rows: Rows) -> np.ndarray:
            part = _aligned_zeros(*right.shape)
            kernels.factor_gradients(rows, target, left, right, by_left, part)
            return part

        by_right = reduce(np.add, self._map(run))
        return np.vstack([by_left[:, :rank], by_right[:, :rank]])

    def line_gram(self, target: np.ndarray, factors: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The inner products among (r, a, b, target), where r + t a + t² b is the residual along `direction`."""
        halves = *self._halves(factors), *self._halves(direction)
        return np.sum(self._map(lambda rows: kernels.line_gram(rows, target, *halves)), axis=0)

    def atom_gram(self, target: np.ndarray, factors: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian and the gradient of the loss by the weights, where each column of `factors` is one atom."""
        arguments, rank = (target, *self._halves(factors), _padded(weights[None], LANES)), len(weights)
        width = arguments[2].shape[1]

        def run(block: Rows) -> np.ndarray:
            products = np.zeros((width + 1, width))
            chunks = _split(block, _size(block) // _CHUNK_ENTRIES)
            room = _aligned_zeros(max(map(_size, chunks)), width)
            for rows in chunks:
                atoms, residual = room[: _size(rows)], np.empty(_size(rows), np.float32)
                kernels.atom_values(rows, *arguments, atoms, residual)
                products[:-1] += atoms.T @ atoms
                products[-1] += residual @ atoms
            return products

        products = np.sum(self._map(run), axis=0)
        return products[:rank, :rank], products[-1, :rank]

    def bias_sweep(self, values: np.ndarray, ridge: float, biases: np.ndarray) -> tuple[np.ndarray, float]:
        """Refit the rows' part of `biases` in place. What they leave: its sum by columns, and its sum of squares."""

        def run(rows: Rows) -> tuple[np.ndarray, float]:
            sums = np.zeros(self.n_columns)
            return sums, kernels.bias_sweep(rows, values, ridge, biases[: self.n_rows], biases[self.n_rows :], sums)

        sums, squares = zip(*self._map(run), strict=True)
        return np.sum(sums, axis=0), sum(squares)

    def _halves(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _padded(factors[: self.n_rows], LANES), _padded(factors[self.n_rows :], LANES // 2)

    def _map(self, run: Callable[[Rows], T]) -> list[T]:
        if min(self._threads, len(self._blocks)) == 1:
            return [run(rows) for rows in self._blocks]
        with ThreadPoolExecutor(self._threads) as pool:
            return list(pool.map(run, self._blocks))


def sorted_entries(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, used: np.ndarray, shape: tuple[int, int], threads: int
) -> tuple[Pattern, np.ndarray]:
    """The pattern of the `used` entries, and their values in its order, in float32."""
    counts = _counts(rows, shape[0]) - _counts(rows[~used], shape[0])
    sorted_columns, sorted_values = np.empty(counts.sum(), np.int32), np.empty(counts.sum(), np.float32)
    kernels.sort_by_row(rows, columns, values, used, np.cumsum(counts) - counts, sorted_columns, sorted_values)
    return Pattern(counts, sorted_columns, shape[1], threads=threads), sorted_values


def _padded(matrix: np.ndarray, multiple: int) -> np.ndarray:
    padded = _aligned_zeros(len(matrix), -(-matrix.shape[1] // multiple) * multiple)
    padded[:, : matrix.shape[1]] = matrix
    return padded


def _aligned_zeros(n_rows: int, width: int) -> np.ndarray:
    """Beginning at a 64-byte cache line, and with room after it for a vector that overhangs the last row."""
    spacious = np.zeros(n_rows * width + 16 + LANES, np.float32)
    skip = -spacious.ctypes.data % 64 // 4
    return spacious[skip : skip + n_rows * width].reshape(n_rows, width)


def _counts(indices: np.ndarray, size: int) -> np.ndarray:
    # In pieces, because bincount copies its input to int64.
    pieces = np.array_split(indices, 1 + len(indices) // 4_000_000)
    return np.sum([np.bincount(piece, minlength=size) for piece in pieces], axis=0)


def _size(rows: Rows) -> int:
    return int(rows.offsets[rows.stop] - rows.offsets[rows.start])


def _split(rows: Rows, parts: int) -> list[Rows]:
    """About `parts` runs of whole rows with about the same number of entries."""
    shares = rows.offsets[rows.start] + np.arange(1, parts) * _size(rows) // max(parts, 1)
    edges = np.unique([rows.start, *np.searchsorted(rows.offsets, shares), rows.stop]).tolist()
    return [Rows(rows.offsets, rows.columns, start, stop) for start, stop in pairwise(edges)]
