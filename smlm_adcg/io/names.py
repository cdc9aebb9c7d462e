"""File names: their natural order, and which of a folder's files are data."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from itertools import pairwise

from ..errors import InputError
from .output import PathLike

_DIGITS = re.compile(r"([0-9]+)")
_SUFFIX = re.compile(r"\.(?<=.\.)(?:ome\.)?[^./\\]*$", re.IGNORECASE)


def movie_stem(path: str) -> str:
    """The name without its suffix, which may be .ome.tif."""
    return _SUFFIX.sub("", os.path.basename(path))


def natural_order(paths: Iterable[str]) -> list[str]:
    """2 before 10, X before X_1, and letter case aside."""

    def padded(text: str) -> list[str]:
        pieces = _DIGITS.split(text.casefold())
        pieces[1::2] = [digits.zfill(32) for digits in pieces[1::2]]
        return pieces

    return sorted(paths, key=lambda path: (padded(_SUFFIX.sub("", path)), padded(path), path))


def gap_warning(names: Iterable[str], where: object) -> list[str]:
    """For frames in natural order, whose names differ in one number that skips some."""
    numbers = [_DIGITS.findall(name) for name in names]
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(varying) != 1:
        return []
    counted = [int(number) for number in varying[0]]
    steps = [after - before for before, after in pairwise(counted)]
    if min(steps) != 1 or max(steps) == 1:
        return []
    gap = next(number + 1 for number, step in zip(counted, steps, strict=False) if step > 1)
    return [
        f"{where}: {sum(steps) - len(steps)} numbers are missing from the names, the first being {gap}. "
        f"The frames that are there are numbered 1..{len(counted)}."
    ]


def files_in(folder: PathLike, suffixes: tuple[str, ...]) -> list[str]:
    """A folder's files with these suffixes in any letter case, in natural order. Hidden files, like ._x, are not."""
    try:
        with os.scandir(folder) as entries:
            return natural_order(
                entry.path
                for entry in entries
                if entry.name.lower().endswith(suffixes)
                and not entry.name.startswith((".", "~$"))
                and not entry.is_dir()
            )
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror}. Check its permissions.") from None


def sidecar(path: PathLike, *suffixes: str) -> str | None:
    """The file beside `path` with the same stem and one of these suffixes, in lower or upper case."""
    stem = os.path.splitext(path)[0]
    candidates = (stem + spelling for suffix in suffixes for spelling in (suffix, suffix.upper(), suffix.title()))
    return next(filter(os.path.isfile, candidates), None)


def absolute(path: str) -> str:
    """For a worker with another working folder.

    Only Windows knows where Z:movie.tif and \\data are. Elsewhere ".." must stay, since it may follow a link.
    """
    return os.path.abspath(path) if os.name == "nt" else os.path.join(os.getcwd(), path)
