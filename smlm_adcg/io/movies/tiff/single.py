"""One TIFF file: plain, ImageJ, MetaMorph STK, an array that tifffile saved, or a dialect that it knows."""

from __future__ import annotations

import json
import math
import re
import struct
from contextlib import suppress

import numpy as np

from ....errors import InputError
from ..pixel_size import Size, first_real_size, size_nm
from ..planes import Planes
from ..stack import CUT_SHORT, Axis, Stack, shaped_stack
from .dialects import stated_axes
from .pages import DESCRIPTION, RESOLUTION_UNIT, X_RESOLUTION, Y_RESOLUTION, DamagedError, Page, Tiff

STK_SETTINGS, STK_PLANES, STK_WAVELENGTHS = 33628, 33629, 33630


def read_stack(tiff: Tiff, first: Page) -> Stack:
    """The planes of this file alone."""
    description = tiff.text(first.tags, DESCRIPTION)
    if STK_PLANES in first.tags:
        stack = _metamorph(tiff, first)
    else:
        keys = imagej_keys(tiff, first)
        promised = _imagej_shape(keys, first) if keys else _array_shape(description, first)
        stated = _before_page(*stated_axes(tiff.path), first) if first.next else promised
        # tifffile takes a stack that was cut short for a smaller one, so the header's own promise then counts.
        shape = stated if stated[0] and math.prod(stated[0]) >= math.prod(promised[0]) else promised
        stack = _shaped(tiff, first, "ImageJ TIFF" if keys else "TIFF", *shape)
    if tiff.is_cut_off(first.tags, DESCRIPTION):
        stack.damage = f"{CUT_SHORT} and lost its description, so channels, if it has several, look like time"
    stack.pixel_size_nm, doubts = first_real_size(stated_sizes(tiff, first), tiff.path)
    stack.warnings += doubts
    return stack


def imagej_keys(tiff: Tiff, first: Page) -> dict[str, str]:
    """The key=value lines of an ImageJ description."""
    for code in (DESCRIPTION, -DESCRIPTION):
        if (text := tiff.text(first.tags, code, limit=65_536)).startswith(("ImageJ=", "SCIFIO=")):
            return dict(re.findall(r"(?m)^(\w+)=(.*?)\s*$", text))
    return {}


def stated_sizes(tiff: Tiff, first: Page) -> list[Size | None]:
    """The pixel sizes that the resolution tags and MetaMorph's settings may mean."""
    sizes = []
    with suppress(DamagedError, struct.error, ZeroDivisionError, ValueError):
        sizes.append(_metamorph_size(tiff, first))
    with suppress(DamagedError, ZeroDivisionError, ValueError):
        across, per_x = tiff.numbers(first.tags, X_RESOLUTION)
        down, per_y = tiff.numbers(first.tags, Y_RESOLUTION) or (across, per_x)
        named = re.sub(r"\\u(\w{4})", lambda code: chr(int(code[1], 16)), imagej_keys(tiff, first).get("unit", ""))
        tagged = {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(tiff.number(first.tags, RESOLUTION_UNIT, 1), "")
        sizes += [size_nm(per_x / across, per_y / down, unit) for unit in (named, tagged)]
    return sizes


def _imagej_shape(keys: dict[str, str], first: Page) -> tuple[list[int], str]:
    images, times, slices, channels = (
        max(int(keys[key]), 1) if keys.get(key, "").isdecimal() and len(keys[key]) < 19 else 1
        for key in ("images", "frames", "slices", "channels")
    )
    if channels == first.layout.samples and images in (1, times * slices):
        channels = 1  # these are the colours within each page
    if "images" in keys and images != times * slices * channels:
        times, slices = -(-images // channels), 1
    order = keys.get("order", "").upper()  # the fastest axis first
    letters = order[::-1] if sorted(order) == sorted("TZC") else "TZC"
    return [{"T": times, "Z": slices, "C": channels}[letter] for letter in letters], letters


def _array_shape(description: str, first: Page) -> tuple[list[int], str]:
    """The sizes and names of the axes before height and width, from tifffile's description of an array."""
    try:
        stated = json.loads(description)
        sizes, letters = [int(size) for size in stated["shape"]], str(stated.get("axes", "")).upper()
    except (ValueError, TypeError, KeyError, RecursionError, OverflowError):
        return [], ""
    return _before_page(sizes, letters, first)


def _before_page(sizes: list[int], letters: str, first: Page) -> tuple[list[int], str]:
    """Without the last axes, which lie within a page."""
    values = first.layout.height * first.layout.width * first.layout.samples
    for leading in range(min(len(sizes), 32)):
        if math.prod(sizes[leading:]) == values and min(sizes) > 0:
            return sizes[:leading], letters[:leading]
    return [], ""


def _shaped(tiff: Tiff, first: Page, format: str, sizes: list[int], letters: str) -> Stack:
    count = math.prod(sizes)
    if count > 1 and _is_one_block(tiff, first, count):
        planes, broken = Planes.whole(tiff.path, first.layout, first.offset, count), False
    else:
        planes, broken = tiff.walk(first)
    stack = shaped_stack(format, planes, sizes, letters, tiff.path)
    # A header that describes the first of several appended arrays promises nothing about the rest.
    stack.damage = CUT_SHORT if broken and (len(planes) != count or count == 1) else ""
    stack.promised = stack.promised if count > 1 else None
    return stack


def _is_one_block(tiff: Tiff, first: Page, count: int) -> bool:
    """Whether all planes follow the first without a gap, so that no other directory need be read."""
    if first.layout.decoder:
        return False
    if not first.next:
        return True
    try:
        second = tiff.page(first.next)
    except (DamagedError, InputError):
        # The other directories come after the pixels, and were cut off; or their 32-bit offset wrapped around.
        end = first.offset + count * first.layout.nbytes
        return first.next >= end or 1 << 32 < end <= tiff.size
    if second.layout != first.layout or second.offset != first.end:
        return False
    try:
        return not tiff.page(second.at + (count - 2) * (second.next - second.at)).next
    except (DamagedError, InputError):
        return second.at >= first.offset + count * first.layout.nbytes


def _metamorph(tiff: Tiff, first: Page) -> Stack:
    count = first.tags[STK_PLANES][1]
    if count > 1 and first.layout.decoder:
        raise InputError(f"{tiff.path} is a compressed STK file. Save it from MetaMorph without compression.")
    if count <= 1:
        return _shaped(tiff, first, "MetaMorph STK", [], "")
    stack = Stack("MetaMorph STK", Planes.whole(tiff.path, first.layout, first.offset, count), promised=count)
    with suppress(DamagedError):
        fractions = tiff.numbers(first.tags, STK_WAVELENGTHS)
        wavelengths, labels = np.unique(np.divide(fractions[::2], np.maximum(fractions[1::2], 1)), return_inverse=True)
        if len(labels) == count and len(wavelengths) > 1:
            names = [f"{wavelength:g}" for wavelength in wavelengths]
            stack.axes["channel"] = Axis.of(labels[: len(stack.planes)], names, len(names))
            stack.promised = int(np.bincount(labels).min())
    return stack


def _metamorph_size(tiff: Tiff, first: Page) -> Size | None:
    """The settings are pairs of an id and a value or offset: 3 is "calibrated", 4 and 5 the sizes, 6 the unit."""
    if STK_SETTINGS not in first.tags:
        return None
    _, count, pointer = first.tags[STK_SETTINGS]
    settings = dict(struct.iter_unpack("<II", tiff.bytes_at(struct.unpack("<I", pointer)[0], 8 * min(count, 1000))))
    if not settings.get(3) or not {4, 5, 6} <= settings.keys():
        return None
    (x, per_x), (y, per_y) = (struct.unpack("<II", tiff.bytes_at(settings[key], 8)) for key in (4, 5))
    (length,) = struct.unpack("<I", tiff.bytes_at(settings[6], 4))
    unit = tiff.bytes_at(settings[6] + 4, min(length, 32)).rstrip(b"\0").decode("latin-1")
    return size_nm(x / per_x, y / per_y, unit)
