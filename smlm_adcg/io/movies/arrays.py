"""NumPy arrays, in memory or in a .npy file."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from tokenize import TokenError
from typing import Any

import numpy as np

from ...errors import InputError
from ..names import absolute
from .movie import Movie, check_frame
from .planes import Layout, Planes, is_grey
from .request import Request
from .stack import axes_from_shape, shaped_stack, to_movie

_MAX_SAMPLES = 4  # a last axis no longer than this, after three others, holds colours or channels


@dataclass(frozen=True, eq=False)
class ArrayFrames:
    """Frames of an array, or of a .npy file that is mapped for the length of each read."""

    array: np.ndarray | str
    index: tuple[Any, ...]  # leaves frames × height × width
    seeks_rows = True

    def read(self, start: int, stop: int, top: int, bottom: int) -> np.ndarray:
        array = np.load(self.array, mmap_mode="r") if isinstance(self.array, str) else self.array
        part = array[self.index][start:stop, top:bottom]
        return np.array(part, part.dtype.newbyteorder("="), order="C")


def open_array(array: np.ndarray, request: Request, path: str | None = None, name: str = "movie") -> Movie:
    """An array of height × width, or frames × height × width, maybe with axes of channels and positions."""
    where = path or "The array"
    sizes, layout = split_shape(array.shape, array.dtype, where)
    if request.all_planes and array.ndim > 3:
        colours = array.ndim > len(sizes) + 2
        planes = (np.moveaxis(array, -1, -3) if colours else array).reshape(-1, layout.height, layout.width)
        return replace(open_array(planes, request, name=name), paths=(absolute(path),) if path else ())
    axes, count = axes_from_shape(sizes, "", math.prod(sizes), where)
    keep = np.ones(math.prod(sizes), bool)
    for axis, found in axes.items():
        keep &= found.labels == request.choose(axis, list(found.names.values()), where)
    places = np.unravel_index(np.flatnonzero(keep), sizes) if sizes else ()
    index: list[Any] = [slice(None) if place[0] != place[-1] else int(place[0]) for place in places]
    index += [None] * (count == 1) + [slice(None)] * 2
    if array.ndim > len(sizes) + 2:
        grey = layout.samples >= 3 and request.channel is None and is_grey(array[tuple(index)])
        index.append(0 if grey else request.choose("channel", [""] * layout.samples, where))
    for axis in ("channel", "position"):
        request.choose(axis, [""], where)
    path = path and absolute(path)
    frames = ArrayFrames(path or array, tuple(index))
    shape, dtype = (layout.height, layout.width), array.dtype.newbyteorder("=")
    return Movie(frames, count, shape, dtype, "NumPy" if path else "array", name, paths=(path,) if path else ())


def open_npy(path: str, request: Request, name: str) -> Movie:
    """Only the header is read, and nothing is ever unpickled."""
    try:
        with open(path, "rb") as file:
            version = np.lib.format.read_magic(file)
            read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
            shape, fortran_order, dtype = read(file)
            offset = file.tell()
    except (ValueError, TokenError, SyntaxError, TypeError):
        raise InputError(f"{path} has a damaged header. Save it again with numpy.save.") from None
    sizes, layout = split_shape(shape, dtype, path)
    planes = Planes.whole(path, layout, offset, math.prod(sizes))
    if fortran_order:
        if len(planes) < math.prod(sizes):
            raise InputError(f"{path} was cut short, and in Fortran order no frame is whole. Copy it again.")
        return open_array(np.load(path, mmap_mode="r"), request, path, name)
    return to_movie(shaped_stack("NumPy", planes, sizes, "", path), request, path, name)


def split_shape(shape: tuple[int, ...], dtype: np.dtype, where: str) -> tuple[list[int], Layout]:
    """The sizes of the axes before height and width, and a plane's layout."""
    if len(shape) < 2 or min(shape) < 1:
        raise InputError(f"{where} has the shape {shape}. Give an array of frames × height × width.")
    if len(shape) > 3 and shape[-1] <= _MAX_SAMPLES:
        *sizes, height, width, samples = shape
    else:
        (*sizes, height, width), samples = shape, 1
    check_frame(where, (height, width), dtype, samples)
    return sizes, Layout(height, width, dtype, samples)
