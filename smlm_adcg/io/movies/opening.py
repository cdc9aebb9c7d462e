"""From what the user named to a Movie."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..names import files_in, movie_stem, natural_order
from ..output import PathLike
from ..text.encoding import read_head
from .arrays import open_array, open_npy
from .formats import FORMATS, ZARR, is_zarr, read_format
from .movie import Movie
from .raw import read_dax, read_picasso_raw
from .request import Choice, Request
from .stack import to_movie
from .tiff.folder import first_parts, read_files
from .tiff.pages import MAGIC
from .tiff.series import read_tiff, unjoined_warning

_TIFF_SUFFIXES = (".tif", ".tiff", ".stk", ".btf", ".tf8", ".lsm")
_OTHER_SUFFIXES = (".dax", ".raw", ".npy", *(suffix for format in FORMATS for suffix in format.suffixes))
_FORMATS = f"TIFF, STK, {', '.join(format.name for format in (*FORMATS, ZARR))}, DAX, Picasso RAW or .npy"


def open_movie(
    source: PathLike | Sequence[PathLike] | np.ndarray,
    *,
    channel: Choice = None,
    position: Choice = None,
    all_planes: bool = False,
    allow_truncated: bool = False,
) -> Movie:
    """Open a file, a folder of frames, the files of one movie, or an array of frames × height × width.

    `channel` and `position` count from 1, or are names. `all_planes` takes every plane as a frame instead. A movie
    with fewer whole frames than it promises opens only with `allow_truncated`. No pixels stay in memory.
    """
    request = Request(channel, position, allow_truncated, all_planes)
    if isinstance(source, np.ndarray):
        return open_array(source, request)
    sources = [source] if isinstance(source, str | os.PathLike) or not isinstance(source, Iterable) else list(source)
    if not sources or not all(isinstance(item, str | os.PathLike) for item in sources):
        raise InputError("The movie is neither a path, a list of paths nor a NumPy array. Give one of these.")
    paths = natural_order({os.fspath(Path(item)) for item in sources})
    try:
        return _open_one(paths[0], request) if len(paths) == 1 else _open_several(paths, request)
    except OSError as error:
        place = error.filename or paths[0]
        raise InputError(
            f"{place} cannot be read: {error.strerror or error}. Check the path and its permissions."
        ) from None


def group_movies(paths: Iterable[PathLike]) -> list[Path]:
    """One path for each movie, in the order given. A series counts once, under the name of its first part."""
    return [Path(path) for path in first_parts([os.fspath(Path(path)) for path in paths])]


def movie_name(path: PathLike) -> str:
    """The stem for a movie's outputs, as `Movie.name`, without opening it."""
    whole = os.path.abspath(path)
    return (os.path.basename(whole) if os.path.isdir(whole) and not is_zarr(whole) else movie_stem(whole)) or "movie"


def _open_several(paths: list[str], request: Request) -> Movie:
    firsts = first_parts(paths)
    if len(firsts) == 1:
        return _open_one(firsts[0], request)
    for path in paths:
        if not path.lower().endswith(_TIFF_SUFFIXES):
            raise InputError(f"{path} is not a TIFF file, and only those are joined. Give one movie at a time.")
    return to_movie(read_files(paths, request, paths[0]), request, paths[0], movie_stem(paths[0]))


def _open_one(path: str, request: Request) -> Movie:
    if os.path.isdir(path):
        return _open_folder(path, request)
    head, suffix, name = read_head(Path(path), 16), Path(path).suffix.lower(), movie_stem(path)
    if not head:
        raise InputError(f"{path} is empty. Copy it again from where it was recorded.")
    if suffix == ".dax":
        stack = read_dax(path)
    elif suffix == ".raw":
        stack = read_picasso_raw(path)
    elif head[:4] in MAGIC:
        stack = read_tiff(path, request)
        stack.warnings += unjoined_warning(path, stack)
    elif head.startswith(b"\x93NUMPY"):
        return open_npy(path, request, name)
    elif format := next((one for one in FORMATS if suffix in one.suffixes and head.startswith(one.marks)), None):
        stack = read_format(format, path, request)
    elif head.startswith(b"DCIMG"):
        raise InputError(f"{path} is Hamamatsu's DCIMG, which is not read. Export it from HCImage as a TIFF stack.")
    elif suffix in _TIFF_SUFFIXES + _OTHER_SUFFIXES:
        raise InputError(f"{path} does not begin as a {suffix} file does. Copy it again, or export it as a TIFF stack.")
    else:
        raise InputError(f"{path} is not a movie in a format that is read: {_FORMATS}. Export it as a TIFF stack.")
    return to_movie(stack, request, path, name)


def _open_folder(folder: str, request: Request) -> Movie:
    if is_zarr(folder):
        return to_movie(read_format(ZARR, folder, request), request, folder, movie_name(folder))
    frames = files_in(folder, _TIFF_SUFFIXES)
    if frames:
        return to_movie(read_files(frames, request, folder), request, folder, movie_name(folder))
    inside = files_in(folder, _OTHER_SUFFIXES) or [
        entry.path for entry in os.scandir(folder) if entry.is_dir() and files_in(entry.path, _TIFF_SUFFIXES)
    ]
    remedy = f"Did you mean {natural_order(inside)[0]}?" if inside else f"Give a movie: {_FORMATS}."
    raise InputError(f"{folder} holds no TIFF frames. {remedy}")
