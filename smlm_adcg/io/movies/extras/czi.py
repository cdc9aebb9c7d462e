"""Zeiss's CZI, through pylibCZIrw.

That package gives zeros for a plane that was never written, and searches the whole list of planes for each read
(0.6 ms among 10,000). So the list says which exist, and uncompressed ones are read in place.
"""

from __future__ import annotations

import os
import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from ....errors import InputError
from ..movie import check_frame
from ..pixel_size import first_real_size, size_nm
from ..planes import Layout, Planes
from ..request import Request
from ..stack import Axis, Stack, check_places, depth_warning, join_stacks

_DTYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_SEGMENT_HEADER_BYTES, _DIRECTORY_POINTER_AT, _DIMENSION_BYTES = 32, 84, 20
_ENTRY = struct.Struct("<6xq4xi6xi")  # of the directory: a block's offset, compression and number of dimensions


class Block(NamedTuple):
    """One plane."""

    number: int  # in the directory
    place: dict[str, int]
    box: tuple[int, int, int, int]  # x, y, width and height
    pixel_type: str


@dataclass(frozen=True)
class _Decoder:
    """A plane's offset is its flat index along `letters`."""

    letters: str
    sizes: tuple[int, ...]
    scene: int | None
    corner: tuple[int, int]

    def __call__(self, path: str, layout: Layout, numbers: np.ndarray, top: int, out: np.ndarray) -> None:
        region = (self.corner[0], self.corner[1] + top, layout.width, out.shape[1])
        places = np.column_stack(np.unravel_index(numbers, self.sizes)).tolist()
        with czi.open_czi(path) as file:
            for frame, place in zip(out, places, strict=True):
                frame[:] = file.read(region, dict(zip(self.letters, place, strict=True)), self.scene)


def read(path: str, request: Request) -> Stack:
    """Each scene is a position."""
    scenes: dict[int | None, list[Block]] = {}

    def note(number: int, block: Any) -> bool:
        place, box = block.coordinate.to_dict(), block.logicalRect
        scene = place.pop("S", None)
        scenes.setdefault(scene, []).append(Block(number, place, (box.x, box.y, box.w, box.h), block.pixelType.name))
        return True

    with czi.open_czi(path) as file:
        file.enumerate_subblocks_subset(note, only_layer0=True)
        metadata = _metadata(file)
    chosen = request.choose_among(sorted(scenes, key=lambda scene: scene or 0), [""] * len(scenes), path)
    offsets = _pixel_offsets(path)
    return join_stacks([_stack(scenes[scene], scene, metadata, offsets, path) for scene in chosen], request, path)


def _metadata(file: Any) -> ElementTree.Element:
    with suppress(RuntimeError, ElementTree.ParseError):  # it is optional
        if "<!ENTITY" not in (text := file.raw_metadata):
            return ElementTree.fromstring(text)
    return ElementTree.Element("none")


def _pixel_offsets(path: str) -> np.ndarray:
    """For each block of the directory. 0 for one that is compressed or not whole."""
    offsets, size = [], os.path.getsize(path)
    with open(path, "rb", buffering=1024) as file:

        def numbers(at: int, layout: str) -> tuple[int, ...]:
            file.seek(at)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        directory = numbers(_DIRECTORY_POINTER_AT, "<q")[0] + _SEGMENT_HEADER_BYTES
        at = directory + 128
        for _ in range(numbers(directory, "<i")[0]):
            block, compression, dimensions = numbers(at, _ENTRY.format)
            entry_bytes = _ENTRY.size + _DIMENSION_BYTES * dimensions
            notes_bytes, _, pixel_bytes = numbers(block + _SEGMENT_HEADER_BYTES, "<iiq")
            start = block + _SEGMENT_HEADER_BYTES + max(256, 16 + entry_bytes) + notes_bytes
            offsets.append(start if not compression and 0 < start < start + pixel_bytes <= size else 0)
            at += entry_bytes
    return np.array(offsets, np.int64)


def _stack(
    blocks: list[Block], scene: int | None, metadata: ElementTree.Element, offsets: np.ndarray, path: str
) -> Stack:
    _, _, (x, y, width, height), pixel_type = blocks[0]
    if len({(block.box, block.pixel_type) for block in blocks}) > 1 or pixel_type not in _DTYPES:
        raise InputError(f"{path} is a mosaic, is in colour, or has planes of several kinds. Export it as TIFF.")
    check_frame(path, (height, width), dtype := np.dtype(_DTYPES[pixel_type]))
    letters = "TZC" + "".join(sorted(blocks[0].place.keys() - set("TZC")))
    places = np.array([[block.place.get(letter, 0) for letter in letters] for block in blocks])
    if np.ptp(places[:, 3:], axis=0).any():
        raise InputError(f"{path} has phases, rotations or views besides time and channels. Export one as TIFF.")
    check_places(places, path, remedy="Export it as a TIFF stack.")
    order = np.lexsort(places.T[::-1])
    places, offsets = places[order], offsets[[block.number for block in blocks]][order]
    sizes = tuple((places.max(axis=0) + 1).tolist())
    layout = Layout(height, width, dtype, decoder=_Decoder(letters, sizes, scene, (x, y)))
    planes = Planes.in_file(path, layout, np.ravel_multi_index(tuple(places.T), sizes))
    if offsets.all():
        planes = planes.or_in_place(Planes.in_file(path, layout._replace(decoder=None), offsets))
    stack = Stack("Zeiss CZI", planes)
    names = [channel.get("Name", "") for channel in metadata.iterfind(".//Image/Dimensions/Channels/Channel")]
    stack.axes["channel"] = Axis.of(places[:, 2], names)
    times, slices = (np.ptp(places[:, :2], axis=0) + 1).tolist()
    stack.promised = times * slices
    across, down = (metadata.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "XY")
    stack.pixel_size_nm, doubts = first_real_size([size_nm(across, down, "m")], path)
    stack.warnings = doubts + depth_warning(path, slices, times)
    return stack
