"""A movie: frames of one size, read on demand."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from ...errors import InputError

MAX_SIDE_PX = 32_768
MAX_FRAME_PIXELS = 8192 * 8192


class Frames(Protocol):
    """Where the pixels come from. Holds no open file, so it pickles and is safe in threads and after a fork."""

    @property
    def seeks_rows(self) -> bool:
        """Whether a few rows cost less to read than a whole frame. If it is compressed, they do not."""

    def read(self, start: int, stop: int, top: int, bottom: int) -> np.ndarray:
        """Rows top to bottom of frames start to stop, as a new array in native byte order."""


@dataclass(frozen=True, eq=False)
class _EveryNth:
    source: Frames
    first: int
    step: int

    @property
    def seeks_rows(self) -> bool:
        return self.source.seeks_rows

    def read(self, start: int, stop: int, top: int, bottom: int) -> np.ndarray:
        numbers = (self.first + self.step * i for i in range(start, stop))
        return np.concatenate([self.source.read(number, number + 1, top, bottom) for number in numbers])


@dataclass(frozen=True, eq=False)
class Movie:
    """Made by `open_movie`."""

    source: Frames = field(repr=False)
    n_frames: int
    shape: tuple[int, int]  # height, width
    dtype: np.dtype
    format: str
    name: str = "movie"
    pixel_size_nm: float | None = None
    warnings: tuple[str, ...] = ()
    paths: tuple[str, ...] = field(default=(), repr=False)  # strings pickle many times faster than Paths
    corner: tuple[int, int, int] = (0, 0, 0)  # a view's first frame, row and column in the source

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that the movie is read from."""
        return tuple(map(Path, self.paths))

    @property
    def seeks_rows(self) -> bool:
        """Whether a few rows cost less to read than a whole frame."""
        return self.source.seeks_rows

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> np.ndarray:
        """Frames start to stop (from 0, half-open) as a new array. As in a slice, `stop` may lie past the end.

        `rows` picks a run of each frame's rows.
        """
        stop = min(stop, self.n_frames)
        if not 0 <= start <= stop:
            raise IndexError(f"frames {start} to {stop} of a movie of {self.n_frames}")
        (first, top, left), (height, width) = self.corner, self.shape
        wanted = range(top, top + height)[rows]
        if wanted.step != 1:
            raise IndexError(f"the rows {rows} are not adjacent")
        if start == stop or not wanted:
            return np.empty((stop - start, len(wanted), width), self.dtype)
        pixels = self.source.read(first + start, first + stop, wanted.start, wanted.stop)
        return np.ascontiguousarray(pixels[:, :, left : left + width])

    def view(self, frames: tuple[int, int] | None = None, roi: tuple[int, int, int, int] | None = None) -> Movie:
        """A part of the movie: frames (start, stop) and roi (x0, y0, width, height), from 0."""
        start, stop = frames or (0, self.n_frames)
        full_height, full_width = self.shape
        x0, y0, width, height = roi or (0, 0, full_width, full_height)
        if not 0 <= start < stop <= self.n_frames:
            raise InputError(
                f"{self.name} has frames 1..{self.n_frames}, not {start + 1}..{stop}. Give --frames within that range."
            )
        if not (0 <= x0 < x0 + width <= full_width and 0 <= y0 < y0 + height <= full_height):
            raise InputError(
                f"{self.name} is {full_width} pixels wide and {full_height} high, and does not hold a region of "
                f"{width} × {height} at x = {x0}, y = {y0}. Give a --roi inside the frame."
            )
        first, top, left = self.corner
        return replace(self, n_frames=stop - start, shape=(height, width), corner=(first + start, top + y0, left + x0))

    def every(self, step: int) -> Movie:
        """The first frame and every `step`-th after it."""
        if step == 1:
            return self
        first, top, left = self.corner
        source = _EveryNth(self.source, first, step)
        return replace(self, source=source, n_frames=-(-self.n_frames // step), corner=(0, top, left))

    def close(self) -> None:
        """Nothing to release: files are open only during a read."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def check_frame(where: object, shape: tuple[int, ...], dtype: np.dtype, samples: int = 1) -> None:
    """Refuse a frame that no camera gives, before any memory is spent on it."""
    height, width = shape
    if min(shape) < 1 or max(shape) > MAX_SIDE_PX or not 0 < height * width * samples <= MAX_FRAME_PIXELS:
        raise InputError(
            f"{where} declares frames of {width} × {height} pixels. The limits are 1 to {MAX_SIDE_PX} a side and "
            f"{MAX_FRAME_PIXELS:,} values in all. Check that the file is not damaged, or crop the movie."
        )
    if dtype.kind not in "uif":
        raise InputError(f"{where} holds values of type {dtype}. Save it with integer or floating-point pixels.")
