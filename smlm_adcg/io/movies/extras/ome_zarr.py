"""OME-Zarr, versions 0.1 to 0.5, at full resolution; or a bare Zarr array."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import zarr

from ...names import natural_order
from ..pixel_size import Size, first_real_size, size_nm
from ..request import Request
from ..stack import Stack, join_stacks
from .chunked import array_stack, axis_letter, chunk_counts


def read(path: str, request: Request) -> Stack:
    """Each image, such as a well's field or a converted file's series, is a position."""
    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    if isinstance(root, zarr.Array):
        letters = "".join(axis_letter(name or "") for name in getattr(root.metadata, "dimension_names", None) or ())
        return array_stack("Zarr", path, "", _open, letters, _written)
    images = dict(_images(root))
    names = natural_order(images)
    return join_stacks(
        [_stack(path, name, images[name]) for name in request.choose_among(names, names, path)], request, path
    )


def _images(group: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    notes = dict(group.attrs.get("ome", group.attrs))
    if "multiscales" in notes:
        yield group.path, notes
    else:
        for _, child in group.groups():
            yield from _images(child)


@contextmanager
def _open(path: str, name: str) -> Iterator[Any]:
    yield zarr.open_array(zarr.storage.LocalStore(path, read_only=True), path=name, mode="r")


def _stack(path: str, name: str, notes: dict[str, Any]) -> Stack:
    pyramid = notes["multiscales"][0]
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx")]
    letters = "".join(
        axis_letter(axis["type"] if axis.get("type") in ("time", "channel") else axis["name"]) for axis in axes
    )
    stack = array_stack(
        "OME-Zarr", path, f"{name}/{pyramid['datasets'][0]['path']}".lstrip("/"), _open, letters, _written
    )
    labels = [str(channel.get("label", "")) for channel in notes.get("omero", {}).get("channels", ())]
    if "channel" in stack.axes and len(labels) == len(stack.axes["channel"].names):
        stack.axes["channel"].names = dict(enumerate(labels))
    with suppress(KeyError, IndexError, TypeError, ValueError):
        stack.pixel_size_nm, doubts = first_real_size([_size(pyramid, axes, letters)], path)
        stack.warnings += doubts
    return stack


def _size(pyramid: dict[str, Any], axes: list[dict[str, Any]], letters: str) -> Size | None:
    """The level's own scale times that of all levels."""
    steps = [*pyramid["datasets"][0]["coordinateTransformations"], *pyramid.get("coordinateTransformations", ())]
    scale = np.prod([step["scale"] for step in steps if step["type"] == "scale"], axis=0)
    x, y = letters.index("X"), letters.index("Y")
    return size_nm(scale[x], scale[y], axes[x]["unit"])


def _written(array: Any) -> np.ndarray:
    folder, counts = os.path.join(array.store.root, array.path), chunk_counts(array)
    keys = map(array.metadata.encode_chunk_key, np.ndindex(*counts))
    return np.array([os.path.isfile(os.path.join(folder, key)) for key in keys]).reshape(counts)
