"""OME-TIFF: an XML description says which page of which file is each channel and time point."""

from __future__ import annotations

import math
import os
import re
from dataclasses import replace
from html import unescape
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ....errors import InputError
from ...text.encoding import read_text
from ..pixel_size import Size, first_real_size, size_nm
from ..planes import Planes
from ..request import Request
from ..stack import CUT_SHORT, Axis, Stack, check_places, depth_warning, join_stacks
from .pages import DESCRIPTION, MAGIC, DamagedError, Page, Tiff
from .single import stated_sizes

_MAX_XML_BYTES = 256 << 20
_MAX_CHANNELS = 1_000_000  # frames may be labelled as channels


def is_ome(tiff: Tiff, first: Page) -> bool:
    """Whether the first page has a whole OME description."""
    start = tiff.text(first.tags, DESCRIPTION, limit=4096)
    return bool(re.search(r"<(\w+:)?OME[\s>]", start)) and not tiff.is_cut_off(first.tags, DESCRIPTION)


def stated_size(tiff: Tiff, first: Page) -> Size | None:
    """The first image's pixel size, without parsing what may be many megabytes of XML."""
    pixels = re.search(r"<(?:\w+:)?Pixels\s[^>]*", tiff.text(first.tags, DESCRIPTION, limit=1 << 20))
    if pixels is None:
        return None
    return _size({key: unescape(value) for key, value in re.findall(r'(\w+)="([^"]*)"', pixels[0])})


def _size(pixels: dict[str, str]) -> Size | None:
    across = size_nm(pixels.get("PhysicalSizeX"), None, pixels.get("PhysicalSizeXUnit", "um"))
    down = size_nm(pixels.get("PhysicalSizeY"), None, pixels.get("PhysicalSizeYUnit", "um"))
    return across and (across[0], (down or across)[0])


class Ome:
    """The images that have planes in one file."""

    def __init__(self, tiff: Tiff, first: Page) -> None:
        self.path = tiff.path
        self.other_sizes = stated_sizes(tiff, first)
        self.root = _parse(tiff.text(first.tags, DESCRIPTION), self.path)
        self.uuid = self.root.get("UUID")
        self.companions: tuple[str, ...] = ()
        if (binary := self.root.find("{*}BinaryOnly")) is not None:
            self.companions = (self._beside(binary.get("MetadataFile", "")),)
            self.root = _parse(self._companion_text(self.companions[0]), self.companions[0])
        self.one_file = len({uuid.get("FileName") for uuid in self.root.iterfind(".//{*}TiffData/{*}UUID")}) <= 1
        images = [image for image in self.root.iterfind("{*}Image") if image.find("{*}Pixels") is not None]
        self.alone = len(images) == 1
        self.walked: dict[str, Planes] = {}  # a file may hold thousands of images
        self.images = [image for image in images if self.path in self._files(image)] or images
        if not self.images:
            raise InputError(f"{self.path} has OME metadata without an image. Export the movie again.")

    def _beside(self, name: str) -> str:
        return os.path.join(os.path.dirname(self.path), PureWindowsPath(name).name)

    def _companion_text(self, path: str) -> str:
        if not os.path.isfile(path):
            raise InputError(f"{self.path} keeps its metadata in {path}, which is missing. Copy that file too.")
        with Tiff(path) as tiff:
            if tiff.header[:4] in MAGIC:
                return tiff.text(tiff.first_page().tags, DESCRIPTION)
        return read_text(Path(path), _MAX_XML_BYTES)

    def _file(self, data: Element) -> str:
        """A file knows itself by its UUID, so it may have been renamed."""
        uuid = data.find("{*}UUID")
        if uuid is None or self.one_file or (self.uuid and uuid.text == self.uuid):
            return self.path
        return self._beside(uuid.get("FileName", "")) if uuid.get("FileName") else f"the file with {uuid.text}"

    def _files(self, image: Element) -> list[str]:
        return list(dict.fromkeys(map(self._file, image.iterfind("{*}Pixels/{*}TiffData")))) or [self.path]

    def files(self) -> list[str]:
        """Every file that these images are spread over, present or not."""
        return list(dict.fromkeys(file for image in self.images for file in self._files(image)))

    def stack(self, request: Request) -> Stack:
        names = [image.get("Name", "") for image in self.images]
        images = request.choose_among(self.images, names, self.path)
        try:
            return join_stacks([self._stack(image, request) for image in images], request, self.path)
        except (ValueError, KeyError, OverflowError, ZeroDivisionError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{self.path} has OME metadata that contradicts itself. Export it again.") from None

    def _stack(self, image: Element, request: Request) -> Stack:
        pixels, files = next(image.iterfind("{*}Pixels")), self._files(image)
        channels = pixels.findall("{*}Channel")
        samples = int(channels[0].get("SamplesPerPixel", 1)) if channels else 1
        self.walked |= {file: _planes_of(file) for file in files if file not in self.walked}
        held = {file: self.walked[file] for file in files}
        blocks = pixels.findall("{*}TiffData") or [pixels.makeelement("TiffData", {})]
        blocks = [data for data in blocks if 0 <= int(data.get("IFD", 0)) < len(held[self._file(data)])]
        sizes = _sizes(pixels, blocks, samples)
        planes, index = self._place(blocks, held, sizes)
        stack = Stack("OME-TIFF", planes, promised=math.prod(sizes.values()), other_paths=self.companions)
        if len(index) < math.prod(sizes.values()):
            absent = [os.path.basename(file) for file in files if not os.path.isfile(file)]
            stack.damage = missing_parts(absent) if absent else f"{CUT_SHORT}, or the acquisition was aborted"
        stack.pixel_size_nm, stack.warnings = first_real_size([_size(pixels.attrib), *self.other_sizes], self.path)
        if request.all_planes:
            return replace(stack, planes=Planes.joined(list(held.values()))) if self.alone else stack

        check_places(index, self.path)
        place = dict(zip(sizes, np.unravel_index(index, tuple(sizes.values())), strict=True))
        order = np.lexsort((place["Z"], place["T"]))
        stack.planes, stack.promised = planes.take(order), sizes["Z"] * sizes["T"]
        if samples == 1 or sizes["C"] > 1:
            names = [element.get("Name", "") for element in channels]
            stack.axes["channel"] = Axis.of(place["C"][order], names, sizes["C"])
        stack.warnings += depth_warning(self.path, sizes["Z"], sizes["T"])
        if self.alone and (unlisted := sum(map(len, held.values())) - len(planes)):
            stack.warnings.append(
                f"{self.path}: {unlisted} planes are not in its OME description, and are left out. "
                "If they are frames, add --all-planes."
            )
        return stack

    def _place(
        self, blocks: list[Element], held: dict[str, Planes], sizes: dict[str, int]
    ) -> tuple[Planes, np.ndarray]:
        """The planes that are there, and the flat index of each among `sizes`."""
        total, places = math.prod(sizes.values()), {}
        for data in blocks:
            file, page, place = self._file(data), int(data.get("IFD", 0)), 0
            for axis, size in sizes.items():
                place = place * size + int(data.get(f"First{axis}", 0))
            count = int(data.get("PlaneCount", data.get("NumPlanes", 1 if "IFD" in data.attrib else total)))
            count = min(count, len(held[file]) - page, total - place)
            places.update({(file, page + step): place + step for step in range(count)})
        starts = dict(zip(held, np.cumsum([0, *map(len, held.values())]).tolist(), strict=False))
        planes = Planes.joined(list(held.values())) if len(held) > 1 else next(iter(held.values()))
        return planes.take([starts[file] + page for file, page in places]), np.array(list(places.values()), np.int64)


def _sizes(pixels: Element, blocks: list[Element], samples: int) -> dict[str, int]:
    """Of Z, C and T, the slowest first. Planes may name more than is declared, as with two cameras."""
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in pixels.get("DimensionOrder", "XYZCT")[:1:-1]}
    sizes["C"] = max(sizes["C"] // samples, 1)
    if sizes.keys() != set("ZCT") or min(sizes.values()) < 1:
        raise ValueError
    for axis in sizes:
        sizes[axis] = max([sizes[axis], *(int(data.get(f"First{axis}", 0)) + 1 for data in blocks)])
    if sizes["C"] > _MAX_CHANNELS:
        raise ValueError
    return sizes


def missing_parts(names: list[str]) -> str:
    """The cause, for a series that lacks these files."""
    listing = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
    return f"{listing} {'is' if len(names) == 1 else 'are'} missing or renamed"


def _planes_of(path: str) -> Planes:
    try:
        with Tiff(path) as tiff:
            return tiff.walk(tiff.first_page())[0]
    except (FileNotFoundError, IsADirectoryError, DamagedError):
        return Planes.listed([])


def _parse(text: str, path: str) -> Element:
    try:
        if "<!ENTITY" not in text:
            return ElementTree.fromstring(text.strip())
    except ElementTree.ParseError:
        pass
    raise InputError(
        f"{path} has OME metadata that cannot be read, so its channels cannot be told from time. "
        "Open it in ImageJ and save the movie as a TIFF stack."
    )
