"""Reading a text table row by row: slower than pandas, but it takes untidy files and names the line of a fault."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TextIO

import numpy as np

from ...errors import InputError
from .layout import Row, TextLayout, split_rows
from .numerals import MISSING, decimal_marks, is_number, plain_number
from .totals import SUMMARY_WORD

_MAX_FOOTER_LINES = 10


class BecameTextError(Exception):
    """A column that began with numbers holds text."""


@dataclass
class RowReader:
    layout: TextLayout
    where: object
    text: set[int]  # columns kept as text; the others are numbers
    required: set[int]  # columns that must be numbers
    warnings: list[str] = field(default_factory=list)
    lines_before: int = 0

    def read(self, block: str, lines_before: int, is_last: bool) -> list[np.ndarray]:
        """The columns of a block of whole lines; none if it has no rows."""
        self.lines_before = lines_before
        rows = list(self._data_rows(io.StringIO(block.replace("\x1a", "")), is_last))
        lines = [row.line for row in rows]
        columns = enumerate(zip(*(row.cells for row in rows), strict=True))
        return [self._column(index, cells, lines) for index, cells in columns]

    def _refuse(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.where}, line {line + self.lines_before}: {problem}")

    def _data_rows(self, stream: TextIO, is_last: bool) -> Iterator[Row]:
        width, probe = self.layout.width, min(self.layout.numeric, default=0)
        held: list[Row] = []  # a footer, unless data follows
        row = Row(0, [])
        try:
            for row in split_rows(stream, self.layout.delimiter):
                usual = len(row.cells) == width and row.cells[probe][:1].isdigit()
                if not usual and self._is_filler(row):
                    continue
                if not usual and self._may_be_footer(row):
                    held.append(row)
                    continue
                if held:
                    yield from map(self._fit, held)
                    held = []
                yield row if usual else self._fit(row)
        except csv.Error:
            raise self._refuse(row.line + 1, "a quote is never closed, or a cell is too long. Mend it.") from None
        if not is_last or len(held) > _MAX_FOOTER_LINES:
            yield from map(self._fit, held)
        elif held:
            line, start = held[0].line + self.lines_before, held[0].cells[0][:40]
            self.warnings.append(f"{self.where}: from line {line} ({start!r}) on is a footer, and is left out.")

    def _is_filler(self, row: Row) -> bool:
        """Empty rows, rules, comments, and the header again where files were joined."""
        comment = row.is_comment and (0 in self.layout.numeric or len(row.cells) != self.layout.width)
        cells = "".join("".join(row.cells).split()).lstrip("\ufeff").replace('"', "")
        return comment or not cells.strip("-=_") or cells == "".join("".join(self.layout.names or ()).split())

    def _may_be_footer(self, row: Row) -> bool:
        """A line of prose, or a row of totals: a word stands where the first number should."""
        first = row.cells[0].strip()
        if row.width == 1 < len(self.layout.numeric):
            return not is_number(first) and not first[:1].isdigit()
        if len(row.cells) < self.layout.width and SUMMARY_WORD.fullmatch(first):
            return True
        return 0 in self.layout.numeric - self.text and first[:1].isalpha() and first.lower() not in (*MISSING, "inf")

    def _fit(self, row: Row) -> Row:
        """Text may be left out at a row's end. A number may not: nothing would show which one it was."""
        width = self.layout.width
        if row.width > width:
            problem = f"{row.width} cells where the table has {width} columns. Quote a cell that holds the delimiter."
            raise self._refuse(row.line, problem)
        names = self.layout.names or [""] * width
        absent = {index for index in range(len(row.cells), width) if names[index] or index in self.layout.numeric}
        if absent - self.layout.wordy:
            problem = f"{len(row.cells)} cells where the table has {width} columns. Was the file cut short?"
            raise self._refuse(row.line, f"{problem} Complete or remove the line.")
        return Row(row.line, (row.cells + [""] * width)[:width])

    def _column(self, index: int, cells: tuple[str, ...], lines: list[int]) -> np.ndarray:
        if index in self.text:
            if any("\n" in cell and cell.count(self.layout.delimiter) >= self.layout.width > 2 for cell in cells):
                line = next(line for line, cell in zip(lines, cells, strict=True) if "\n" in cell)
                raise self._refuse(line, "a quote that was opened above takes in whole rows. Close or remove it.")
            return np.array([cell or None for cell in cells], object)
        joined = "\n".join(cells)
        marks = self.layout.marks
        if not re.search(r"[^-+0-9.,eE\n]", joined) and marks in ({"."}, {","}):
            mark = next(iter(marks))
            if (values := _simple_numbers(joined, mark)) is not None and len(values) == len(cells):
                return values
        mark = self._decimal_mark(index, cells, lines)
        spelt = ["nan" if cell.strip().lower() in MISSING else plain_number(cell, mark) for cell in cells]
        if None in spelt:
            if index not in self.required:
                raise BecameTextError(index)
            at = spelt.index(None)
            raise self._refuse(lines[at], f"{self._cell(index, cells[at])} is not a number. Mend or remove the row.")
        return _as_array(spelt)

    def _cell(self, index: int, cell: str) -> str:
        name = self.layout.names[index] if self.layout.names else ""
        return f"{cell.strip()[:40]!r} in column {repr(name) if name else index + 1}"

    def _decimal_mark(self, index: int, cells: tuple[str, ...], lines: list[int]) -> str:
        """What the column proves, else what the file proves, else the custom of its delimiter."""
        own = decimal_marks(cells)
        if len(own) == 2:
            unclear = [at for at, cell in enumerate(cells) if "," in cell]
        elif len(marks := own or self.layout.marks) == 1:
            return next(iter(marks))
        elif self.layout.delimiter == ";" and any("," in cell for cell in cells):
            return ","
        else:
            unclear = [at for at, cell in enumerate(cells) if "," in cell and is_number(cell)]
        if not unclear or (own and index not in self.required):
            return "."
        raise self._refuse(
            lines[unclear[0]],
            f"the comma of {self._cell(index, cells[unclear[0]])} may mark decimals or thousands, as the file's "
            "other numbers do not settle it. Save all numbers with a decimal point and no thousands separator.",
        )


def _simple_numbers(joined: str, mark: str) -> np.ndarray | None:
    if ("," if mark == "." else ".") in joined:
        return None
    try:
        return _as_array(joined.replace(",", ".").split("\n"))
    except ValueError:
        return None


def _as_array(spelt: list) -> np.ndarray:
    try:
        return np.array(spelt, np.int64)
    except (ValueError, OverflowError):
        return np.array(spelt, np.float64)
