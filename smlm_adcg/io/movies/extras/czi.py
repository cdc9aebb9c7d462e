"""Zeiss's CZI, through pylibCZIrw. It gives zeros for a plane that was never written, so the file's list is checked."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any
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

Block = tuple[dict[str, int], tuple[int, int, int, int], str]  # coordinates; x, y, width and height; pixel type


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

    def note(_: int, block: Any) -> bool:
        place, box = block.coordinate.to_dict(), block.logicalRect
        scene = place.pop("S", None)
        scenes.setdefault(scene, []).append((place, (box.x, box.y, box.w, box.h), block.pixelType.name))
        return True

    with czi.open_czi(path) as file:
        file.enumerate_subblocks_subset(note, only_layer0=True)
        metadata = _metadata(file)
    chosen = request.choose_among(sorted(scenes, key=lambda scene: scene or 0), [""] * len(scenes), path)
    return join_stacks([_stack(scenes[scene], scene, metadata, path) for scene in chosen], request, path)


def _metadata(file: Any) -> ElementTree.Element:
    with suppress(RuntimeError, ElementTree.ParseError):  # it is optional
        if "<!ENTITY" not in (text := file.raw_metadata):
            return ElementTree.fromstring(text)
    return ElementTree.Element("none")


def _stack(blocks: list[Block], scene: int | None, metadata: ElementTree.Element, path: str) -> Stack:
    _, (x, y, width, height), pixel_type = blocks[0]
    if len({block[1:] for block in blocks}) > 1 or pixel_type not in _DTYPES:
        raise InputError(f"{path} is a mosaic, is in colour, or has planes of several kinds. Export it as TIFF.")
    check_frame(path, (height, width), dtype := np.dtype(_DTYPES[pixel_type]))
    letters = "TZC" + "".join(sorted(blocks[0][0].keys() - set("TZC")))
    places = np.array([[place.get(letter, 0) for letter in letters] for place, _, _ in blocks])
    if np.ptp(places[:, 3:], axis=0).any():
        raise InputError(f"{path} has phases, rotations or views besides time and channels. Export one as TIFF.")
    check_places(places, path, remedy="Export it as a TIFF stack.")
    places = places[np.lexsort(places.T[::-1])]
    sizes = tuple((places.max(axis=0) + 1).tolist())
    layout = Layout(height, width, dtype, decoder=_Decoder(letters, sizes, scene, (x, y)))
    stack = Stack("Zeiss CZI", Planes.in_file(path, layout, np.ravel_multi_index(tuple(places.T), sizes)))
    names = [channel.get("Name", "") for channel in metadata.iterfind(".//Image/Dimensions/Channels/Channel")]
    stack.axes["channel"] = Axis.of(places[:, 2], names)
    times, slices = (np.ptp(places[:, :2], axis=0) + 1).tolist()
    stack.promised = times * slices
    across, down = (metadata.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "XY")
    stack.pixel_size_nm, doubts = first_real_size([size_nm(across, down, "m")], path)
    stack.warnings = doubts + depth_warning(path, slices, times)
    return stack
