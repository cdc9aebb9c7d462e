"""Columns to CSV bytes, in fixed point, without pandas.

ThunderSTORM misreads exponents, so there are none. Digits are looked up four at a time as 32-bit words,
with zero bytes where nothing is printed; deleting the zero bytes leaves the text. A cell's text depends on its
value and its column's name alone, so a table's bytes do not depend on how it was cut into batches.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..text.quoting import quote
from .columns import CHI2, parse_name

_ROWS_AT_ONCE = 8192  # keeps the words in the processor's cache
_MAX_DECIMALS = 19  # what a uint64 holds
_POWERS = 10 ** np.arange(_MAX_DECIMALS + 1, dtype=np.uint64)


class _Precision(NamedTuple):
    """A value gets the decimals that either rule asks for."""

    decimals: int
    significant: int


_PRECISION = {"nm": _Precision(3, 0), "px": _Precision(5, 0), "photon": _Precision(3, 3)}


def csv_header(names: Iterable[str]) -> bytes:
    """The header line, each name quoted as ThunderSTORM does."""
    return (",".join(quote(name) for name in names) + "\n").encode()


def csv_rows(columns: Mapping[str, np.ndarray]) -> bytes:
    """One line per row: nm, photons and chi2 to 3 decimals, px to 5, other numbers to 15 significant digits."""
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    lengths = {len(values) for values in arrays.values()}
    if len(lengths) > 1:
        raise ValueError(f"The columns differ in length: {sorted(lengths)}")
    starts = range(0, max(lengths, default=0), _ROWS_AT_ONCE)
    return b"".join(_lines({name: a[i : i + _ROWS_AT_ONCE] for name, a in arrays.items()}) for i in starts)


def _lines(columns: Mapping[str, np.ndarray]) -> bytes:
    words: list[np.ndarray] = []
    for name, values in columns.items():
        words += _cell_words(name, values, b"," if words else b"")
    words.append(np.full(len(words[0]), _word(b"\n")))
    return np.array(words).T.tobytes().translate(None, b"\0")


def _word(text: bytes) -> np.uint32:
    return np.frombuffer(text.ljust(4, b"\0"), np.uint32)[0]


def _cell_words(name: str, values: np.ndarray, separator: bytes) -> list[np.ndarray]:
    if values.dtype.kind == "f":
        negative, body = _float_words(values, _precision(name, values.dtype.itemsize))
    elif values.dtype.kind in "iu":
        negative, body = values < 0, _whole_words(np.abs(values.astype(values.dtype.kind + "8")).astype(np.uint64))
    else:
        items = values.astype(str) if values.dtype.kind in "mMS" else values
        negative, body = np.zeros(len(values), bool), _text_words([_cell_text(item) for item in items.tolist()])
    return [np.where(negative, _word(separator + b"-"), _word(separator)), *body]


@cache
def _precision(name: str, itemsize: int) -> _Precision:
    if name == CHI2:
        return _Precision(3, 4)
    _, unit = parse_name(name) or (None, None)
    if unit is None and name.strip() == "intensity":
        unit = "photon"
    return _PRECISION.get(unit or "", _Precision(0, 15 if itemsize >= 8 else 9))


def _cell_text(item: Any) -> str:
    if isinstance(item, float | np.floating):
        return "" if item != item else np.format_float_positional(item, trim="0")
    if isinstance(item, int | np.integer | np.bool_):
        return str(item)
    return "" if item is None else quote(str(item))


def _text_words(cells: list[str]) -> list[np.ndarray]:
    encoded = np.array([cell.encode(errors="replace") for cell in cells], dtype="S")
    padded = encoded.astype(f"S{-(-encoded.itemsize // 4) * 4}")
    return list(padded.view(np.uint32).reshape(len(cells), -1).T)


def _float_words(values: np.ndarray, precision: _Precision) -> tuple[np.ndarray, list[np.ndarray]]:
    size = np.abs(values, dtype=np.float64)
    decimals = _decimals(size, precision)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.rint(size * 10.0 ** np.minimum(decimals, _MAX_DECIMALS))
    awkward = ~(scaled < 2.0**53) | (decimals > _MAX_DECIMALS)
    scaled[awkward] = 0
    decimals = np.minimum(decimals, _MAX_DECIMALS)
    digits, unit = scaled.astype(np.uint64), _POWERS[decimals]
    whole = digits // unit
    width = int(np.max(decimals)) // 4 * 4 + 3
    words = _whole_words(whole) + _fraction_words((digits - whole * unit) * _POWERS[width - decimals], width)
    if awkward.any():
        spelt = _text_words([np.format_float_positional(value, trim="0") for value in values[awkward]])
        words += [np.zeros(len(values), np.uint32) for _ in range(len(spelt) - len(words))]
        for index, word in enumerate(words):
            word[awkward] = spelt[index] if index < len(spelt) else 0
    return (values < 0) & (digits > 0), words


def _decimals(size: np.ndarray, precision: _Precision) -> Any:
    """One number where it serves all values, else one per value."""
    if not precision.significant or size.min() >= 10.0 ** (precision.significant - 1 - precision.decimals):
        return precision.decimals
    exponent = np.floor(np.log10(np.where((size > 0) & (size < np.inf), size, 1.0))).astype(np.intp)
    return np.maximum(precision.significant - 1 - exponent, precision.decimals)


class _Digits(NamedTuple):
    """Words by value. In the second half of each table, the zeros on the open side are left out."""

    units: np.ndarray  # the last four digits before the point
    higher: np.ndarray
    point: np.ndarray  # the point and three decimals
    lower: np.ndarray


@cache
def _digits() -> _Digits:
    digits = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10
    text = (digits + ord("0")).astype(np.uint8)
    begun, unfinished = digits.cumsum(axis=1) > 0, digits[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    pointed = text[:1000].copy()
    pointed[:, 0] = ord(".")

    def table(full: np.ndarray, printed: np.ndarray) -> np.ndarray:
        return np.concatenate([full, full * printed]).view(np.uint32).ravel()

    place = np.arange(4)
    return _Digits(
        table(text, begun | (place == 3)),
        table(text, begun),
        table(pointed, unfinished[:1000] | (place < 2)),
        table(text, unfinished),
    )


def _whole_words(whole: np.ndarray) -> list[np.ndarray]:
    words: list[np.ndarray] = []
    while True:
        rest = whole // 10_000
        table = _digits().higher if words else _digits().units
        words.insert(0, table.take((whole - rest * 10_000).view(np.int64) + (rest == 0) * 10_000))
        if not rest.any():
            return words
        whole = rest


def _fraction_words(fraction: np.ndarray, width: int) -> list[np.ndarray]:
    words: list[np.ndarray] = []
    ended: Any = True  # no digit but 0 follows
    for _ in range(width // 4):
        rest = fraction // 10_000
        group = (fraction - rest * 10_000).view(np.int64)
        words.insert(0, _digits().lower.take(group + ended * 10_000))
        ended, fraction = ended & (group == 0), rest
    return [_digits().point.take(fraction.view(np.int64) + ended * 1000), *words]
