"""A fitted model: its predictions, and its file."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...io.output import PathLike
from ...io.ratings.matrix import Ratings
from ..archive import damaged, read_arrays, write_arrays

_KIND = "completed matrix"
_ENTRIES_AT_ONCE = 65536


@dataclass(frozen=True, eq=False)
class CompletedMatrix:
    """Entry (i, j) is level + row_biases[i] + column_biases[j] + left[i] · right[j], clipped to `limits`.

    An id that was not in the training data adds neither a bias nor factors.
    """

    row_ids: np.ndarray
    column_ids: np.ndarray
    level: float
    row_biases: np.ndarray
    column_biases: np.ndarray
    left: np.ndarray
    right: np.ndarray
    limits: tuple[float, float]

    @property
    def rank(self) -> int:
        return self.left.shape[1]

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> np.ndarray:
        """The value at each pair of ids."""
        return self.predict_entries(Ratings.from_entries(rows, columns))

    def predict_entries(self, entries: Ratings) -> np.ndarray:
        return np.concatenate([self._at(rows, columns) for _, rows, columns in self._chunks(entries)])

    def rmse(self, test: Ratings) -> float:
        values = test.known_values()
        squares = sum(
            np.sum((self._at(rows, columns) - values[part]) ** 2) for part, rows, columns in self._chunks(test)
        )
        return float(np.sqrt(squares / len(test)))

    def count_unseen(self, entries: Ratings) -> int:
        """How many entries have a row or a column that was not in the training data."""
        return sum(int(((rows < 0) | (columns < 0)).sum()) for _, rows, columns in self._chunks(entries))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write .npz, or .json for a small model."""
        write_arrays(path, _KIND, vars(self), overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> CompletedMatrix:
        arrays = read_arrays(path, _KIND, {field.name: str if "ids" in field.name else float for field in fields(cls)})
        row_ids, column_ids, level, row_biases, column_biases, left, right, limits = arrays.values()
        n, m, rank = row_ids.size, column_ids.size, left.shape[1:2]
        shapes = [(n,), (m,), (), (n,), (m,), (n, *rank), (m, *rank), (2,)]
        distinct = len(np.unique(row_ids)) == n > 0 and len(np.unique(column_ids)) == m > 0
        if [array.shape for array in arrays.values()] != shapes or not rank or not distinct:
            raise damaged(path, _KIND)
        return cls(row_ids, column_ids, float(level), row_biases, column_biases, left, right, (limits[0], limits[1]))

    def _chunks(self, entries: Ratings) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Parts of the entries, with their rows and columns in this model; −1 for a new id."""
        rows, columns = _find(self.row_ids, entries.row_ids), _find(self.column_ids, entries.column_ids)
        for start in range(0, len(entries), _ENTRIES_AT_ONCE):
            part = slice(start, start + _ENTRIES_AT_ONCE)
            yield part, rows[entries.rows[part]], columns[entries.columns[part]]

    def _at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        biases = self.row_biases[rows] * (rows >= 0) + self.column_biases[columns] * (columns >= 0)
        products = np.einsum("ek,ek->e", self.left.take(rows, axis=0), self.right.take(columns, axis=0), dtype=float)
        return np.clip(self.level + biases + products * ((rows >= 0) & (columns >= 0)), *self.limits)


def _find(known: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Each id's place in `known`, or −1."""
    return np.arange(len(ids)) if ids is known else pd.Index(known).get_indexer(ids)
