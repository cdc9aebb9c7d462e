"""Writing ThunderSTORM's CSV and the SMLM challenge's."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ..output import atomic_path
from ..text.quoting import quote
from .columns import FRAME, ID, QUANTITIES, Z, column_name
from .csv_text import csv_header, csv_rows
from .formats import Batch

_CHALLENGE = {column_name(name): kind.challenge for name, kind in QUANTITIES.items() if kind.challenge}


def write_thunderstorm(batches: Iterable[Batch], path: Path) -> list[str]:
    """The columns as they are. Returns warnings."""
    unreadable = 0
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        for index, batch in enumerate(batches):
            file.write(b"" if index else csv_header(batch))
            file.write(csv_rows(batch))
            unreadable += int(np.count_nonzero(not_finite(batch.values())))
    return [f"{path}: {unreadable} rows hold nan or inf. ThunderSTORM skips such rows."] if unreadable else []


def not_finite(columns: Iterable[np.ndarray]) -> np.ndarray:
    """Which rows hold NaN or infinity."""
    return np.logical_or.reduce([~np.isfinite(values) for values in columns if values.dtype.kind == "f"])


def write_challenge(batches: Iterable[Batch], path: Path) -> list[str]:
    """The challenge's columns first, since its tools go by position, and then the others."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        for index, batch in enumerate(_in_challenge_order(batches)):
            if not index:
                file.write((",".join(_CHALLENGE.get(name) or quote(name) for name in batch) + "\n").encode())
            file.write(csv_rows(batch))
    return []


def _in_challenge_order(batches: Iterable[Batch]) -> Iterator[Batch]:
    written = 0
    for batch in batches:
        count = len(next(iter(batch.values())))
        full = {ID: written + 1 + np.arange(count), FRAME: np.ones(count, int), Z: np.zeros(count), **batch}
        yield {name: full[name] for name in (*_CHALLENGE, *full) if name in full}
        written += count
