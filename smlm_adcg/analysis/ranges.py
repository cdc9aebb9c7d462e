"""Conditions such as "photons=500..5000", "z<25" or "channel=Cy5". They are matched against a pattern, never run."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from ..errors import InputError
from ..io.tables.columns import parse_name

EXAMPLES = "Write it as photons=500..5000, frame=100.., or uncertainty<25."
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_CONDITION = re.compile(r"([^<>=]+)(<=|>=|==|<|>|=)([^<>=]+)")


@dataclass(frozen=True)
class Range:
    """The values of `column` from `low` to `high`. The ends belong to it unless `strict`.

    In a column of text, it is the cells that say `label`.
    """

    column: str
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False
    label: str | None = None

    def __post_init__(self) -> None:
        if not self.low <= self.high:
            raise InputError(f"The range of {self.column} runs from {self.low:g} to {self.high:g}. Swap its ends.")

    def text(self) -> str:
        """As `parse_condition` reads it."""
        if self.label is not None:
            return f"{self.column} = {self.label}"
        low, high = (repr(end).removesuffix(".0") if math.isfinite(end) else "" for end in (self.low, self.high))
        if self.strict:
            return f"{self.column} > {low}" if low else f"{self.column} < {high}"
        return f"{self.column} = {low}..{high}"


def parse_condition(text: str) -> Range:
    match = _CONDITION.fullmatch(text.strip())
    if not match:
        raise InputError(f"{text!r} is not a column with one range. {EXAMPLES}")
    column, sign, rest = match.groups()
    return parse_range(column.strip().strip("\"'"), rest if sign in ("=", "==") else sign + rest)


def parse_range(column: str, value: object) -> Range:
    """From "A..B", "A..", "..B", "<B", ">=A", one number, a label, or a pair in which None is no limit."""
    if isinstance(value, list | tuple) and len(value) == 2:
        return _between(column, *value)
    text = "" if value is None else str(value).strip()
    for sign in ("<=", ">=", "<", ">"):
        if text.startswith(sign):
            end = _number(column, text.removeprefix(sign))
            low, high = (-math.inf, end) if sign[0] == "<" else (end, math.inf)
            return Range(column, low, high, strict=len(sign) == 1)
    if "..." in text:  # 0...5 might end at .5 or at 5
        raise InputError(f"{text!r} has three dots. Write the range of {column} with two, as in 0..0.5.")
    low_text, dots, high_text = text.partition("..")
    if dots:
        return _between(column, low_text.strip(), high_text.strip())
    may_hold_text = parse_name(column) is None
    if may_hold_text and text and not _NUMBER.fullmatch(text):
        return Range(column, label=text)
    return _between(column, text, text)


def _between(column: str, low: object, high: object) -> Range:
    if low in (None, "") and high in (None, ""):
        raise InputError(f"The range of {column} has no limit. {EXAMPLES}")
    return Range(
        column,
        -math.inf if low in (None, "", -math.inf) else _number(column, low),
        math.inf if high in (None, "", math.inf) else _number(column, high),
    )


def _number(column: str, value: object) -> float:
    text = str(value).strip()
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise InputError(f"{text!r} in the range of {column} is not a plain number. {EXAMPLES}")
    return float(text)
