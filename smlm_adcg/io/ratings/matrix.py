"""The observed entries of a matrix whose rows and columns have ids of any kind."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...errors import InputError

_WHOLE_WITH_POINT = re.compile(r"(-?[0-9]+)\.0+")
_ENTRIES_AT_ONCE = 4_000_000
_LARGEST_VALUE = 1e30  # leaves room for sums in float32


@dataclass(frozen=True, eq=False)
class Ratings:
    """Entry e lies in row `row_ids[rows[e]]` and column `column_ids[columns[e]]`. Build one with `from_entries`.

    Ids are distinct strings, and `rows` and `columns` are int32. `values` is None for pairs to be predicted.
    """

    row_ids: np.ndarray
    column_ids: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray | None
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_entries(cls, rows: ArrayLike, columns: ArrayLike, values: ArrayLike | None = None) -> Ratings:
        """From one row id, one column id and one value for each entry. The ids 7, 7.0 and "7" are the same."""
        (row_codes, row_ids), (column_codes, column_ids) = _coded(rows), _coded(columns)
        numbers = None if values is None else _numbers(values)
        if len(row_codes) != len(column_codes) or (numbers is not None and numbers.shape != row_codes.shape):
            raise InputError("The rows, columns and values differ in length. Give one of each for every entry.")
        if not len(row_codes):
            raise InputError("There are no entries. Give at least one (row, column, value).")
        return cls(row_ids, column_ids, row_codes, column_codes, numbers)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_ids), len(self.column_ids)

    def known_values(self) -> np.ndarray:
        if self.values is None:
            raise InputError("These entries have no values. Give (row, column, value) to train or to test.")
        return self.values

    def select(self, which: np.ndarray) -> Ratings:
        """Some of the entries, with all of the ids."""
        values = None if self.values is None else self.values[which]
        return replace(self, rows=self.rows[which], columns=self.columns[which], values=values)

    def also_in(self, other: Ratings) -> np.ndarray:
        """For each entry, whether `other` has one in the same place."""
        rows = pd.Index(self.row_ids).get_indexer(other.row_ids)[other.rows]
        columns = pd.Index(self.column_ids).get_indexer(other.column_ids)[other.columns]
        wanted = np.append(np.sort(self._keys(rows, columns)[(rows >= 0) & (columns >= 0)]), np.iinfo(np.int64).max)
        found = np.empty(len(self), bool)
        for start in range(0, len(self), _ENTRIES_AT_ONCE):
            part = slice(start, start + _ENTRIES_AT_ONCE)
            keys = self._keys(self.rows[part], self.columns[part])
            found[part] = wanted[np.searchsorted(wanted, keys)] == keys
        return found

    def count_repeats(self) -> int:
        """How many entries share their place with an earlier one."""
        keys = self._keys(self.rows, self.columns)
        keys.sort()
        return int((keys[1:] == keys[:-1]).sum())

    def _keys(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return columns * np.int64(len(self.row_ids)) + rows


def _coded(ids: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's index among the distinct ids, and those ids as text."""
    ids = np.ravel(ids)
    codes = np.empty(len(ids), np.int32)
    distinct = pd.Index(pd.unique(ids))
    for start in range(0, len(ids), _ENTRIES_AT_ONCE):
        codes[start : start + _ENTRIES_AT_ONCE] = distinct.get_indexer(ids[start : start + _ENTRIES_AT_ONCE])
    if distinct.hasnans:
        raise InputError(f"Entry {pd.isna(ids).argmax() + 1:,} has no id. Fill it in, or remove that entry.")
    merged, texts = pd.factorize(np.array([_id_text(one) for one in distinct], dtype=object))
    return codes if len(texts) == len(distinct) else merged.astype(np.int32)[codes], texts.astype(str)


def _id_text(one: object) -> str:
    text = unicodedata.normalize("NFC", str(one)).replace("\xa0", " ")  # spellings that look the same
    whole = _WHOLE_WITH_POINT.fullmatch(text)  # a table that passed through floating point spells 7 as 7.0
    return whole[1] if whole else text


def _numbers(values: ArrayLike) -> np.ndarray:
    numbers = np.ravel(values)
    numbers = numbers if numbers.dtype == np.float32 else numbers.astype(float)
    usable = np.abs(numbers) <= _LARGEST_VALUE
    if not usable.all():
        first = usable.argmin()
        raise InputError(f"Entry {first + 1:,} has the value {numbers[first]}. Correct it, or remove that entry.")
    return numbers
