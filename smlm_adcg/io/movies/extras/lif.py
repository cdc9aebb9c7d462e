"""Leica's LIF. liffile reads the description; an image's pixels are one block, and are read in place."""

from __future__ import annotations

import math
from typing import Any

import liffile

from ....errors import InputError
from ..movie import check_frame
from ..pixel_size import first_real_size, size_nm
from ..planes import Layout, Planes
from ..request import Request
from ..stack import Stack, join_stacks, shaped_stack


def read(path: str, request: Request) -> Stack:
    """Each of the file's images is a position."""
    with liffile.LifFile(path) as file:
        images = [image for image in file.images if isinstance(image, liffile.LifImage)]
        chosen = request.choose_among(images, [image.path for image in images], path)
        return join_stacks([_stack(image, path) for image in chosen], request, path)


def _stack(image: Any, path: str) -> Stack:
    sizes, block = dict(image.sizes), image.memory_block
    if not "".join(sizes).endswith(("YX", "YXS")) or math.prod(sizes.values()) * image.dtype.itemsize != block.size:
        raise InputError(f"{path}: the image {image.path!r} is not stored as plain frames. Export it as a TIFF stack.")
    layout = Layout(sizes.pop("Y"), sizes.pop("X"), image.dtype, sizes.pop("S", 1))
    check_frame(path, (layout.height, layout.width), layout.dtype, layout.samples)
    planes = Planes.whole(path, layout, block.offset, math.prod(sizes.values()))
    stack = shaped_stack("Leica LIF", planes, list(sizes.values()), "".join(axis[0] for axis in sizes), path)
    if {"X", "Y"} <= image.coords.keys():
        across, down = (abs(image.coords[axis][1] - image.coords[axis][0]) for axis in "XY")
        stack.pixel_size_nm, doubts = first_real_size([size_nm(across, down, "m")], path)
        stack.warnings += doubts
    return stack
