"""Names for the tables of several movies, such that none collide, now or with an earlier command's."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...io.movies import movie_name
from ...io.tables.formats import SUFFIXES
from ..settings.options import Shard
from .identity import digest
from .record import find_record

_MOST_FOLDERS = 3


def table_ending(table_format: str | None, shard: Shard | None = None) -> str:
    if shard:  # not *.locs.csv, which would be taken for a whole table
        return f".shard-{shard.number}-of-{shard.of}.csv"
    return ".locs" + SUFFIXES.get(table_format or "", (".csv",))[0]


def name_tables(movies: Sequence[Path], folder: Path | None, ending: str) -> list[Path]:
    """One table per movie, in `folder` or else beside the movie.

    A table is NAME + `ending`. If another movie shares NAME, or its table already has that name, the folders above
    the movie go in front: day1_stack.locs.csv. A movie keeps the table that an earlier command gave it.
    """
    choices = [[(folder or _parent(movie)) / (stem + ending) for stem in _stems(movie, folder)] for movie in movies]
    wanted = Counter(key for paths in choices for key in set(map(_key, paths)))
    return [_choose(movie, paths, wanted) for movie, paths in zip(movies, choices, strict=True)]


def default_table(movie: Path, ending: str) -> Path:
    return _parent(movie) / (movie_name(movie) + ending)


def _parent(movie: Path) -> Path:
    return movie.resolve().parent if movie.name in ("", "..") else movie.parent


def _stems(movie: Path, folder: Path | None) -> Iterator[str]:
    name, place = movie_name(movie), Path(os.path.abspath(movie))
    yield name
    if folder is not None:
        above = place.parts[1:-1]
        for depth in range(1, min(len(above), _MOST_FOLDERS) + 1):
            if len(os.fsencode(stem := "_".join((*above[-depth:], name)))) <= 200:
                yield stem
    yield place.name  # stack.tif beside stack.nd2
    yield f"{name}_{digest(str(place))[:8]}"


def _choose(movie: Path, paths: list[Path], wanted: Counter[str]) -> Path:
    owners = {path: record.movie.resolve() for path in paths if (record := find_record(path)) and record.movie}
    ours = [path for path, owner in owners.items() if owner == movie.resolve()]
    free = [path for path in paths if path not in owners and wanted[_key(path)] == 1]
    return (ours + free + paths[-1:])[0]


def _key(path: Path) -> str:
    return os.path.abspath(path).casefold()  # shares and laptops often ignore letter case
