"""Where each image plane lies on disk, and reading them. Every format comes down to this list."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError

# Fills an array of planes × rows × columns × samples, given the path, the layout, their offsets and the top row.
Decoder = Callable[[str, "Layout", np.ndarray, int, np.ndarray], None]

_FILE, _LAYOUT, _OFFSET = range(3)
_SKIP_BYTES = 16_384  # one more system call costs about as much as copying this


class Layout(NamedTuple):
    """How one plane is stored. A plane's offset is that of its pixels, or else what its decoder needs."""

    height: int
    width: int
    dtype: np.dtype  # with the file's byte order
    samples: int = 1  # values per pixel: colours, or interleaved channels
    decoder: Decoder | None = None  # None: the pixels are read in place
    row_padding: int = 0
    codec: tuple[int, ...] = ()  # equal for planes that one decoder serves

    @property
    def row_bytes(self) -> int:
        return self.width * self.samples * self.dtype.itemsize + self.row_padding

    @property
    def nbytes(self) -> int:
        return self.height * self.row_bytes

    def describe(self) -> str:
        """Equal for planes that can be frames of one movie."""
        return f"{self.width} × {self.height} {self.dtype.name}" + (f" × {self.samples}" if self.samples > 1 else "")


@dataclass(frozen=True, eq=False)
class Planes:
    """Planes in time order."""

    paths: tuple[str, ...]
    layouts: tuple[Layout, ...]
    rows: np.ndarray  # per plane: index into paths, index into layouts, offset

    @classmethod
    def in_file(cls, path: str, layout: Layout, offsets: Any) -> Planes:
        rows = np.zeros((len(offsets), 3), np.int64)
        rows[:, _OFFSET] = offsets
        return cls((path,), (layout,), rows)

    @classmethod
    def whole(cls, path: str, layout: Layout, offset: int, count: int, step_bytes: int = 0) -> Planes:
        """Of `count` evenly spaced planes, those that the file holds. By default there is no gap between them."""
        step_bytes = max(step_bytes, layout.nbytes)
        held = (os.path.getsize(path) - offset - layout.nbytes) // step_bytes + 1
        return cls.in_file(path, layout, offset + step_bytes * np.arange(min(count, held), dtype=np.int64))

    @classmethod
    def listed(cls, planes: Sequence[tuple[str, Layout, int]]) -> Planes:
        paths: dict[str, int] = {}
        layouts: dict[Layout, int] = {}
        rows = [(paths.setdefault(p, len(paths)), layouts.setdefault(k, len(layouts)), at) for p, k, at in planes]
        return cls(tuple(paths), tuple(layouts), np.array(rows, np.int64).reshape(-1, 3))

    @classmethod
    def joined(cls, parts: Sequence[Planes]) -> Planes:
        paths: list[str] = []
        layouts: dict[Layout, int] = {}
        rows = [np.empty((0, 3), np.int64)]
        for part in parts:
            renumbered = np.array([layouts.setdefault(layout, len(layouts)) for layout in part.layouts], np.int64)
            file, layout, offset = part.rows.T
            rows.append(np.column_stack([file + len(paths), renumbered[layout], offset]))
            paths += part.paths
        return cls(tuple(paths), tuple(layouts), np.concatenate(rows))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Any) -> Planes:
        return replace(self, rows=self.rows[which])

    def or_in_place(self, direct: Planes) -> Planes:
        """The same planes without their decoder, which is quicker, if the first and the last agree."""
        ours, theirs = (planes.take([0, -1]).read(0, 2, 0, self.layouts[0].height) for planes in (direct, self))
        return direct if np.array_equal(ours, theirs, equal_nan=True) else self

    def common_layout(self) -> Layout:
        """The first plane's layout, once all are known to be alike."""
        first = self.layouts[self.rows[0, _LAYOUT]]
        alike = np.array([layout.describe() == first.describe() for layout in self.layouts])[self.rows[:, _LAYOUT]]
        if not alike.all():
            index = int(alike.argmin())
            file, layout, _ = self.rows[index]
            raise InputError(
                f"{self.paths[file]}: frame {index + 1} is {self.layouts[layout].describe()}, but frame 1 is "
                f"{first.describe()}. Keep only the frames of one movie together."
            )
        return first

    def read(self, start: int, stop: int, top: int, bottom: int) -> np.ndarray:
        """An array of frames × rows × columns × samples."""
        rows = self.rows[start:stop]
        like = self.layouts[rows[0, _LAYOUT]]
        out = np.empty((len(rows), bottom - top, like.width, like.samples), like.dtype.newbyteorder("="))
        changes = np.flatnonzero((rows[1:, :_OFFSET] != rows[:-1, :_OFFSET]).any(axis=1)) + 1
        for first, last in pairwise([0, *changes.tolist(), len(rows)]):
            path, layout = self.paths[rows[first, _FILE]], self.layouts[rows[first, _LAYOUT]]
            (layout.decoder or _read_raw)(path, layout, rows[first:last, _OFFSET], top, out[first:last])
        return out


@dataclass(frozen=True, eq=False)
class PlaneFrames:
    """One sample of each plane, as a movie's frames."""

    planes: Planes
    sample: int | None = 0  # None: each in turn
    grey: bool = False  # the colours were equal where we looked, and must stay so

    @property
    def seeks_rows(self) -> bool:
        return not any(layout.decoder for layout in self.planes.layouts)

    def read(self, start: int, stop: int, top: int, bottom: int) -> np.ndarray:
        if self.sample is None:
            samples = self.planes.layouts[self.planes.rows[0, _LAYOUT]].samples
            pixels = np.moveaxis(self.planes.read(start // samples, -(-stop // samples), top, bottom), 3, 1)
            return pixels.reshape(-1, *pixels.shape[2:])[start % samples :][: stop - start]
        pixels = self.planes.read(start, stop, top, bottom)
        if self.grey and not is_grey(pixels):
            path = self.planes.paths[self.planes.rows[start, _FILE]]
            raise InputError(f"{path} has colour within frames {start + 1}..{stop}. Choose a colour with --channel.")
        return pixels[..., self.sample]


def is_grey(pixels: np.ndarray) -> bool:
    """Whether red, green and blue are equal. A fourth sample is opacity."""
    return all(np.array_equal(pixels[..., 0], pixels[..., k], equal_nan=True) for k in (1, 2))


def _read_raw(path: str, layout: Layout, offsets: np.ndarray, top: int, out: np.ndarray) -> None:
    """Read straight into `out`, a run of adjacent planes at a time. A memory map would swell resident memory."""
    count, height = out.shape[:2]
    if height < layout.height and layout.nbytes <= _SKIP_BYTES:
        whole = np.empty((count, layout.height, *out.shape[2:]), out.dtype)
        _read_raw(path, layout, offsets, 0, whole)
        out[:] = whole[:, top : top + height]
        return
    target = out.view(np.uint8).reshape(count, height, -1)
    buffer = np.empty((count, height, layout.row_bytes), np.uint8) if layout.row_padding else target
    gaps = (np.flatnonzero(np.diff(offsets) != height * layout.row_bytes) + 1).tolist() if count > 1 else []
    with open(path, "rb", buffering=0) as file:
        for first, last in pairwise([0, *gaps, count]):
            file.seek(int(offsets[first]) + top * layout.row_bytes)
            _fill(file, buffer[first:last].reshape(-1).data, path)
    if layout.row_padding:
        target[:] = buffer[:, :, : -layout.row_padding]
    if not layout.dtype.isnative:
        out.byteswap(inplace=True)


def _fill(file: Any, buffer: memoryview, path: str) -> None:
    while len(buffer):
        count = file.readinto(buffer)
        if not count:
            raise InputError(f"{path} became shorter while it was being read. Run again once it is complete.")
        buffer = buffer[count:]
