"""Which planes of a Zarr array were written.

Zarr stores no chunk that equals the fill value, so one that is absent may be blank or lost. Absent planes at the end
are taken for an aborted acquisition. Any others keep their place in the movie, as blanks.
"""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from ..stack import Stack
from .chunked import Shape, chunk_counts

_NO_CHUNK = 2**64 - 1  # in a shard's index, as both the offset and the size
_CHECKSUM_BYTES = 4


def written_part(stack: Stack, array: Any, shape: Shape, where: str) -> Stack:
    stored, cut = _chunk_states(array)
    usual = (stored & ~cut).any(axis=tuple(shape.others), keepdims=True)  # a corner that is always blank is no news
    has_pixels = shape.planes_with(stored, array.chunks)
    has_blanks = shape.planes_with(usual & ~stored, array.chunks)
    is_cut = shape.planes_with(cut, array.chunks)
    is_past_end = _past_the_end(_series_of(stack), has_pixels, has_blanks)
    kept = ~is_cut & ~is_past_end
    if (blank := np.flatnonzero(has_blanks & kept)).size:
        stack.warnings.append(
            f"{where} stores nothing for all or part of {len(blank):,} of its {len(kept):,} planes, the first being "
            f"plane {blank[0] + 1}. They are read as blank. If they were not, copy it again."
        )
    if is_cut.any():
        stack.damage = "a file of its chunks was cut short"
    return stack.only(kept)


def _series_of(stack: Stack) -> np.ndarray:
    """A number for each plane's channel and position."""
    series = np.zeros(len(stack.planes), np.int64)
    for axis in stack.axes.values():
        series = series * len(axis.names) + axis.labels
    return series


def _past_the_end(series: np.ndarray, has_pixels: np.ndarray, has_blanks: np.ndarray) -> np.ndarray:
    """Where a series ends in planes without pixels: those, and the half-written ones just before."""

    def last_of_series(chosen: np.ndarray) -> np.ndarray:
        last = np.full(series.max() + 1, -1)
        np.maximum.at(last, series[chosen], np.flatnonzero(chosen))
        return last[series]

    ends_early = last_of_series(has_pixels) < last_of_series(np.ones(len(series), bool))
    last_whole = last_of_series(has_pixels & ~has_blanks)
    last_kept = np.where(last_whole >= 0, last_whole, last_of_series(has_pixels))
    return ends_early & (np.arange(len(series)) > last_kept)


def _chunk_states(array: Any) -> tuple[np.ndarray, np.ndarray]:
    """For each chunk, whether it is stored, and whether its file was cut short."""
    folder, file_shape = os.path.join(array.store.root, array.path), array.shards or array.chunks
    n_files, per_file = chunk_counts(array.shape, file_shape), chunk_counts(file_shape, array.chunks)
    stored, cut = np.zeros((2, *np.multiply(n_files, per_file)), bool)
    for place in np.ndindex(*n_files):
        file = os.path.join(folder, array.metadata.encode_chunk_key(place))
        if not os.path.isfile(file):
            continue
        chunks = tuple(slice(at * count, (at + 1) * count) for at, count in zip(place, per_file, strict=True))
        listed = _shard_contents(file, array, per_file) if array.shards else _chunk_contents(file)
        stored[chunks], cut[chunks] = (True, True) if listed is None else (listed, False)
    inside = tuple(map(slice, chunk_counts(array.shape, array.chunks)))
    return stored[inside], cut[inside]


def _chunk_contents(file: str) -> np.ndarray | None:
    """Only an empty file shows before it is decoded."""
    return np.array(True) if os.path.getsize(file) else None


def _shard_contents(file: str, array: Any, counts: list[int]) -> np.ndarray | None:
    """Which chunks the shard's index lists. None if there is no index, or it points outside the file."""
    settings = array.metadata.codecs[0].to_dict()["configuration"]
    numbers, *checksums = settings["index_codecs"]
    kind = ">u8" if numbers.get("configuration", {}).get("endian") == "big" else "<u8"
    size, n_numbers = os.path.getsize(file), 2 * math.prod(counts)
    index_at_end = size - 8 * n_numbers - _CHECKSUM_BYTES * len(checksums)
    if index_at_end < 0:
        return None
    index = np.fromfile(file, kind, n_numbers, offset=0 if settings["index_location"] == "start" else index_at_end)
    offsets, sizes = index.reshape(-1, 2).T
    listed = (offsets != _NO_CHUNK) | (sizes != _NO_CHUNK)
    fits = (sizes > 0) & (offsets.astype(float) + sizes <= size)
    return listed.reshape(counts) if fits[listed].all() else None
