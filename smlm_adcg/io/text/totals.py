"""Closing rows of totals whose label stands in a column of text, so that they parse as data."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

SUMMARY_WORD = re.compile(r"(?i)(grand |sub)?(totals?|sum|mean|average|median|count)\W*")
_MAX_ROWS = 10


def without_totals(table: pd.DataFrame, label_columns: list[Any], where: object) -> pd.DataFrame:
    """What is left out is said in `attrs["warnings"]`."""
    end = len(table)
    while end > max(len(table) - _MAX_ROWS, 1) and any(_is_total(table, name, end - 1) for name in label_columns):
        end -= 1
    if end == len(table):
        return table
    first = ", ".join(map(str, table[label_columns].iloc[end].dropna()))
    remark = f"{where}: from the row {first!r} on is a footer of totals, and is left out."
    kept = table.iloc[:end].copy()
    kept.attrs["warnings"] = (*table.attrs.get("warnings", ()), remark)
    return kept


def _is_total(table: pd.DataFrame, label_column: Any, row: int) -> bool:
    """Its label is a new word. That is one such as Total, or follows numbered rows, or stands beside sums."""
    labels = table[label_column]
    word = labels.iloc[row]
    if not (isinstance(word, str) and word[:1].isalpha()):
        return False
    above = [str(name) for name in labels.iloc[:row].dropna().unique()]
    if word in above:
        return False
    words = [name for name in above if not name.isdecimal()]
    recent = set(labels.iloc[max(row - _MAX_ROWS, 0) : row])
    numbered = len(words) < len(above) - len(words) and recent.issuperset(words) and len(above) > _MAX_ROWS
    return numbered or bool(SUMMARY_WORD.fullmatch(word)) or _holds_sums(table, row)


def _holds_sums(table: pd.DataFrame, row: int) -> bool:
    """Whether it has several numbers besides 0, and each is the sum of those above it."""
    columns = [column for _, column in table.select_dtypes("number").items() if abs(column.iloc[row]) > 0]
    are_sums = (np.isclose(column.iloc[row], column.iloc[:row].sum(), rtol=1e-4) for column in columns)
    return row > 1 and len(columns) > 1 and all(are_sums)
