"""Micro-Manager's image file stacks: X.ome.tif, X_1.ome.tif and so on.

Each file starts with a summary and an index of its images, both written during the acquisition. The OME description
is written only on closing, so nothing here depends on it.
"""

from __future__ import annotations

import json
import os
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..pixel_size import Size, first_real_size, size_nm
from ..planes import Planes
from ..request import Request
from ..stack import CUT_SHORT, Axis, Stack, check_places, depth_warning
from . import ome
from .pages import DamagedError, Page, Tiff
from .single import stated_sizes

METADATA = 51123  # the tag with each image's JSON
FORMAT = "Micro-Manager"

_INDEX_POINTER, _INDEX, _SUMMARY = 54773648, 3453623, 2355492
_MAX_JSON_BYTES = 16 << 20
_MAX_INDEX_ROWS = 1 << 22
_CHANNEL, _SLICE, _TIME, _POSITION = range(4)
_KEYS = [
    re.compile(rf'"(?:{keys})"\s*:\s*"?(\d{{1,9}})\b')
    for keys in ("ChannelIndex|channel", "SliceIndex|z", "FrameIndex|time", "PositionIndex|position")
]
_PART_NAME = re.compile(r"(?i)(.*?)(?:_([1-9]\d{0,3}))?((\.ome)?\.tiff?)$")


@dataclass
class Part:
    """One file of a series."""

    planes: Planes
    places: np.ndarray  # per plane: channel, slice, time, position
    summary: dict[str, Any] = field(default_factory=dict)
    sizes: list[Size | None] = field(default_factory=list)
    broken: bool = False


def has_index(tiff: Tiff) -> bool:
    """Whether the file has Micro-Manager's own header."""
    return len(tiff.header) == 40 and struct.unpack_from(tiff.order + "I", tiff.header, 8)[0] == _INDEX_POINTER


def stated_size(tiff: Tiff, first: Page) -> Size | None:
    """The pixel size in an image's own metadata."""
    found = re.search(r'"PixelSize(?:Um|_um)"\s*:\s*"?([\d.eE+-]+(?:,\d+)?)', page_metadata(tiff, first))
    return size_nm(found[1], None, "um") if found else None


def page_metadata(tiff: Tiff, page: Page) -> str:
    return tiff.text(page.tags, METADATA, limit=_MAX_JSON_BYTES)


def first_part_name(path: str) -> str:
    """X.ome.tif for X_3.ome.tif."""
    own = _PART_NAME.match(path)
    return own[1] + own[3] if own else path


def numbered_parts(path: str) -> tuple[str, dict[int, str]]:
    """The series' name, and the files beside `path` that are named as its parts, by number."""
    folder, name = os.path.split(path)
    own = _PART_NAME.match(name)
    if own is None or not (own[4] or re.search("(MM|NDTiff)Stack", own[1])):
        return name, {0: path}
    names: list[str] = []
    with suppress(PermissionError):
        names = sorted(other for other in os.listdir(folder or ".") if other.startswith(own[1]))
    others = [match for match in map(_PART_NAME.match, names) if match and bool(match[4]) == bool(own[4])]
    stem = name.removesuffix(own[3])
    # Site_1 is a series of its own, not a part of Site, if Site_1_1 exists.
    base, number = (stem, 0) if any(match[1] == stem for match in others) else (own[1], int(own[2] or 0))
    parts = {int(match[2] or 0): os.path.join(folder, match[0]) for match in others if match[1] == base}
    if base + own[3] in names:
        parts[0] = os.path.join(folder, base + own[3])
    return base + "{}" + own[3], dict(sorted((parts | {number: path}).items()))


def series_parts(path: str) -> tuple[str, dict[int, str]]:
    """As `numbered_parts`, without files of another acquisition, or of positions with names like Site_2."""
    pattern, parts = numbered_parts(path)
    if len(parts) > 1:
        marks = {number: _marks(part) for number, part in parts.items()}
        run, position = _marks(path)
        parts = {
            number: parts[number]
            for number, (its_run, its_position) in marks.items()
            if its_run in (run, None) and (0 in parts or its_position in (position, None))
        }
    return pattern, parts


def _marks(path: str) -> tuple[Any, int | None]:
    """What tells a file's acquisition and its first position from others. None where the file is unreadable."""
    try:
        with Tiff(path) as tiff:
            if not has_index(tiff):
                return None, None
            summary, index = _summary(tiff), _index(tiff)
    except (DamagedError, IsADirectoryError, FileNotFoundError):
        return None, None
    run = [summary.get(key) for key in ("UUID", "StartTime", "Prefix")]
    return run, int(index[0, _POSITION]) if len(index) else None


def _summary(tiff: Tiff) -> dict[str, Any]:
    mark, length = struct.unpack_from(tiff.order + "II", tiff.header, 32)
    with suppress(ValueError, RecursionError, DamagedError):
        summary = json.loads(tiff.bytes_at(40, min(length, _MAX_JSON_BYTES)).decode(errors="replace").rstrip("\0"))
        if mark == _SUMMARY and isinstance(summary, dict):
            return summary
    return {}


def _index(tiff: Tiff) -> np.ndarray:
    """Rows of channel, slice, time, position and directory offset. After a crash the unused rows are zero."""
    (at,) = struct.unpack_from(tiff.order + "I", tiff.header, 12)
    with suppress(DamagedError):
        mark, count = struct.unpack(tiff.order + "II", tiff.bytes_at(at, 8))
        if at and mark == _INDEX:
            count = min(count, (tiff.size - at - 8) // 20, _MAX_INDEX_ROWS)
            rows = np.frombuffer(tiff.bytes_at(at + 8, 20 * count), tiff.order + "u4").reshape(-1, 5)
            return rows[rows[:, 4] != 0].astype(np.int64)
    return np.empty((0, 5), np.int64)


def read_part(path: str) -> Part:
    """A file by its index if it has one, else by each page's own metadata."""
    with Tiff(path) as tiff:
        summary, index = (_summary(tiff), _index(tiff)) if has_index(tiff) else ({}, np.empty((0, 5)))
        try:
            first = tiff.first_page()
        except DamagedError:
            return Part(Planes.listed([]), np.empty((0, 4), np.int64), summary, broken=True)
        part = _by_index(tiff, index) if len(index) else _by_pages(tiff, first)
        part.summary = summary
        in_summary = size_nm(summary.get("PixelSize_um"), None, "um")
        part.sizes = [stated_size(tiff, first), in_summary, ome.stated_size(tiff, first), *stated_sizes(tiff, first)]
        return part


def _by_index(tiff: Tiff, index: np.ndarray) -> Part:
    def written(row: int) -> Page | None:
        # The file is allocated full of zeros. An image's metadata follows its pixels, so it proves them written.
        page = tiff.page_or_none(int(index[row, 4]))
        whole = page and page.end <= tiff.size and (METADATA not in page.tags or page_metadata(tiff, page))
        return page if whole else None

    count = len(index)
    while count and not written(count - 1):
        count -= 1
    samples = [written(row) for row in sorted({1, count // 2, count - 1})] if count > 4 else [None]
    kinds = {page and (page.layout, page.offset - page.at) for page in samples}
    first, kind = written(0), kinds.pop()
    if first and kind and not kinds and kind[0] == first.layout and not first.layout.decoder:
        # All directories but the first have one length, so three seeks stand in for one a frame.
        planes = Planes.in_file(tiff.path, first.layout, np.append(first.offset, index[1:count, 4] + kind[1]))
        return Part(planes, index[:count, :4], broken=count < len(index))
    pages = {row: page for row in range(count) if (page := written(row))}
    planes = Planes.listed([(tiff.path, page.layout, page.offset) for page in pages.values()])
    return Part(planes, index[list(pages), :4], broken=len(pages) < len(index))


def _by_pages(tiff: Tiff, first: Page) -> Part:
    found, places, broken = [], [], False
    try:
        for page in tiff.pages(first):
            text = page_metadata(tiff, page)
            found.append((tiff.path, page.layout, page.offset))
            places.append([int(match[1]) if (match := key.search(text)) else -1 for key in _KEYS])
    except DamagedError:
        broken = True
    return Part(Planes.listed(found), np.array(places, np.int64).reshape(-1, 4), broken=broken)


def read_series(pattern: str, paths: dict[int, str], request: Request, where: str) -> Stack:
    """The parts as one stack, in the order of time."""
    parts = [read_part(path) for path in paths.values()]
    summary = next((part.summary for part in parts if part.summary), {})
    planes = Planes.joined([part.planes for part in parts])
    places = np.concatenate([part.places for part in parts])
    places[places >= 1 << 31] = 0  # -1, for an axis that the acquisition did not use
    timed = len(places) > 0 and places[:, _TIME].min() >= 0
    places = np.maximum(places, 0)
    if timed and not request.all_planes:
        check_places(places, where)
        order = np.lexsort((places[:, _SLICE], places[:, _TIME]))
        planes, places = planes.take(order), places[order]

    stack = Stack(FORMAT, planes, other_paths=tuple(paths.values()))
    stack.axes["channel"] = Axis.of(places[:, _CHANNEL], _list(summary, "ChNames"))
    stack.axes["position"] = Axis.of(places[:, _POSITION], _position_names(summary))
    times, slices = _intended(summary, "Frames", "time"), _intended(summary, "Slices", "z")
    if timed:
        times = max(times, int(places[:, _TIME].max()) + 1)
    # A channel may be set to skip time points or slices; then the plan says nothing about its frame count.
    if len(stack.axes["channel"].names) <= 1 or not _has_sparse_channel(places, times * slices):
        stack.promised = times * slices if times > 1 or slices > 1 else None
    stack.pixel_size_nm, doubts = first_real_size([size for part in parts for size in part.sizes], where)
    stack.warnings = doubts + depth_warning(where, slices, times)

    starts_at_zero = timed and not places[:, [_SLICE, _TIME]].min(axis=0).any()
    absent = missing_numbers(pattern, paths, from_first=not starts_at_zero)
    broken = [os.path.basename(path) for path, part in zip(paths.values(), parts, strict=True) if part.broken]
    if absent:
        stack.damage = ome.missing_parts(absent)
    elif broken:
        stack.damage = CUT_SHORT if len(parts) == 1 else f"{broken[0]} was cut short"
    elif stack.promised and len(planes) < stack.promised:
        stack.damage = "the acquisition was aborted, or a part of the series is missing or renamed"
    return stack


def missing_numbers(pattern: str, paths: dict[int, str], *, from_first: bool = True) -> list[str]:
    """The names of the parts that should come before the last one, and are not there."""
    numbers = range(0 if from_first else min(paths), max(paths))
    return [pattern.replace("{}", f"_{number}" if number else "") for number in numbers if number not in paths]


def _has_sparse_channel(places: np.ndarray, promised: int) -> bool:
    counts = np.unique(places[:, [_CHANNEL, _POSITION]], axis=0, return_counts=True)[1]
    return bool(counts.max() >= promised > counts.min() + 1)


def _intended(summary: dict[str, Any], key: str, axis: str) -> int:
    dimensions = summary.get("IntendedDimensions")
    value = dimensions.get(axis) if isinstance(dimensions, dict) else None
    try:
        return max(int(value or summary.get(key) or 1), 1)
    except (TypeError, ValueError, OverflowError):
        return 1


def _list(summary: dict[str, Any], key: str) -> list[Any]:
    value = summary.get(key)
    return value if isinstance(value, list) else []


def _position_names(summary: dict[str, Any]) -> list[str]:
    positions = _list(summary, "StagePositions") or _list(summary, "InitialPositionList")
    return [str(position.get("Label", "")) if isinstance(position, dict) else "" for position in positions]
