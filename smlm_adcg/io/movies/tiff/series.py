"""Which kind of TIFF a file is, and which other files belong with it."""

from __future__ import annotations

import os
import re

from ....errors import InputError
from ..pixel_size import first_real_size
from ..planes import Planes
from ..request import Request
from ..stack import CUT_SHORT, Stack, join_stacks
from . import micromanager, ndtiff, ome
from .pages import DamagedError, Tiff
from .single import imagej_keys, read_stack


def read_tiff(path: str, request: Request) -> Stack:
    """The file's planes, with those of the other parts of its series."""
    pattern, parts = _parts(path)
    with Tiff(path) as tiff:
        indexed, by_pages = micromanager.has_index(tiff), _has_page_metadata_only(tiff)
        named_axes = not indexed and ndtiff.is_ndtiff(tiff, tiff.first_page() if by_pages else None)
    if named_axes:
        return ndtiff.read_ndtiff(pattern, parts, request, path)
    if indexed or by_pages:
        return micromanager.read_series(pattern, parts, request, path)
    if len(parts) == 1 and 0 in parts:
        return _read_one(path, request)
    stack = join_stacks([_read_one(part, request) for part in parts.values()], request, path)
    stack.format = micromanager.FORMAT
    if absent := micromanager.missing_numbers(pattern, parts):
        stack.damage, stack.promised = ome.missing_parts(absent), None
    return stack


def series_files(path: str) -> list[str]:
    """The files that are read along with `path`, in order."""
    with Tiff(path) as tiff:
        first = tiff.first_page_or_none()
        if first and not micromanager.has_index(tiff) and ome.is_ome(tiff, first):
            files = ome.Ome(tiff, first).files()
            if len(files) > 1:
                return [file for file in files if os.path.isfile(file)]
    return list(_parts(path)[1].values())


def _has_page_metadata_only(tiff: Tiff) -> bool:
    first = tiff.first_page_or_none()
    if first is None or micromanager.METADATA not in first.tags:
        return False
    return not ome.is_ome(tiff, first) and "images" not in imagej_keys(tiff, first)


def _parts(path: str) -> tuple[str, dict[int, str]]:
    """The pattern of the parts' names, and the parts that only those names tie together."""
    with Tiff(path) as tiff:
        if micromanager.has_index(tiff):
            return micromanager.series_parts(path)
        first = tiff.first_page_or_none()
        marked = bool(re.search("(MM|NDTiff)Stack", os.path.basename(path))) or (
            first is not None and micromanager.METADATA in first.tags
        )
        if first is not None and ome.is_ome(tiff, first):
            # XML that names the other files ties them itself. Without a mark, cell_1 and cell_2 are two movies.
            joined = marked and len(ome.Ome(tiff, first).files()) == 1
        else:
            joined = marked or os.path.isfile(micromanager.first_part_name(path))
    return micromanager.numbered_parts(path) if joined else ("", {0: path})


def _read_one(path: str, request: Request) -> Stack:
    with Tiff(path) as tiff:
        first = tiff.first_page_or_none()
        if first is None:
            return Stack("TIFF", Planes.listed([]), damage=f"{CUT_SHORT} or is damaged", other_paths=(path,))
        try:
            stack = ome.Ome(tiff, first).stack(request) if ome.is_ome(tiff, first) else read_stack(tiff, first)
        except DamagedError:
            raise InputError(f"{path} has damaged metadata. Copy it again from where it was recorded.") from None
        if stack.pixel_size_nm is None:
            stack.pixel_size_nm = first_real_size([micromanager.stated_size(tiff, first)], path)[0]
        return stack


def unjoined_warning(path: str, stack: Stack) -> list[str]:
    """For a file that is named like the first part of a series, and was read alone."""
    _, parts = micromanager.numbered_parts(path)
    if parts.get(0) != path or 1 not in parts or parts[1] in stack.paths:
        return []
    return [
        f"{os.path.basename(parts[1])} is named like the next part of {path}, but its metadata makes it another "
        "movie, so it is left out. To join the two, give a folder that holds only them."
    ]
