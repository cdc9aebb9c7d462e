"""What HDF5 and Zarr share: an array of any axes, stored in chunks."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError
from ...names import gap_warning, natural_order
from ..arrays import split_shape
from ..movie import check_frame
from ..planes import Layout, Planes
from ..request import Request
from ..stack import Stack, join_stacks, shaped_stack

_MAX_PLANES = 20_000_000  # an array's shape costs its file nothing, so the file's size sets no limit
_MIN_SIDE_PX = 5  # narrower arrays are lists, such as of stage positions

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


class Shape(NamedTuple):
    """An array's shape, and which of its axes lie within a frame."""

    sizes: tuple[int, ...]
    y: int
    x: int

    @property
    def others(self) -> list[int]:
        """The axes along which planes are counted."""
        return [axis for axis in range(len(self.sizes)) if axis not in (self.y, self.x)]

    @property
    def counts(self) -> list[int]:
        return [self.sizes[axis] for axis in self.others]

    def planes_with(self, marked: np.ndarray, chunk: Sequence[int]) -> np.ndarray:
        """For each plane, whether any of its chunks is marked."""
        found = np.asarray(marked.any(axis=(self.y, self.x)))
        places = _places(np.arange(math.prod(self.counts)), self.counts)
        return np.broadcast_to(found[tuple((places // np.array(chunk)[self.others]).T)], len(places))


def array_stack(format: str, path: str, name: str, open_array: Opener, letters: str) -> tuple[Stack, Shape]:
    """All planes, written or not. `letters` name the axes, if they are known."""
    with open_array(path, name) as array:
        sizes, dtype = tuple(array.shape), np.dtype(array.dtype)
    letters = _all_letters(letters.upper(), sizes, dtype, path)
    shape = Shape(sizes, letters.index("Y"), letters.index("X"))
    check_frame(path, (sizes[shape.y], sizes[shape.x]), dtype)
    n_planes = math.prod(shape.counts)
    if not 0 < n_planes <= _MAX_PLANES:
        raise InputError(f"{path} declares {n_planes:,} planes. Check that it is not damaged.")
    layout = Layout(sizes[shape.y], sizes[shape.x], dtype, decoder=_Decoder(open_array, name, shape.y, shape.x))
    planes = Planes.in_file(path, layout, np.arange(n_planes))
    return shaped_stack(format, planes, shape.counts, "".join(letters[axis] for axis in shape.others), path), shape


def chunk_counts(sizes: Sequence[int], chunk: Sequence[int]) -> list[int]:
    return [-(-size // side) for size, side in zip(sizes, chunk, strict=True)]


def chosen_images(names: list[str], read: Callable[[str], Stack], request: Request, path: str) -> Stack:
    """The image that was chosen as a position, or all of them end to end."""
    chosen = request.choose_among(names, names, path)
    stack = join_stacks([read(name) for name in chosen], request, path)
    stack.warnings += gap_warning(chosen, path)
    return stack


def image_names(arrays: Mapping[str, Any]) -> list[str]:
    """In natural order, the arrays of numbers with three or more axes; failing those, the ones with two."""
    images = [name for name, array in arrays.items() if _is_image(array)]
    return natural_order([name for name in images if len(arrays[name].shape) > 2] or images)


def _is_image(array: Any) -> bool:
    return np.dtype(array.dtype).kind in "uif" and sum(size >= _MIN_SIDE_PX for size in array.shape or ()) >= 2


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
