"""The names of the files that are written beside a table."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..io.tables.formats import SUFFIXES

RAW, PROCESSED = ".locs", ".processed"


def split_suffix(table: Path) -> tuple[str, str]:
    known = (suffix for suffixes in SUFFIXES.values() for suffix in suffixes if table.name.lower().endswith(suffix))
    cut = len(table.name) - len(next(known, table.suffix))
    return table.name[:cut], table.name[cut:]


def beside(table: Path, ending: str) -> Path:
    """stack.locs.csv and ".report.html" give stack.report.html."""
    table = table.resolve() if table.name in ("", "..") else table  # a folder of frames, given as . or ..
    return table.parent / (split_suffix(table)[0].removesuffix(RAW) + ending)


def processed_path(raw: Path) -> Path:
    return beside(raw, PROCESSED + split_suffix(raw)[1])


def trace_paths(corrected: Path) -> tuple[Path, Path]:
    """These keep the whole stem, so that no other table of the same movie is taken to be corrected."""
    stem = split_suffix(corrected)[0]
    return corrected.parent / f"{stem}.drift.csv", corrected.parent / f"{stem}.drift.png"


def raw_paths(table: Path) -> list[Path]:
    """The table itself and, if a config's steps made it, the names that its raw table may have."""
    stem, suffix = split_suffix(table)
    base = stem.removesuffix(PROCESSED)
    return [table] if base == stem else [table, table.parent / (base + RAW + suffix), table.parent / (base + suffix)]


def record_path(table: Path) -> Path:
    """Where `adcg localize` leaves the record of its run."""
    return _with_ending(table, ".run.yaml")


def history_path(table: Path) -> Path:
    return _with_ending(table, ".history.yaml")


def _with_ending(table: Path, ending: str) -> Path:
    """Any suffix but .csv is kept, so that two formats of one table each have their own file."""
    return table.with_name((table.stem if table.suffix.lower() == ".csv" else table.name) + ending)


def table_names(tables: Sequence[Path]) -> list[str]:
    """What a legend calls them: their stems or, if those do not tell them apart, their paths."""
    stems = [split_suffix(table)[0].removesuffix(RAW) for table in tables]
    return stems if len(set(stems)) == len(stems) else list(map(str, tables))
