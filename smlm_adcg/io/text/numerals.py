"""Numbers as people write them: decimal commas, thousands separators, typographic minus signs."""

from __future__ import annotations

import re
from collections.abc import Iterable

# Cells that stand for no value, in lower case.
MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "<na>", "null", "none", "-"}
    | {"#n/a", "#num!", "#div/0!", "#value!", "#ref!", "#name?", "#null!"}
)
# The typographic minus, and the full-width forms that East Asian keyboards type.
TO_ASCII = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}

_GROUP = " \xa0\u202f\u2009'’"
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_GROUP}][0-9]{{3}})+)"
    return re.compile(rf"[-+]?(?:(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}|(?i:inf|infinity))")


_SPELLING = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", "," + _GROUP), ",": str.maketrans(",", ".", "." + _GROUP)}


def _trim(text: str) -> str:
    return text.strip() if text.isascii() else text.strip().translate(TO_ASCII)


def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    text = _trim(text)
    return any(pattern.fullmatch(text) for pattern in _SPELLING.values())


def plain_number(text: str, decimal: str) -> str | None:
    """`text` as Python spells it, or None if it is no number with this decimal mark."""
    text = _trim(text)
    return text.translate(_TO_PYTHON[decimal]) if _SPELLING[decimal].fullmatch(text) else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove. 1,5 proves the comma; 15 and 1,500 prove nothing."""
    proven: set[str] = set()
    for cell in cells:
        text = _trim(cell)
        fitting = [mark for mark, pattern in _SPELLING.items() if pattern.fullmatch(text)]
        if len(fitting) == 1:
            proven.update(fitting)
    return proven


def parse_number(text: str) -> int | float | None:
    """A lone number, or None. 1.500 is one and a half, and 1,500 is refused as ambiguous."""
    decimal = "," if decimal_marks([text]) == {","} else "."
    plain = plain_number(text, decimal)
    if plain is None or ("," in text and not decimal_marks([text])):
        return None
    return int(plain) if len(plain) < 100 and plain.lstrip("+-").isdigit() else float(plain)
