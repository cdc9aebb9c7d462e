"""A folder with one CSV a frame, as the SMLM challenge gives its truth."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ....errors import InputError
from ...names import files_in
from ...text.encoding import read_head, read_text
from ..columns import FRAME, parse_name
from .standard import warn
from .text import read_columns

_MAX_FRAME_FILE_BYTES = 64 << 20


def read_folder(folder: Path, encoding: str | None) -> pd.DataFrame:
    """The CSV files whose names differ only in a number, which is the frame if they have no such column."""
    files = files_in(folder, (".csv",))
    patterns = {file: re.sub(r"[0-9]+(?=[^0-9]*$)", "\0", Path(file).stem.casefold()) for file in files}
    numbered = Counter(pattern for pattern in patterns.values() if "\0" in pattern).most_common(2)
    if not numbered or (len(numbered) > 1 and numbered[1][1] > 1) or (numbered[0][1] == 1 < len(files)):
        raise InputError(f"{folder} is not a folder with one CSV a frame (00001.csv, 00002.csv …). Name a table.")
    frames = [file for file in files if patterns[file] == numbered[0][0]]
    table = _read_together(frames, folder) if encoding is None else None
    if table is None:
        table = _read_apart(frames, folder, encoding)
    if (n_frames := _count_frames(table)) > len(frames):  # such as the tables of several movies
        raise InputError(
            f"{folder} is not a folder with one CSV a frame: {len(frames):,} files like {Path(frames[0]).name} hold "
            f"{n_frames:,} frames. Name one table. To join shards, use adcg merge."
        )
    if others := [Path(file).name for file in files if patterns[file] != numbered[0][0]]:
        warn(table, f"{folder}: not named like the frames' files, and left out: {', '.join(others[:5])}.")
    return table


def _has_frames(table: pd.DataFrame) -> bool:
    return any(parse_name(str(name)) == (FRAME, None) for name in table.columns)


def _count_frames(table: pd.DataFrame) -> int:
    return max((table[name].nunique() for name in table.columns if parse_name(str(name)) == (FRAME, None)), default=0)


def _read_together(files: list[str], folder: Path) -> pd.DataFrame | None:
    """Thousands of files with one header are parsed as one text. None where that will not do."""
    with suppress(InputError):
        parts = [read_text(Path(file), _MAX_FRAME_FILE_BYTES).partition("\n") for file in files]
        headers = {header for header, _, _ in parts if header.strip()}
        if len(headers) == 1 and "frame" in (header := headers.pop()).lower():
            table = read_columns(folder, None, "\n".join([header, *(rows for _, _, rows in parts)]).encode())
            return table if _has_frames(table) else None
    return None


def _read_apart(files: list[str], folder: Path, encoding: str | None) -> pd.DataFrame:
    numbers = [int(re.findall("[0-9]+", Path(file).stem)[-1]) for file in files]
    tables: list[pd.DataFrame] = []
    for file, number in zip(files, numbers, strict=True):
        if read_head(Path(file), 64).strip():
            table = read_columns(file, encoding)
            if not _has_frames(table):
                table.insert(0, FRAME, number + (min(numbers) == 0))
            if tables and list(table.columns) != list(tables[0].columns):
                raise InputError(f"{file} has other columns than the files before it. Give all one header.")
            tables.append(table)
    if not tables:
        raise InputError(f"{folder} holds only empty files. Name a table.")
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
