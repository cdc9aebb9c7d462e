"""The one reader of text tables, as people and spreadsheets save them."""

from __future__ import annotations

import codecs
import io
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np
import pandas as pd

from ...errors import InputError
from ..output import PathLike
from .encoding import LEGACY, LEGACY_FALLBACK, UTF8, detect_encoding, read_head
from .layout import SPACES, TextLayout, find_layout
from .quoting import unguard
from .rows import BecameTextError, RowReader

_HEAD_BYTES = 1 << 18
_HEAD_LINES = 400
_BLOCK_CHARACTERS = 1 << 22
_MAX_LINES_IN_CELL = 1000
_NAN = ["", "nan", "NaN", "NA", "-nan", "NAN"]


def read_delimited(
    path: PathLike,
    *,
    text_columns: Collection[str | int] = (),
    must_be_number: Callable[[Any], bool] | None = None,
    encoding: str | None = None,
    content: bytes | None = None,
) -> pd.DataFrame:
    """A text table, in any usual encoding, delimiter and number style, with or without title lines and a header.

    Without a header the columns are named 0, 1, 2 and so on. A column of numbers becomes int64 or float64, with NaN
    for an empty cell; any other stays text, as do `text_columns` (names in any letter case, or positions from 0).
    Text in a column whose name passes `must_be_number` is refused with its line, and in the others 007 then stays
    text. `content` is read in place of the file. Remarks for the user are in `attrs["warnings"]`.
    """
    head = read_head(Path(path), _HEAD_BYTES) if content is None else content[:_HEAD_BYTES]
    if encoding is not None:
        _check_encoding(encoding)
    found = encoding or detect_encoding(head, Path(path))
    for errors in ("strict", LEGACY_FALLBACK) if encoding is None and found == UTF8 else ("strict",):
        try:
            table = _Table(path, content, found, errors, head).read(text_columns, must_be_number)
        except UnicodeError:
            continue
        if errors == LEGACY_FALLBACK and _has_foreign_letters(table):
            remark = (
                f"{path} is not UTF-8, and is read as {LEGACY}. If its letters come out wrong, see convert --encoding."
            )
            table.attrs["warnings"] = (*table.attrs.get("warnings", ()), remark)
        return table
    raise InputError(f"{path} is not valid {found.removesuffix('-sig')} text, or is cut short. Save it as UTF-8.")


def _check_encoding(encoding: str) -> None:
    try:
        io.TextIOWrapper(io.BytesIO(), encoding)
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Give one such as utf-8, cp1251 or shift_jis.") from None


def _has_foreign_letters(table: pd.DataFrame) -> bool:
    texts = [table.columns, *(table[name].dropna().unique() for name in table if table[name].dtype.kind not in "if")]
    return not all(str(text).replace("µ", "").isascii() for column in texts for text in column)


class _Table:
    def __init__(self, path: PathLike, content: bytes | None, codec: str, errors: str, head: bytes) -> None:
        self.path, self.content, self.codec, self.errors = path, content, codec, errors
        text = codecs.getincrementaldecoder(codec)(self.errors).decode(head).replace("\x1a", "").lstrip("\ufeff")
        lines = list(islice(io.StringIO(text, newline=None), _HEAD_LINES + 1))
        if len(lines) > _HEAD_LINES or len(head) == _HEAD_BYTES:
            lines.pop()
            if not lines:
                raise InputError(f"{path} has no line break in its first {_HEAD_BYTES >> 10} kB. Give a text table.")
        self.layout: TextLayout = find_layout(lines, path)

    def open_data(self) -> TextIO:
        binary: BinaryIO = open(self.path, "rb") if self.content is None else io.BytesIO(self.content)  # noqa: SIM115
        stream = io.TextIOWrapper(binary, self.codec, self.errors)
        for _ in range(self.layout.skip):
            stream.readline()
        return stream

    def read(self, text_columns: Collection[str | int], must_be_number: Callable[[Any], bool] | None) -> pd.DataFrame:
        layout = self.layout
        labels: list[Any] = layout.names or list(range(layout.width))
        wanted = {name.casefold() if isinstance(name, str) else name for name in text_columns}
        required = {i for i, label in enumerate(labels) if must_be_number and must_be_number(label)}
        text = set(layout.wordy) | (layout.padded if must_be_number else set())
        asked = {i for i, label in enumerate(labels) if i in wanted or str(label).casefold() in wanted}
        reader = RowReader(layout, self.path, text - required | asked, required)
        columns = self.columns(reader)
        table = pd.DataFrame(self.named(columns, labels, required), copy=False)
        if reader.warnings:
            table.attrs["warnings"] = tuple(dict.fromkeys(reader.warnings))
        return table

    def columns(self, reader: RowReader) -> list[np.ndarray]:
        while True:
            try:
                with self.open_data() as stream:
                    return _join(self.chunks(stream, reader), self.layout.width)
            except BecameTextError as column:
                reader.text.add(column.args[0])

    def chunks(self, stream: TextIO, reader: RowReader) -> Iterator[list[np.ndarray]]:
        """Block by block, so that one untidy line slows only its own block."""
        block, lines_before = _next_block(stream), self.layout.skip
        while block:
            following = _next_block(stream)
            yield _tidy_columns(block, self.layout, reader.text) or reader.read(block, lines_before, not following)
            block, lines_before = following, lines_before + block.count("\n")

    def named(self, columns: list[np.ndarray], labels: list[Any], required: set[int]) -> dict[Any, np.ndarray]:
        """Without the empty, nameless columns that spreadsheets leave."""
        headed = self.layout.names is not None
        kept = [i for i, column in enumerate(columns) if (headed and labels[i]) or not pd.isna(column).all()]
        if not headed:
            return dict(enumerate(map(_unguarded, columns[min(kept, default=0) : max(kept, default=0) + 1])))
        named: dict[Any, np.ndarray] = {}
        for index in kept:
            name = labels[index] or f"column {index + 1}"
            if name in named and index in required:
                raise InputError(f"{self.path} has two columns named {name!r}. Rename or remove one.")
            while name in named:
                name = f"{name} {index + 1}"
            named[name] = _unguarded(columns[index])
        return named


def _next_block(stream: TextIO) -> str:
    """Whole lines, ending outside quotes unless a quote seems never to close."""
    parts = [stream.read(_BLOCK_CHARACTERS) + stream.readline()]
    quotes = parts[0].count('"') if '"' in parts[0] else 0
    while quotes % 2 and parts[-1] and len(parts) < _MAX_LINES_IN_CELL:
        parts.append(stream.readline())
        quotes += parts[-1].count('"')
    return "".join(parts)


def _tidy_columns(block: str, layout: TextLayout, text: set[int]) -> list[np.ndarray] | None:
    """By pandas' C parser. None unless every row is full and every number plain."""
    delimiter = layout.delimiter
    if len(layout.marks) > 1 or delimiter in layout.marks or "\0" in block:
        return None
    if len(delimiter) > 1:
        if "\t" in block or '"' in block:
            return None
        block, delimiter = block.replace(delimiter, "\t"), "\t"
    data = block.encode()
    try:
        with warnings.catch_warnings(action="ignore"):
            chunk = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if delimiter == SPACES else delimiter,
                names=range(layout.width),
                index_col=False,
                dtype=dict.fromkeys(text, object),
                decimal=next(iter(layout.marks), "."),
                skipinitialspace=True,
                keep_default_na=False,
                na_values={i: [""] if i in text else _NAN for i in range(layout.width)},
                low_memory=False,
            )
    except (pd.errors.ParserError, pd.errors.EmptyDataError, OverflowError):
        return None
    columns = [chunk[index].to_numpy() for index in range(layout.width)]
    return columns if _is_tidy(columns, text, data, delimiter) else None


def _is_tidy(columns: list[np.ndarray], text: set[int], data: bytes, delimiter: str) -> bool:
    """pandas pads a short row, and may cut a long one, without a word. So the cells are counted."""
    numbers = [column for index, column in enumerate(columns) if index not in text]
    if not numbers or any(column.dtype.kind not in "if" for column in numbers):
        return False
    if np.isnan(numbers[0]).any() and np.isnan(numbers).all(axis=0).any():
        return False
    quoted = "".join(cell for i in text for cell in columns[i] if isinstance(cell, str)) if b'"' in data else ""
    rows = len(numbers[0])
    if delimiter == SPACES:
        return len(data.split()) == rows * len(columns)
    found = np.count_nonzero(np.frombuffer(data, np.uint8) == ord(delimiter))
    return "\n" not in quoted and found == rows * (len(columns) - 1) + quoted.count(delimiter)


def _join(chunks: Iterable[list[np.ndarray]], width: int) -> list[np.ndarray]:
    """Each column grows in place, so the table is never in memory twice."""
    columns = [np.empty(0) for _ in range(width)]
    for chunk in chunks:
        for index, piece in enumerate(chunk):
            start = len(columns[index])
            dtype = np.result_type(columns[index], piece) if start else piece.dtype
            columns[index] = columns[index].astype(dtype, copy=False)
            columns[index].resize(start + len(piece), refcheck=False)
            columns[index][start:] = piece
    return columns


def _unguarded(column: np.ndarray) -> np.ndarray:
    if column.dtype != object:
        return column
    return np.array([unguard(cell.strip()) if isinstance(cell, str) else None for cell in column], object)
