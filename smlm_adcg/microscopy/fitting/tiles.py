"""Cuts a large frame into overlapping tiles whose images stay in the processor's cache."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..kernels.layout.sizes import LANES
from ..rows import Rows, take_rows
from ..sampling import Frames, Region

SIDE_PX = 256
_CACHED_PIXELS = 2**19


class Tile(NamedTuple):
    """A region that is fitted, and the part of it whose sources are kept: (from, to) along y and x."""

    region: Region
    owned: tuple[tuple[float, float], tuple[float, float]]

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.region
        return rows.stop - rows.start, columns.stop - columns.start

    def owned_of(self, places: np.ndarray) -> np.ndarray:
        """Of some x and y in the tile's coordinates, in two rows, those that it owns, in the frame's."""
        x, y = places = places + np.array([[self.region[1].start], [self.region[0].start]])
        return places[:, self._owns(x, y)]

    def _owns(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        (top, bottom), (left, right) = self.owned
        return (y >= top) & (y < bottom) & (x >= left) & (x < right)

    def keep(self, rows: Rows) -> Rows:
        """Move rows from the tile's coordinates to the frame's, and return those that it owns."""
        rows["spot"]["x"] += self.region[1].start
        rows["spot"]["y"] += self.region[0].start
        inside = self._owns(rows["spot"]["x"], rows["spot"]["y"])
        return rows if inside.all() else take_rows(rows, inside)


def _cut(length: int, margin: int) -> list[tuple[slice, tuple[float, float]]]:
    count = round(length / max(SIDE_PX, 12 * margin))
    if count <= 1:
        return [(slice(0, length), (-math.inf, math.inf))]
    side = math.ceil((length + 2 * margin * (count - 1)) / (count * LANES)) * LANES
    starts = [round(i * (length - side) / (count - 1)) for i in range(count)]
    seams = [-math.inf, *((first + side + second) / 2 for first, second in pairwise(starts)), math.inf]
    return [(slice(start, start + side), owned) for start, owned in zip(starts, pairwise(seams), strict=True)]


def tiles(shape: tuple[int, int], margin_px: float) -> list[Tile]:
    """Tiles of one shape, each reaching at least the margin beyond what it owns."""
    down, across = (_cut(length, math.ceil(margin_px)) for length in shape)
    return [Tile((rows, columns), (y, x)) for (rows, y), (columns, x) in product(down, across)]


def read_tiles(movie: Frames, numbers: np.ndarray, part: Sequence[Tile]) -> np.ndarray:
    """Tiles × frames × rows × columns, for consecutive tiles."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    stacks = [_read_run(movie, int(run[0]), int(run[-1]) + 1, part) for run in runs]
    return stacks[0] if len(stacks) == 1 else np.concatenate(stacks, axis=1)


def _read_run(movie: Frames, start: int, stop: int, part: Sequence[Tile]) -> np.ndarray:
    """A few frames are cut at a time, while in the cache."""
    top, bottom = part[0].region[0].start, part[-1].region[0].stop
    if part[0].shape == (bottom - top, movie.shape[1]):
        return movie.read(start, stop, slice(top, bottom))[None]
    result = np.empty((len(part), stop - start, *part[0].shape), movie.dtype)
    step = max(_CACHED_PIXELS // ((bottom - top) * movie.shape[1]), 1)
    for first in range(start, stop, step):
        frames = movie.read(first, min(first + step, stop), slice(top, bottom))
        for target, ((rows, columns), _) in zip(result, part, strict=True):
            target[first - start :][:step] = frames[:, rows.start - top : rows.stop - top, columns]
    return result
