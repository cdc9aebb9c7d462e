"""The Netflix Prize's files: a `MovieID:` line, then a line for each customer, and so on."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError
from ..text.encoding import detect_encoding, read_head

_BLOCK_BYTES = 1 << 24
_START = re.compile(r"\s*[0-9]+:[ \t]*[\r\n]")
_RATED = re.compile(r"^[0-9]+, *[0-9.]+ *(,|$)", re.MULTILINE)  # the qualifying set has a date in second place


def is_netflix(head: str) -> bool:
    return bool(_START.match(head))


def read_netflix(paths: Sequence[Path]) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Customers, movies and ratings. The probe and the qualifying set have no ratings."""
    parts: list[list[np.ndarray]] = []
    rated = bool(_RATED.search(next(_blocks(paths[0]), "")))
    for path in paths:
        movie = None
        for block in _blocks(path):
            try:
                *part, movie = _parse(block, movie, rated)
            except (ValueError, OverflowError):
                form = "CustomerID,Rating,Date" if rated else "CustomerID"
                raise InputError(
                    f"{path} has a line that is neither 'MovieID:' nor '{form}'. Unpack or download the file again."
                ) from None
            parts.append(part)
    customers, movies, ratings = (np.concatenate(column) for column in zip(*parts, strict=True))
    return customers, movies, ratings if rated else None


def _blocks(path: Path) -> Iterator[str]:
    """Whole lines, some megabytes at a time."""
    codec = codecs.lookup(detect_encoding(read_head(path, 4096), path)).name
    with open(path, encoding=codec, errors="replace") as file:
        while block := file.read(_BLOCK_BYTES) + file.readline():
            yield block


def _parse(block: str, movie: int | None, rated: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """`movie` is the one that the block begins in; the last value is the one that it ends in."""
    *pieces, tail = block.split(":")
    if "\n-" in block or (movie is None and not is_netflix(block)):
        raise ValueError
    # A movie's line becomes a row with a negative id, so that one call of pandas' parser reads the block.
    text = [f"{-1 - (movie or 0)},0,0\n"]
    for piece in pieces:
        customers, _, title = piece.rpartition("\n")
        text.append(f"{customers}\n{-1 - int(title)},0,0")
    kinds = {0: np.int64, 1: np.float32} if rated else {0: np.int64}
    table = pd.read_csv(io.StringIO("".join([*text, tail])), header=None, usecols=list(kinds), dtype=kinds)
    ids = table[0].to_numpy()
    titles, is_entry = np.flatnonzero(ids < 0), ids >= 0
    ratings = table[1].to_numpy()[is_entry] if rated else np.empty(0, np.float32)
    if np.abs(ids).max() >= 2**31 or not np.isfinite(ratings).all():
        raise ValueError
    movies = np.repeat(-1 - ids[titles], np.diff(titles, append=len(ids)) - 1)
    return ids[is_entry].astype(np.int32), movies.astype(np.int32), ratings, int(-1 - ids[titles[-1]])
