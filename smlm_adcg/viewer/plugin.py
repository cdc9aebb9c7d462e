"""The reader that napari calls for a file that is dropped on its window."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.movies import open_movie
from ..io.text.encoding import read_head
from .scene import Scene, read_scene

_MOVIES = (".dax", ".raw", ".spe", ".sif", ".nd2", ".czi", ".lif", ".stk")
_EITHER = (".hdf5", ".h5", ".hdf")
_NAPARIS_OWN = (b"index,axis-0", b"index,shape-type")


def get_reader(path: str | list[str]) -> Callable[[str], list[Any]] | None:
    if not isinstance(path, str) or read_head(Path(path), 32).startswith(_NAPARIS_OWN):
        return None
    return _read


def dropped_scene(path: Path) -> Scene:
    if path.suffix.lower() in _MOVIES:
        return _movie_alone(path)
    try:
        return read_scene([path])
    except InputError as as_table:
        if path.suffix.lower() not in _EITHER:
            raise
        try:
            return _movie_alone(path)
        except InputError as as_movie:
            raise InputError(f"As a table: {as_table} As a movie: {as_movie}") from None


def _movie_alone(path: Path) -> Scene:
    movie = open_movie(path)
    return Scene(movies=[movie], warnings=list(movie.warnings))


def _read(path: str) -> list[Any]:
    from .window import dropped_layers  # here, so that the rest needs no napari

    return dropped_layers(dropped_scene(Path(path)))
