"""The structure of a TIFF file: its directories (IFDs) and where their pixels lie.

tifffile decodes compressed and tiled pages. The walk is our own because it has to say exactly which pages of a
damaged file are whole, and take microseconds a page.
"""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import tifffile

from ....errors import InputError
from ..movie import check_frame
from ..planes import Layout, Planes

MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

SUBFILE_TYPE, WIDTH, HEIGHT, BITS, COMPRESSION, FILL_ORDER, DESCRIPTION = 254, 256, 257, 258, 259, 266, 270
STRIP_OFFSETS, SAMPLES, STRIP_BYTES, X_RESOLUTION, Y_RESOLUTION, PLANAR = 273, 277, 279, 282, 283, 284
RESOLUTION_UNIT, TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_BYTES, SAMPLE_FORMAT = 296, 322, 323, 324, 325, 339
PHOTOMETRIC, ROWS_PER_STRIP, PREDICTOR, IMAGE_DEPTH = 262, 278, 317, 32997

_CODEC_TAGS = (BITS, COMPRESSION, PREDICTOR, PHOTOMETRIC, FILL_ORDER, PLANAR, ROWS_PER_STRIP, TILE_WIDTH, TILE_HEIGHT)
_LAYOUT_TAGS = (WIDTH, HEIGHT, SAMPLES, SAMPLE_FORMAT, *_CODEC_TAGS)
_TYPES = {1: "B", 3: "H", 4: "I", 5: "II", 6: "b", 8: "h", 9: "i", 10: "ii", 11: "f", 12: "d", 13: "I", 16: "Q"}
_TYPE_BYTES = {code: struct.calcsize("<" + letters) for code, letters in _TYPES.items()}
_MAX_TAGS = 4096
_MAX_NUMBERS = 1 << 20
_MAX_TEXT_BYTES = 256 << 20

Tags = dict[int, tuple[int, int, bytes]]  # type, count, and the value or its offset


class DamagedError(Exception):
    """What should be at this place in the file is not there."""


class Page(NamedTuple):
    """One directory."""

    at: int
    next: int
    tags: Tags
    layout: Layout
    offset: int  # as Planes wants it
    end: int  # of its pixels


class Tiff:
    """An open TIFF file."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.file = open(path, "rb", buffering=1024)  # noqa: SIM115 (closed on leaving the with block)
        self.size = os.fstat(self.file.fileno()).st_size
        self.header = self.file.read(40)
        self.order: Literal["<", ">"] = ">" if self.header.startswith(b"MM") else "<"
        self.big = self.header[:4] in MAGIC[2:]
        self._count, self._entry, self._pointer = (
            self.order + letters for letters in (("Q", "HHQ8s", "Q") if self.big else ("H", "HHI4s", "I"))
        )
        self._sizes = (8, 20, 8) if self.big else (2, 12, 4)
        self._layouts: dict[Any, Layout] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def bytes_at(self, offset: int, count: int) -> bytes:
        if not 0 <= offset <= offset + count <= self.size:
            raise DamagedError
        self.file.seek(offset)
        return self.file.read(count)

    def first_page(self) -> Page:
        if self.header[:4] not in MAGIC:
            raise DamagedError
        size = self._sizes[2]
        return self.page(struct.unpack(self._pointer, self.bytes_at(size, size))[0])

    def first_page_or_none(self) -> Page | None:
        try:
            return self.first_page()
        except DamagedError:
            return None

    def page(self, at: int) -> Page:
        tags, following = self._directory(at)
        key = tuple(map(tags.get, _LAYOUT_TAGS))
        layout = self._layouts.get(key) or self._layouts.setdefault(key, self._layout(tags))
        tiled = TILE_OFFSETS in tags
        offsets = self.numbers(tags, TILE_OFFSETS if tiled else STRIP_OFFSETS)
        counts = self.numbers(tags, TILE_BYTES if tiled else STRIP_BYTES)
        if len(offsets) == 1 and not layout.decoder and offsets[0] > 0 and (not counts or counts[0] >= layout.nbytes):
            return Page(at, following, tags, layout, int(offsets[0]), int(offsets[0]) + layout.nbytes)
        if not offsets or len(offsets) != len(counts) or min(offsets) <= 0 or min(counts) <= 0:
            raise DamagedError
        if not layout.decoder:
            if sum(counts) < layout.nbytes:
                raise DamagedError
            if offsets == tuple(accumulate(counts[:-1], initial=offsets[0])):
                return Page(at, following, tags, layout, int(offsets[0]), int(offsets[0]) + layout.nbytes)
        end = max(map(sum, zip(offsets, counts, strict=True)))
        return Page(at, following, tags, layout if layout.codec else self._decoded(layout, tags), at, end)

    def directory_end(self, page: Page) -> int:
        count_bytes, entry_bytes, pointer_bytes = self._sizes
        return page.at + count_bytes + len(page.tags) * entry_bytes + pointer_bytes

    def page_or_none(self, at: int) -> Page | None:
        try:
            return self.page(at)
        except DamagedError:
            return None

    def pages(self, first: Page) -> Iterator[Page]:
        """The whole pages in order, without thumbnails. Raises DamagedError where the file breaks off."""
        page, seen = first, set()
        while True:
            if page.end > self.size or page.at in seen:
                raise DamagedError
            seen.add(page.at)
            if not self.number(page.tags, SUBFILE_TYPE, 0) & 1:
                yield page
            if not page.next:
                return
            page = self.page(page.next)

    def walk(self, first: Page) -> tuple[Planes, bool]:
        """The planes of the whole pages, and whether the file breaks off after them."""
        found: list[tuple[str, Layout, int]] = []
        try:
            found.extend((self.path, page.layout, page.offset) for page in self.pages(first))
        except DamagedError:
            return Planes.listed(found), True
        return Planes.listed(found), False

    def _directory(self, at: int) -> tuple[Tags, int]:
        count_bytes, entry_bytes, pointer_bytes = self._sizes
        (count,) = struct.unpack(self._count, self.bytes_at(at, count_bytes))
        if at < 8 or not 0 < count <= _MAX_TAGS:
            raise DamagedError
        data = self.bytes_at(at + count_bytes, count * entry_bytes + pointer_bytes)
        tags: Tags = {}
        for code, kind, length, value in struct.iter_unpack(self._entry, data[:-pointer_bytes]):
            tags[-code if code in tags else code] = kind, length, value  # Micro-Manager writes two descriptions
        return tags, struct.unpack(self._pointer, data[-pointer_bytes:])[0]

    def _layout(self, tags: Tags) -> Layout:
        if WIDTH not in tags or HEIGHT not in tags:
            raise DamagedError
        height, width = self.number(tags, HEIGHT, 0), self.number(tags, WIDTH, 0)
        bits, samples = self.number(tags, BITS, 1), self.number(tags, SAMPLES, 1)
        dtype = _dtype(bits, self.number(tags, SAMPLE_FORMAT, 1)).newbyteorder(self.order)
        check_frame(self.path, (height, width), dtype, samples)
        check_frame(self.path, (self.number(tags, TILE_HEIGHT, 1), self.number(tags, TILE_WIDTH, 1)), dtype, samples)
        if self.number(tags, IMAGE_DEPTH, 1) > 1:
            raise InputError(f"{self.path} holds a volume in one page. Save it as an ordinary stack.")
        plain = (
            self.number(tags, COMPRESSION, 1) == self.number(tags, FILL_ORDER, 1) == 1
            and bits == 8 * dtype.itemsize
            and TILE_WIDTH not in tags
            and (samples == 1 or self.number(tags, PLANAR, 1) == 1)
        )
        layout = Layout(height, width, dtype, samples)
        return layout if plain else self._decoded(layout, tags)

    def _decoded(self, layout: Layout, tags: Tags) -> Layout:
        return layout._replace(decoder=decode_pages, codec=tuple(self.number(tags, code, 0) for code in _CODEC_TAGS))

    def _value(self, value: bytes, size: int) -> bytes:
        return value[:size] if size <= len(value) else self.bytes_at(struct.unpack(self._pointer, value)[0], size)

    def numbers(self, tags: Tags, code: int) -> tuple[Any, ...]:
        """A tag's values; none if it is absent. A fraction is two."""
        if code not in tags:
            return ()
        kind, count, value = tags[code]
        if kind not in _TYPES or count > _MAX_NUMBERS:
            raise DamagedError
        letters = _TYPES[kind]
        return struct.unpack(
            f"{self.order}{count * len(letters)}{letters[0]}", self._value(value, count * _TYPE_BYTES[kind])
        )

    def number(self, tags: Tags, code: int, default: int) -> int:
        values = self.numbers(tags, code)
        if values and not isinstance(values[0], int):
            raise DamagedError
        return values[0] if values else default

    def is_cut_off(self, tags: Tags, code: int) -> bool:
        """Whether a tag's text runs past the end of the file."""
        _, count, value = tags.get(code, (2, 0, b""))
        return count > len(value) and struct.unpack(self._pointer, value)[0] + count > self.size

    def text(self, tags: Tags, code: int, limit: int = _MAX_TEXT_BYTES) -> str:
        """A tag's text; empty if it is absent or lies past the end of the file."""
        _, count, value = tags.get(code, (2, 0, b""))
        try:
            data = self._value(value, count if count <= len(value) else min(count, limit)).rstrip(b"\0")
        except DamagedError:
            return ""
        try:
            return data.decode()
        except UnicodeDecodeError:
            return data.decode("latin-1")


def _dtype(bits: int, sample_format: int) -> np.dtype:
    kind = {1: "u", 2: "i", 3: "f", 4: "u"}.get(sample_format)
    if kind is None or not 1 < bits <= 64 or (kind == "f" and bits < 16):
        return np.dtype(bool if bits == 1 else complex)  # for check_frame to refuse by name
    return np.dtype(f"{kind}{next(size for size in (1, 2, 4, 8) if bits <= 8 * size)}")


def decode_pages(path: str, layout: Layout, offsets: np.ndarray, top: int, out: np.ndarray) -> None:
    """Fill `out` from the pages whose directories are at `offsets`."""
    try:
        with tifffile.TiffFile(path, is_ome=False, is_lsm=False, is_ndpi=False, is_scanimage=False) as file:
            file.filehandle.seek(int(offsets[0]))
            first = tifffile.TiffPage(file, index=0)
            planar, _, height, width, _ = first.shaped
            for frame, offset in zip(out, offsets.tolist(), strict=True):
                page = tifffile.TiffFrame(file, index=1, offset=offset, keyframe=first)
                pixels = page.asarray(maxworkers=1).reshape(planar, height, width, -1)
                frame[:] = np.moveaxis(pixels, 0, 2)[top : top + len(frame)].reshape(frame.shape)
    except (OSError, MemoryError):
        raise
    except Exception as error:  # each codec has an exception of its own
        raise InputError(
            f"{path} has a page that cannot be decoded: it is damaged, or compressed in a way that is not known. "
            "Copy it again, or save it without compression."
        ) from error
