"""What napari takes for arrays, though their pixels are read or drawn only when it asks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.movies import Movie

MOST_BYTES = 1 << 29  # the largest frame fits


class LazyArray:
    """`fetch` is given a slice for each of the first `n_lazy` axes, and returns that block with all other axes."""

    def __init__(self, shape: tuple[int, ...], dtype: Any, n_lazy: int, fetch: Callable[..., np.ndarray]) -> None:
        self.shape, self.dtype, self.ndim, self.size = shape, np.dtype(dtype), len(shape), math.prod(shape)
        self._n_lazy, self._fetch = n_lazy, fetch

    def __getitem__(self, key: Any) -> np.ndarray:
        given = key if isinstance(key, tuple) else (key,)
        keys = [*given, *[slice(None)] * (self.ndim - len(given))]
        block = []
        for axis in range(self._n_lazy):
            wanted = range(self.shape[axis])[keys[axis]]
            if isinstance(wanted, range):
                block.append(slice(wanted.start, max(wanted.start, wanted.stop)))
                keys[axis] = slice(None, None, wanted.step)
            else:
                block.append(slice(wanted, wanted + 1))
                keys[axis] = 0
        return self._fetch(*block)[tuple(keys)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


def lazy_frames(movie: Movie) -> LazyArray:
    frame_bytes = math.prod(movie.shape) * movie.dtype.itemsize

    def read(frames: slice) -> np.ndarray:
        if (frames.stop - frames.start) * frame_bytes > MOST_BYTES:  # one click on napari's 3D button asks for all
            raise InputError(
                f"{movie.name} is too long to be read at once. Go back to the 2D view. "
                "For a side view of z, use adcg render --view xz."
            )
        return movie.read(frames.start, frames.stop)

    return LazyArray((movie.n_frames, *movie.shape), movie.dtype, 1, read)
