"""Digests that tell whether two runs are the same run, so that their chunks or shards may be joined."""

from __future__ import annotations

import hashlib
import os
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import __version__
from ...io.movies import Movie
from ..settings.inputs import Setup
from ..settings.options import Options

_SAMPLE_BYTES = 8 << 20
_SAMPLE_FRAMES = (2, 8)  # at least, at most
_READ_BYTES = 1 << 20


class Identity(NamedTuple):
    """It holds no path, so a movie may be moved, or be mounted elsewhere on another node."""

    version: str
    pixels: str  # the movie's size and a sample of its frames; reading all would double the run's reading
    files: str  # sizes and modification times, which tell of a change in the other frames
    settings: str

    @classmethod
    def of(cls, setup: Setup, options: Options) -> Identity:
        movie = setup.movie
        part: tuple[Any, ...] = (setup.numbers.start - 1, movie.n_frames, setup.origin_px, movie.shape)
        if setup.numbers.step > 1:  # without one, a table of an earlier release is still known as this run's
            part += (setup.numbers.step,)
        planes = tuple(None if plane is None else str(plane) for plane in (options.channel, options.position))
        settings = digest(setup.settings, setup.pixel_size_nm, part, planes)
        return cls(__version__, _digest_pixels(setup.whole), digest_files(setup.whole.files), settings)


def digest(*values: Any) -> str:
    hasher = hashlib.sha256()
    for piece in _pieces(values):
        hasher.update(piece)
    return hasher.hexdigest()[:16]


def digest_files(paths: Iterable[Path], *, strict: bool = False) -> str:
    """`strict` also sees an edit that put the modification time back, but takes a chmod or a copy for a change."""
    return digest([(s.st_size, s.st_mtime_ns, s.st_ctime_ns if strict else 0) for s in map(os.stat, paths)])


def file_crc32(path: Path) -> int:
    crc32 = 0
    with open(path, "rb") as file:
        while block := file.read(_READ_BYTES):
            crc32 = zlib.crc32(block, crc32)
    return crc32


def _digest_pixels(movie: Movie) -> str:
    frame_bytes = movie.shape[0] * movie.shape[1] * movie.dtype.itemsize
    count = int(np.clip(_SAMPLE_BYTES // frame_bytes, *_SAMPLE_FRAMES))
    indices = sorted({step * (movie.n_frames - 1) // (count - 1) for step in range(count)})
    return digest(movie.n_frames, *(digest(movie.read(index, index + 1)) for index in indices))


def _pieces(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value)
    elif is_dataclass(value):
        for field in fields(value):
            # A setting that is newer than a finished table must not make that table another run's.
            if not (field.metadata.get("unsaid_by_default") and getattr(value, field.name) == field.default):
                yield from _pieces(getattr(value, field.name))
    elif isinstance(value, tuple):
        for item in value:
            yield from _pieces(item)
    else:
        yield f"{value!r};".encode()
