"""Keep the rows within given ranges."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.tables.columns import parse_name
from ..io.text.numerals import parse_number
from .beads import Beads, locate_beads
from .points import numbers
from .ranges import EXAMPLES, Range, parse_range

_MAX_LISTED = 12


def filter_rows(table: pd.DataFrame, ranges: Mapping[str, object]) -> pd.DataFrame:
    """The rows, in their order, within every range: {"photons": (500, None), "uncertainty": "<25"}.

    A column of text takes one value, in any letter case: {"channel": "Cy5"}. A column may be named without its unit.
    An empty cell is in no range.
    """
    return filter_with(table, [parse_range(column, value) for column, value in ranges.items()])[0]


def filter_with(table: pd.DataFrame, ranges: Iterable[Range]) -> tuple[pd.DataFrame, list[str]]:
    """The rows kept, and a line for each range on how many rows fail it."""
    kept, lines = np.ones(len(table), bool), []
    for limits in ranges:
        name = find_column(table.columns, limits.column)
        inside = _inside(table, name, limits)
        kept &= inside
        lines.append(f"{len(table) - inside.sum():,} fail {replace(limits, column=name).text()}")
    return table[kept].reset_index(drop=True), lines


def remove_beads(table: pd.DataFrame) -> pd.DataFrame:
    """The rows, in their order, that lie neither on a bead nor within 200 nm of one while it shines."""
    return without_beads(table, locate_beads(table))


def without_beads(table: pd.DataFrame, beads: Beads) -> pd.DataFrame:
    return table[~beads.covered].reset_index(drop=True)


def _inside(table: pd.DataFrame, name: str, limits: Range) -> np.ndarray:
    if limits.label is not None or _holds_text(table[name]):
        return _labelled(table[name], name, limits)
    values, low, high = numbers(table, name), limits.low, limits.high
    if table[name].dtype == np.float32:  # or 0.1 would lie outside ..0.1
        with np.errstate(over="ignore"):
            low, high = float(np.float32(low)), float(np.float32(high))
    if limits.strict:
        return values > low if np.isfinite(limits.low) else values < high
    return (values >= low) & (values <= high)


def _holds_text(column: pd.Series) -> bool:
    if column.dtype.kind in "biuf":
        return False
    return any(isinstance(cell, str) and parse_number(cell) is None for cell in column.dropna().unique())


def _labelled(column: pd.Series, name: str, limits: Range) -> np.ndarray:
    """The cells that say the label. One number is a label too, as in channel=561 beside 405/647."""
    if column.dtype.kind in "iuf":
        raise InputError(f"{limits.label!r} is not a plain number, as those of the column {name!r} are. {EXAMPLES}")
    labels = column.dropna().unique().tolist()
    listing = ", ".join(repr(str(label)[:30]) for label in labels[:_MAX_LISTED]) + ", …" * (len(labels) > _MAX_LISTED)
    if limits.label is not None:
        chosen = [label for label in labels if str(label).strip().casefold() == limits.label.casefold()]
    elif limits.low == limits.high:
        chosen = [label for label in labels if parse_number(str(label)) == limits.low]
    else:
        raise InputError(f"The column {name!r} holds text, which lies in no range. Give one of its values: {listing}.")
    if labels and not chosen:
        raise InputError(f"The column {name!r} holds no {limits.label or f'{limits.low:g}'!r}. Use one of: {listing}.")
    return column.isin(chosen).to_numpy()


def find_column(columns: Iterable[str], wanted: str) -> str:
    """The column that `wanted` names: in full, in other letter case, without its unit, or as other tools call it."""
    names = list(columns)
    if wanted in names:
        return wanted
    folded = wanted.casefold()
    matches = [name for name in names if folded in (str(name).casefold(), str(name).casefold().split(" [")[0])]
    if not matches and (asked := parse_name(wanted)):
        same = {name: found[1] for name in names if (found := parse_name(str(name))) and found[0] == asked[0]}
        matches = [name for name, unit in same.items() if asked[1] in (None, unit)]
        if same and not matches:
            raise InputError(f"The table has {next(iter(same))!r}, not {wanted!r}. Give the range in the table's unit.")
    if len(matches) != 1:
        problem = "several columns like" if matches else "no column"
        raise InputError(f"The table has {problem} {wanted!r}. Use one of: {', '.join(map(str, matches or names))}.")
    return matches[0]
