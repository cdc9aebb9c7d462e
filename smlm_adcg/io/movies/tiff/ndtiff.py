"""NDTiff, which pycro-manager and Micro-Manager 2 write. Each image has named axes, listed in NDTiff.index."""

from __future__ import annotations

import json
import os
import re
import struct
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ....errors import InputError
from ..pixel_size import first_real_size
from ..planes import Layout, Planes
from ..request import Request
from ..stack import CUT_SHORT, Axis, Stack, check_places, depth_warning
from . import micromanager, ome
from .pages import DamagedError, Page, Tiff

_MARK = struct.pack("<I", 483729)
_INDEX = "NDTiff.index"
_AXES = re.compile(r'"Axes(?:Positions)?"\s*:\s*(\{[^{}]*\})')
_CHANNEL_AXES, _FRAME_AXES = ("channel", "camera"), ("time", "z")  # any other axis tells positions apart


class _Image(NamedTuple):
    axes: dict[str, Any]
    plane: tuple[str, Layout, int]


def is_ndtiff(tiff: Tiff, first: Page | None) -> bool:
    """By its header, or by the axes in the first image's metadata."""
    return tiff.header[8:12] == _MARK or bool(first and _AXES.search(micromanager.page_metadata(tiff, first)))


def read_ndtiff(pattern: str, paths: dict[int, str], request: Request, where: str) -> Stack:
    """By the index. Where that is lost or disagrees with the files, by each page's own metadata."""
    index = os.path.join(os.path.dirname(where), _INDEX)
    entries = _read_index(index) if os.path.isfile(index) else []
    images, damage = _by_index(entries, list(paths.values())), ""
    if images is None:
        images, damage = _by_pages(list(paths.values()))
        present = {os.path.basename(path) for path in paths.values()}
        listed = dict.fromkeys(entry[1] for entry in entries)
        own_index = bool(present & listed.keys())
        absent = [name for name in listed if own_index and name not in present]
        if absent := absent or micromanager.missing_numbers(pattern, paths):
            damage = ome.missing_parts(absent)
        elif own_index and len(images) < len(entries):
            damage = CUT_SHORT
    stack = _arrange(images, request, where)
    stack.damage, stack.other_paths = damage, (*paths.values(), *([index] if entries else []))
    with suppress(DamagedError), Tiff(next(iter(paths.values()))) as tiff:
        stack.pixel_size_nm, doubts = first_real_size([micromanager.stated_size(tiff, tiff.first_page())], where)
        stack.warnings += doubts
    return stack


def _read_index(index: str) -> list[Any]:
    """Its entries up to any damage. Versions of tifffile differ in what they raise there."""
    entries = []
    with suppress(ValueError, struct.error):
        for entry in tifffile.read_ndtiff_index(index):
            entries.append(entry)
    return entries


def _by_index(entries: list[Any], paths: list[str]) -> list[_Image] | None:
    """None unless the index lists these files, each from its first image to its end."""
    images = []
    for path in paths:
        name = os.path.basename(path)
        own = [entry for entry in entries if entry[1] == name]
        with Tiff(path) as tiff:
            first = tiff.first_page_or_none()
        if not own or first is None or first.layout.decoder or own[0][2] != first.offset:
            return None
        layout, end = first.layout, max(entry[7] + entry[8] for entry in own)  # an image's metadata follows its pixels
        if {entry[3:5] for entry in own} != {(layout.width, layout.height)} or not 0 <= tiff.size - end < layout.nbytes:
            return None
        images += [_Image(entry[0], (path, layout, entry[2])) for entry in own]
    return images if len(images) == len(entries) and all(isinstance(image.axes, dict) for image in images) else None


def _by_pages(paths: list[str]) -> tuple[list[_Image], str]:
    images, damage = [], ""
    for path in paths:
        try:
            with Tiff(path) as tiff:
                for page in tiff.pages(tiff.first_page()):
                    images.append(_Image(_page_axes(tiff, page), (path, page.layout, page.offset)))
        except DamagedError:
            damage = CUT_SHORT if len(paths) == 1 else f"{os.path.basename(path)} was cut short"
    return images, damage


def _page_axes(tiff: Tiff, page: Page) -> dict[str, Any]:
    text = micromanager.page_metadata(tiff, page)
    if not text:  # it follows the pixels, so these may be unwritten too
        raise DamagedError
    with suppress(ValueError):
        if found := _AXES.search(text):
            return json.loads(found[1])
    raise InputError(f"{tiff.path} does not say which image is which channel. Copy its {_INDEX} beside it.")


def _arrange(images: list[_Image], request: Request, where: str) -> Stack:
    stack = Stack("NDTiff", Planes.listed([image.plane for image in images]))
    if request.all_planes or not images:
        return stack
    keys = dict.fromkeys(key for image in images for key in image.axes)
    channel = _named_axis(images, [key for key in keys if key.lower() in _CHANNEL_AXES])
    position = _named_axis(images, [key for key in keys if key.lower() not in _CHANNEL_AXES + _FRAME_AXES])
    time, z = (_ranks(images, next((key for key in keys if key.lower() == name), name)) for name in _FRAME_AXES)
    check_places(np.column_stack([channel.labels, position.labels, time, z]), where)
    order = np.lexsort((z, time))
    stack.planes = stack.planes.take(order)
    for name, axis in (("channel", channel), ("position", position)):
        stack.axes[name] = Axis(axis.labels[order], axis.names)
    stack.warnings = depth_warning(where, int(z.max()) + 1, int(time.max()) + 1)
    return stack


def _named_axis(images: list[_Image], keys: list[str]) -> Axis:
    """One label for each set of values of these axes, in the order of their first images."""
    labels: dict[str, int] = {}

    def label(axes: dict[str, Any]) -> int:
        parts = (axes[key] if isinstance(axes[key], str) else f"{key}{axes[key]}" for key in keys if key in axes)
        return labels.setdefault("_".join(parts), len(labels))

    return Axis.of(np.array([label(image.axes) for image in images]), list(labels))


def _ranks(images: list[_Image], key: str) -> np.ndarray:
    """Numbers go by size, and names by their first image."""
    values = [image.axes.get(key, 0) for image in images]
    if all(isinstance(value, int | float) for value in values):
        return np.unique(values, return_inverse=True)[1]
    return _named_axis(images, [key]).labels
