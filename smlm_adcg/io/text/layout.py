"""How a text table is laid out, judged from its first lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import InputError
from ..units import unit_of
from .numerals import MISSING, decimal_marks, is_number
from .quoting import unguard

SPACES = " "  # stands for any run of spaces and tabs
_DELIMITERS = ("\t", ";", ",", "|", "::", SPACES)  # the earlier wins a tie
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t\n]+)')
_BRACKETED = re.compile(r"\[[^\]]*\]|\([^)]*\)")
_DELIMITED = re.compile(r"[0-9][,;|]|[,;|][0-9]")
_ROWS_TO_SCORE = 30


class Row(NamedTuple):
    line: int  # its last, from 1
    cells: list[str]

    @property
    def width(self) -> int:
        """Without empty cells at the end."""
        return next((index + 1 for index in reversed(range(len(self.cells))) if self.cells[index].strip()), 0)

    @property
    def is_comment(self) -> bool:
        return bool(self.cells) and self.cells[0].lstrip().startswith(("#", "%", "//")) and _is_filled(self.cells[0])


@dataclass(frozen=True)
class TextLayout:
    delimiter: str
    skip: int  # lines before the data
    names: list[str] | None  # one per column; None without a header
    width: int  # cells in a full row
    numeric: frozenset[int]  # columns that hold mostly numbers
    padded: frozenset[int]  # of those, the ones with values like 007
    wordy: frozenset[int]  # columns that hold mostly text
    marks: frozenset[str]  # the decimal marks that were seen


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows of a text, blank ones too."""
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            yield Row(number, [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)])
    elif len(delimiter) > 1:
        for number, line in enumerate(lines, 1):
            yield Row(number, line.rstrip("\n").split(delimiter))
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            # A spreadsheet that took each line for one cell saves it quoted whole.
            if cells and delimiter in cells[0] and not any(cells[1:]) and "\n" not in cells[0]:
                cells = next(csv.reader(cells[:1], delimiter=delimiter, skipinitialspace=True))
            yield Row(reader.line_num, cells)


def find_layout(lines: list[str], where: object) -> TextLayout:
    """Tell title lines, header and data apart."""
    stated = re.fullmatch(r'"?sep=([,;\t| :])"?[,;\t]*\n?', lines[0], re.IGNORECASE) if lines else None
    delimiters = (stated[1],) if stated else _DELIMITERS
    readings = {delimiter: _sample(["\n", *lines[1:]] if stated else lines, delimiter) for delimiter in delimiters}
    delimiter = max(readings, key=lambda key: _score(readings[key], key))
    rows = readings[delimiter]
    if not rows:
        raise InputError(f"{where} is empty. Give a table with a header and rows.")

    body = [row for row in rows if not row.is_comment and any(map(is_number, row.cells))]
    body = body[len(body) // 2 :]
    header, skip = _find_header(rows, body, _numeric_columns(body), delimiter)
    data = [row for row in rows if row.line > skip and not row.is_comment]
    numeric = _numeric_columns([row for row in data if any(map(is_number, row.cells))])
    width = max(len(header or ()), _commonest(len(row.cells) for row in data))
    numeric &= frozenset(range(width))
    cells = [(i, row.cells[i].strip()) for row in data for i in numeric if i < len(row.cells)]
    return TextLayout(
        delimiter,
        skip,
        None if header is None else header + [""] * (width - len(header)),
        width,
        numeric,
        frozenset(i for i, cell in cells if cell.isdigit() and cell != "0" and cell.startswith("0")),
        frozenset(i for row in data for i, cell in enumerate(row.cells[:width]) if _is_filled(cell)) - numeric,
        frozenset(decimal_marks(cell for _, cell in cells)),
    )


def _is_filled(cell: str) -> bool:
    return cell.strip().lower() not in MISSING


def _sample(lines: list[str], delimiter: str) -> list[Row]:
    try:
        return [row for row in split_rows(lines, delimiter) if row.width]
    except csv.Error:
        return []


def _commonest(values: Iterable[int]) -> int:
    return max(((count, value) for value, count in Counter(values).items()), default=(0, 0))[1]


def _score(rows: list[Row], delimiter: str) -> tuple[bool, int, bool]:
    """The right delimiter leaves the most digits in cells that are numbers."""
    rows = ([row for row in rows if not row.is_comment] or rows)[-_ROWS_TO_SCORE:]
    numbers = [cell for row in rows for cell in row.cells if is_number(cell)]
    split = _commonest(len(row.cells) for row in rows) > 1 or (not numbers and any(row.width > 1 for row in rows))
    digits = sum(character.isdigit() for cell in numbers for character in cell)
    if delimiter == SPACES:  # numbers within a title or a text cell prove little
        delimited = all(any(_DELIMITED.search(cell) and not is_number(cell) for cell in row.cells) for row in rows[1:])
        digits = 0 if delimited and len(rows) > 1 else digits * 4 // 5
    return bool(rows), digits, split


def _numeric_columns(body: list[Row]) -> frozenset[int]:
    votes: Counter[int] = Counter()
    for row in body:
        for index, cell in enumerate(row.cells):
            votes[index] += 1 if is_number(cell) else -1 if _is_filled(cell) else 0
    return frozenset(index for index, vote in votes.items() if vote > 0)


def _count(row: Row, numeric: frozenset[int]) -> tuple[int, int]:
    """How many numbers, and how many words, a row has in the numeric columns."""
    cells = [cell for index, cell in enumerate(row.cells) if index in numeric and _is_filled(cell)]
    numbers = sum(map(is_number, cells))
    return numbers, len(cells) - numbers


def _find_header(
    rows: list[Row], body: list[Row], numeric: frozenset[int], delimiter: str
) -> tuple[list[str] | None, int]:
    """The column names, and how many lines come before the data."""
    if not numeric:
        row = max(rows, key=lambda row: (not row.is_comment, row.width))
        return _names(row, delimiter), row.line
    width = _commonest(row.width for row in body)
    clean = (i for i, row in enumerate(rows) if (n := _count(row, numeric))[0] * 2 > len(numeric) and not n[1])
    first = next(clean, rows.index(body[0]))
    above = [row for row in rows[:first] if _names_columns(row, numeric, width, delimiter)]
    above = [row for row in above if not row.is_comment] or above
    above = [row for row in above if not _count(row, numeric)[0]] or above
    if above:
        return _with_units([_names(row, delimiter) for row in above[-2:]]), above[-1].line
    # No header. Rows just above that look like damaged data are data, so that they are reported and not dropped.
    while first and _looks_like_data(rows[first - 1], numeric, width):
        first -= 1
    return None, rows[first - 1].line if first else 0


def _looks_like_data(row: Row, numeric: frozenset[int], width: int) -> bool:
    numbers, words = _count(row, numeric)
    return not row.is_comment and numbers > 0 and (row.width == width or not words)


def _names_columns(row: Row, numeric: frozenset[int], width: int, delimiter: str) -> bool:
    names = Row(row.line, _names(row, delimiter))
    numbers, words = _count(names, numeric)
    if words <= numbers or not "".join(names.cells).strip("-=_ "):
        return False
    if delimiter == SPACES:  # any sentence has words enough
        return names.width == width
    return names.width > max(numeric) and words >= min(2, len(numeric) - 1)


def _names(row: Row, delimiter: str) -> list[str]:
    names = [unguard(cell.strip().strip("\ufeff")) for cell in row.cells]
    if row.is_comment:
        names[0] = names[0].lstrip("#%/ ")
        names = names[1:] if delimiter == SPACES and not names[0] else names
    if delimiter == SPACES:  # x [nm] is one name
        for index in reversed(range(1, len(names))):
            if _BRACKETED.fullmatch(names[index]) and not all(map(_BRACKETED.fullmatch, names)):
                names[index - 1 : index + 1] = [f"{names[index - 1]} {names[index]}"]
    return names


def _with_units(candidates: list[list[str]]) -> list[str]:
    """The last candidate, unless it holds only the units of the one above."""
    units = [unit.strip("[]() ") for unit in candidates[-1]]
    known = [bool(unit_of(unit)) for unit in units if unit not in ("", "-")]
    if len(candidates) < 2 or sum(known) * 2 <= len(known):
        return candidates[-1]
    units += [""] * len(candidates[0])
    return [name if unit in ("", "-") else f"{name} [{unit}]" for name, unit in zip(candidates[0], units, strict=False)]
