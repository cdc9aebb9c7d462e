"""What HDF5 and Zarr share: an array of any axes, stored in chunks, of which unwritten ones would read as zeros."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ....errors import InputError
from ..arrays import split_shape
from ..movie import check_frame
from ..planes import Layout, Planes
from ..stack import Stack, shaped_stack

_MAX_PLANES = 20_000_000  # an array's shape costs its file nothing, so the file's size sets no limit

Opener = Callable[[str, str], AbstractContextManager[Any]]  # from the path and the array's name to the array


@dataclass(frozen=True)
class _Decoder:
    """A plane's offset is its flat index along the axes other than `y` and `x`."""

    open_array: Opener
    name: str
    y: int
    x: int

    def __call__(self, path: str, layout: Layout, numbers: np.ndarray, top: int, out: np.ndarray) -> None:
        with self.open_array(path, self.name) as array:
            others = [axis for axis in range(array.ndim) if axis not in (self.y, self.x)]
            places = _places(numbers, [array.shape[axis] for axis in others])
            along, runs = _runs(places)
            for start, stop in runs:
                index = {self.y: slice(top, top + out.shape[1]), self.x: slice(None)}
                for column, (axis, first) in enumerate(zip(others, places[start].tolist(), strict=True)):
                    index[axis] = slice(first, first + (stop - start if column == along else 1))
                part = np.moveaxis(array[tuple(index[axis] for axis in sorted(index))], (self.y, self.x), (-2, -1))
                out[start:stop] = part.reshape(out[start:stop].shape)


def _places(numbers: np.ndarray, sizes: list[int]) -> np.ndarray:
    return np.column_stack(np.unravel_index(numbers, sizes)) if sizes else np.empty((len(numbers), 0), int)


def _runs(places: np.ndarray) -> tuple[int, list[tuple[int, int]]]:
    """The axis that changes most often, and the runs of neighbours along it. A run is one read."""
    steps = np.diff(places, axis=0)
    along = int((steps == 1).sum(axis=0).argmax()) if steps.size else 0
    breaks = np.flatnonzero((steps != (np.arange(steps.shape[1]) == along)).any(axis=1)) + 1
    return along, list(pairwise([0, *breaks.tolist(), len(places)]))


def array_stack(
    format: str, path: str, name: str, open_array: Opener, letters: str, written: Callable[[Any], np.ndarray]
) -> Stack:
    """`letters` name the axes, if they are known. `written` tells, for each chunk, whether it is there."""
    with open_array(path, name) as array:
        shape, dtype = tuple(array.shape), np.dtype(array.dtype)
        letters = _all_letters(letters.upper(), shape, dtype, path)
        y, x = letters.index("Y"), letters.index("X")
        check_frame(path, (shape[y], shape[x]), dtype)
        others = [axis for axis in range(len(shape)) if axis not in (y, x)]
        sizes = [shape[axis] for axis in others]
        if not 0 < math.prod(sizes) <= _MAX_PLANES:
            raise InputError(f"{path} declares {math.prod(sizes):,} planes. Check that it is not damaged.")
        whole = np.asarray(written(array).all(axis=(y, x)))
        chunk = np.array(chunk_shape(array))[others]
    places = _places(np.arange(math.prod(sizes)), sizes)
    present = np.broadcast_to(whole[tuple((places // chunk).T)], len(places))
    layout = Layout(shape[y], shape[x], dtype, decoder=_Decoder(open_array, name, y, x))
    planes = Planes.in_file(path, layout, np.arange(len(places)))
    return shaped_stack(format, planes, sizes, "".join(letters[axis] for axis in others), path).only(present)


def chunk_shape(array: Any) -> tuple[int, ...]:
    """Of the pieces that are written one at a time."""
    return getattr(array, "shards", None) or array.chunks or array.shape


def chunk_counts(array: Any) -> list[int]:
    return [-(-size // chunk) for size, chunk in zip(array.shape, chunk_shape(array), strict=True)]


def _all_letters(letters: str, shape: tuple[int, ...], dtype: np.dtype, path: str) -> str:
    if len(letters) == len(shape) and letters.count("Y") == letters.count("X") == 1:
        return letters
    leading = len(split_shape(shape, dtype, path)[0])
    named = letters[:leading] if len(letters) == len(shape) else "?" * leading
    return (named + "YXS")[: len(shape)]


def axis_letter(name: str) -> str:
    """ "T" for "t", "time" or "frame", and so on; "?" for a name that says nothing."""
    words = {"time": "T", "frame": "T", "frames": "T", "channel": "C", "channels": "C", "position": "P"}
    return words.get(name.lower(), name.upper() if len(name) == 1 else "?")
