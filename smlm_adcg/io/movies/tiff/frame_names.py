"""What the names of a folder's files say about time, channel and position."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Sequence

from ....errors import InputError
from ...names import gap_warning, movie_stem
from ..request import Request

_NUMBER = re.compile(r"([0-9]+)")
_WORDS = {"channel": ("c", "ch", "chan", "channel", "w", "cam"), "position": ("p", "s", "xy", "pos", "position")}
_TIME_WORDS = ("t", "z", "time", "frame", "slice")
_FEW = 4  # a number that takes no more values than this may be a channel


def pick_frames(paths: Sequence[str], request: Request, where: object) -> tuple[list[str], list[str]]:
    """Of files in natural order, those of the chosen channel and position; and warnings."""
    families: dict[tuple[str, ...], dict[str, list[str]]] = defaultdict(dict)
    for path in paths:
        pieces = _NUMBER.split(movie_stem(path).casefold())
        families[tuple(pieces[::2])][path] = pieces[1::2]
    if len(families) > 1 and (len(families) == len(paths) or _is_split_movie(paths, families)):
        return list(paths), []
    _refuse_strays(families, where)
    if request.all_planes and len(families) > 1:
        return list(paths), []
    words = _pick_family(families, request, where)
    numbers = families[words]
    for field in range(len(words) - 1):
        if not request.all_planes and (axis := _axis_of(field, words[field], list(numbers.values()))):
            values = sorted({row[field] for row in numbers.values()}, key=int)
            chosen = values[request.choose(axis, [_last_word(words[field]) + value for value in values], where)]
            numbers = {path: row for path, row in numbers.items() if row[field] == chosen}
    return list(numbers), gap_warning(map(movie_stem, numbers), where)


def _is_split_movie(paths: Sequence[str], families: dict[tuple[str, ...], dict[str, list[str]]]) -> bool:
    """X.tif, then X_2.tif and so on."""
    alone = len(next(iter(families.values()))) == 1
    stem = movie_stem(paths[0])
    return len(families) == 2 and alone and all(os.path.basename(path).startswith(stem) for path in paths)


def _refuse_strays(families: dict[tuple[str, ...], dict[str, list[str]]], where: object) -> None:
    smallest, largest = min(families.values(), key=len), max(families.values(), key=len)
    if len(smallest) == 1 < len(families):
        stray, frame = (os.path.basename(next(iter(family))) for family in (smallest, largest))
        raise InputError(f"{where}: {stray} is not named like the frames ({frame} and so on). Move it elsewhere.")


def _pick_family(
    families: dict[tuple[str, ...], dict[str, list[str]]], request: Request, where: object
) -> tuple[str, ...]:
    if len(families) == 1:
        return next(iter(families))
    parts = [re.split(r"[_\s.-]+", movie_stem(next(iter(family)))) for family in families.values()]
    names = ["_".join(part for part in own if not all(part in other for other in parts)) for own in parts]
    return list(families)[request.choose("channel", names, where)]


def _last_word(text: str) -> str:
    return re.split(r"[^a-z]", text.rstrip("_-= "))[-1]


def _axis_of(field: int, before: str, rows: list[list[str]]) -> str | None:
    """Whether this number in the names is a channel or a position."""
    values, word = {row[field] for row in rows}, _last_word(before)
    if len(values) == 1 or word in _TIME_WORDS:
        return None
    others = {(*row[:field], *row[field + 1 :]) for row in rows}
    for axis, words in _WORDS.items():
        if word in words and (len(others) > 1 or len(values) <= _FEW or len(word) > 1):
            return axis
    # 488_0001, 647_0001: the other numbers start again for each value of this one.
    restarts = len(values) <= min(_FEW, len(others)) and len(rows) >= len(values) * (len(others) - 1) + 1
    return "channel" if restarts and len(others) > 1 else None
