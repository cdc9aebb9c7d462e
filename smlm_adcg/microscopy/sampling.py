"""Which parts of a movie calibrate it. The movie alone decides, so workers and shards cannot change the result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import numpy as np

from ..crew import Crew
from .camera.counts import Region

CLIP_FRAMES = 6
CLIP_SIDE = 256
_CELL = 32


class Frames(Protocol):
    """What the fitter needs of a movie."""

    @property
    def n_frames(self) -> int: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype: ...

    @property
    def seeks_rows(self) -> bool: ...

    def read(self, start: int, stop: int, rows: slice = ...) -> np.ndarray: ...


@dataclass(frozen=True)
class Clip:
    """A few consecutive frames, cropped if they are large."""

    frames: np.ndarray
    region: Region


def has_signal(frames: np.ndarray) -> np.ndarray:
    """False for each frame that is constant or all NaN, as dropped frames are."""
    flat = frames.reshape(len(frames), -1)
    some = flat[:, :: flat.shape[1] // 64 + 1]
    result = np.fmax.reduce(some, axis=1) > np.fmin.reduce(some, axis=1)
    for i in np.flatnonzero(~result):
        result[i] = np.fmax.reduce(flat[i]) > np.fmin.reduce(flat[i])
    return result


def busiest_region(frame: np.ndarray, size: int) -> Region:
    """The square with the most contrast."""
    if max(frame.shape) <= size:
        return slice(0, frame.shape[0]), slice(0, frame.shape[1])
    step = 2 if frame.size < 2**19 else 8
    coarse = np.nan_to_num(frame[::step, ::step].astype(np.float32), posinf=0, neginf=0)
    activity = np.abs(np.diff(coarse, axis=0, append=coarse[-1:])) + np.abs(np.diff(coarse, append=coarse[:, -1:]))
    starts = [np.arange(0, max(side - size, 0) + 1, _CELL) // step for side in frame.shape]
    by_rows = np.stack([activity[y : y + size // step].sum(axis=0) for y in starts[0]])
    totals = np.column_stack([by_rows[:, x : x + size // step].sum(axis=1) for x in starts[1]])
    y, x = (int(i) * _CELL for i in np.unravel_index(np.argmax(totals), totals.shape))
    return slice(y, min(y + size, frame.shape[0])), slice(x, min(x + size, frame.shape[1]))


def _spread_out(count: int) -> Iterator[int]:
    """Every index once, in an order of which each beginning covers the range evenly: ½, ¼, ¾, ⅛ …"""
    seen: set[int] = set()
    parts = 2
    while len(seen) < count:
        for index in (odd * count // parts for odd in range(1, parts, 2)):
            if index not in seen:
                seen.add(index)
                yield index
        parts *= 2


def _clip(movie: Frames, start: int, stop: int) -> Clip | None:
    region = (slice(0, movie.shape[0]), slice(0, movie.shape[1]))
    if max(movie.shape) > CLIP_SIDE:
        whole = (movie.read(number, number + 1) for number in range(start, stop))
        if (first := next((frame for frame in whole if has_signal(frame)[0]), None)) is None:
            return None
        region = busiest_region(first[0], CLIP_SIDE)
    frames = np.ascontiguousarray(movie.read(start, stop, region[0])[..., region[1]])
    alive = has_signal(frames)
    return Clip(frames if alive.all() else frames[alive], region) if alive.any() else None


class Clips:
    """All of the movie that holds a signal, a few clips at a time."""

    def __init__(self, movie: Frames, crew: Crew) -> None:
        self._movie, self._crew = movie, crew
        total, count = movie.n_frames, max(movie.n_frames // CLIP_FRAMES, 1)
        self._unread = ((index * total // count, (index + 1) * total // count) for index in _spread_out(count))

    def take(self, count: int) -> list[Clip]:
        """Fewer only if the movie has no more."""
        found: list[Clip] = []
        while spans := list(islice(self._unread, max(count - len(found), 0))):
            found += filter(None, self._crew.map(lambda span: _clip(self._movie, *span), spans))
        return found
