"""A movie as a dataset in an HDF5 file."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import h5py
import numpy as np

from ....errors import InputError
from ..pixel_size import first_real_size, size_nm
from ..request import Request
from ..stack import Stack, join_stacks
from .chunked import array_stack, axis_letter, chunk_counts

_MIN_SIDE_PX = 5  # narrower arrays are lists, such as of stage positions


def read(path: str, request: Request) -> Stack:
    """Each dataset of three or more axes is a position; failing those, each of two."""
    with h5py.File(path, "r") as file:
        if "locs" in file:
            raise InputError(f"{path} is a table of localizations, not a movie. Give the movie that it was made from.")
        found: dict[str, Any] = {}
        file.visititems(lambda name, item: found.update({name: item}) if _is_image(item) else None)
        names = [name for name, dataset in found.items() if dataset.ndim > 2] or list(found)
        stacks = [_stack(path, name, found[name]) for name in request.choose_among(names, names, path)]
    return join_stacks(stacks, request, path)


def _is_image(item: Any) -> bool:
    numeric = isinstance(item, h5py.Dataset) and item.dtype.kind in "uif"
    return numeric and sum(size >= _MIN_SIDE_PX for size in item.shape or ()) >= 2


@contextmanager
def _open(path: str, name: str) -> Iterator[Any]:
    with h5py.File(path, "r") as file:
        yield file[name]


def _stack(path: str, name: str, dataset: Any) -> Stack:
    stack = array_stack("HDF5", path, name, _open, _letters(dataset), _written)
    with suppress(KeyError, TypeError, ValueError):
        *_, down, across = dataset.attrs["element_size_um"]  # as Fiji's HDF5 plugin writes it
        stack.pixel_size_nm, doubts = first_real_size([size_nm(across, down, "um")], path)
        stack.warnings += doubts
    return stack


def _letters(dataset: Any) -> str:
    """From ilastik's tags, or else HDF5's own labels."""
    with suppress(KeyError, TypeError, ValueError):
        return "".join(axis_letter(axis["key"]) for axis in json.loads(dataset.attrs["axistags"])["axes"])
    return "".join(axis_letter(axis.label) for axis in dataset.dims)


def _written(dataset: Any) -> np.ndarray:
    counts = chunk_counts(dataset)
    if dataset.chunks is None:
        return np.full(counts, dataset.is_virtual or dataset.id.get_storage_size() > 0)
    written = np.zeros(counts, bool)

    def note(chunk: Any) -> None:
        written[tuple(at // size for at, size in zip(chunk.chunk_offset, dataset.chunks, strict=True))] = True

    dataset.id.chunk_iter(note)
    return written
