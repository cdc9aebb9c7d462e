"""OME-Zarr, versions 0.1 to 0.5, at full resolution; or plain Zarr arrays."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import zarr

from ...names import natural_order
from ..pixel_size import Size, first_real_size, size_nm
from ..request import Request
from ..stack import Stack
from .chunked import array_stack, axis_letter, chosen_images, image_names
from .zarr_storage import written_part


def read(path: str, request: Request) -> Stack:
    """Each image, such as a well's field or a converted file's series, is a position."""
    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    if isinstance(root, zarr.Array):
        return _plain_stack(path, root)
    if images := dict(_images(root)):
        return chosen_images(natural_order(images), lambda name: _stack(path, name, images[name]), request, path)
    arrays = {name: item for name, item in root.members(max_depth=None) if isinstance(item, zarr.Array)}
    return chosen_images(image_names(arrays), lambda name: _plain_stack(path, arrays[name]), request, path)


def _plain_stack(path: str, array: Any) -> Stack:
    """Its axes may be named by Zarr 3, or as xarray does it."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ())
    return _array_stack("Zarr", path, array.path, "".join(axis_letter(name or "") for name in names))


def _array_stack(format: str, path: str, name: str, letters: str) -> Stack:
    stack, shape = array_stack(format, path, name, _open, letters)
    with _open(path, name) as array:
        return written_part(stack, array, shape, path)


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
    stack = _array_stack("OME-Zarr", path, f"{name}/{pyramid['datasets'][0]['path']}".lstrip("/"), letters)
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
