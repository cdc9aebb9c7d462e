"""A record of one input and one output, sampled at even steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .output import PathLike
from .text.column_choice import find_column, fold_name
from .text.reading import read_delimited

_INPUT_NAMES, _OUTPUT_NAMES = {"u", "input", "in"}, {"y", "output", "out"}
_TIME_NAMES = {"t", "time", "times", "k", "n", "sample", "step"}
_JITTER = 0.4  # of a time step: rounded or jittered stamps pass, and a missing sample does not


@dataclass(frozen=True, eq=False)
class Record:
    """`columns` says which of the file's columns became u and y."""

    u: np.ndarray
    y: np.ndarray
    dt: float
    columns: tuple[str, str]
    warnings: tuple[str, ...]


def read_record(
    path: PathLike, *, input_column: str | None = None, output_column: str | None = None, samples: int | None = None
) -> Record:
    """The columns are u, y, or t, u, y, unless their headings or the options say otherwise."""
    table = read_delimited(path)
    time, *signals = _choose_columns(table, path, input_column, output_column)
    if any(table[label].dtype.kind not in "if" for label in signals):
        table = read_delimited(path, must_be_number=lambda label: label in signals)  # names the line at fault
    if samples is not None and not 0 < samples <= len(table):
        raise InputError(f"samples is {samples:,}, and {path} has {len(table):,}. Give 1 to {len(table):,}.")
    if table.empty:
        raise InputError(f"{path} has no samples. Give a table with one sample a line.")
    u, y = (_signal(table[label].iloc[:samples], path) for label in signals)
    dt = 1.0 if time is None else _time_step(table[time].iloc[:samples], path)
    return Record(u, y, dt, (_shown(signals[0]), _shown(signals[1])), tuple(table.attrs.get("warnings", ())))


def _choose_columns(table: pd.DataFrame, path: PathLike, u_name: str | None, y_name: str | None) -> list[Any]:
    """The labels of t (or None), u and y."""

    def usual(names: set[str], taken: tuple[Any, ...]) -> Any:
        return next((label for label in table if fold_name(label) in names and label not in taken), None)

    u, y = (None if name is None else find_column(table, name, path) for name in (u_name, y_name))
    u = usual(_INPUT_NAMES, (y,)) if u is None else u
    y = usual(_OUTPUT_NAMES, (u,)) if y is None else y
    time = usual(_TIME_NAMES, (u, y))
    others = [label for label in table if label not in (time, u, y)]
    unnamed = [u, y].count(None)
    if unnamed and time is None and table.shape[1] == 3 and others[0] == table.columns[0]:
        time = others.pop(0)
    if unnamed and len(others) != unnamed:
        raise InputError(
            f"{path} has {table.shape[1]} columns, which are not u, y or t, u, y. "
            "Choose two with --input-column and --output-column."
        )
    if not unnamed and u == y:
        raise InputError(f"The input and the output are both {_shown(u)} of {path}. Choose two columns.")
    return [time, *(others.pop(0) if label is None else label for label in (u, y))]


def _signal(column: pd.Series, path: PathLike) -> np.ndarray:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if not np.isfinite(values).all():
        raise InputError(
            f"{path}: sample {np.isfinite(values).argmin() + 1:,} of {_shown(column.name)} is not a finite number. "
            "Fill the gap, or end before it with --samples."
        )
    return values


def _time_step(column: pd.Series, path: PathLike) -> float:
    if len(column) < 2 or pd.to_numeric(column, errors="coerce").isna().mean() > 0.5:  # dates or clock times
        return 1.0
    steps = np.diff(_signal(column, path))
    uneven = ~(np.abs(steps - np.median(steps)) < _JITTER * np.median(steps))
    if uneven.any():
        raise InputError(
            f"{path}: {_shown(column.name)} is taken as time, but is uneven at sample {uneven.argmax() + 2:,}. "
            "Resample the record or, if this is no time, give --input-column and --output-column."
        )
    return float(f"{steps.mean():.12g}")


def _shown(label: Any) -> str:
    return f"column {label!r}" if isinstance(label, str) else f"column {label + 1}"
