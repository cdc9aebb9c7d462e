"""Many TIFF files as one movie."""

from __future__ import annotations

import os
import re

from ....errors import InputError
from ..planes import Layout, Planes
from ..request import Request
from ..stack import Stack, join_stacks
from . import micromanager, ome
from .frame_names import pick_frames
from .pages import DESCRIPTION, STRIP_OFFSETS, DamagedError, Page, Tiff
from .series import read_tiff, series_files
from .single import STK_PLANES

FORMAT = "folder of TIFF frames"


def read_files(paths: list[str], request: Request, where: str) -> Stack:
    """`paths` are in natural order."""
    if _may_be_series(paths[0]):
        paths = first_parts(paths)
    if len(paths) == 1:
        return read_tiff(paths[0], request)
    if not request.all_planes and (positions := _position_files(paths)):
        return read_tiff(paths[request.choose("position", positions, where)], request)
    paths, warnings = pick_frames(paths, request, where)
    stack = _single_frames(paths)
    if stack is None:
        stack = join_stacks([read_tiff(path, request) for path in paths], request, where)
        if len(stack.planes) > len(paths) > 1:
            first, last = os.path.basename(paths[0]), os.path.basename(paths[-1])
            warnings.append(
                f"{where}: {len(paths)} stacks, {first} to {last}, are joined into one movie. "
                "If they are separate movies, name the files instead of their folder."
            )
    stack.format = FORMAT
    stack.warnings += warnings
    return stack


def first_parts(paths: list[str]) -> list[str]:
    """One path for each series, in the order given."""
    firsts: list[str] = []
    covered: set[str] = set()
    for path in paths:
        if os.path.realpath(path) not in covered:
            try:
                parts = series_files(path) if _may_be_series(path) else [path]
            except (InputError, DamagedError, OSError):
                parts = [path]  # opening it will say what is wrong
            covered.update(map(os.path.realpath, [path, *parts]))
            firsts.append(parts[0] if parts else path)
    return list(dict.fromkeys(firsts))


def _may_be_series(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    if any(mark in os.path.basename(path).lower() for mark in (".ome.", "mmstack", "ndtiffstack")):
        return True
    try:
        with Tiff(path) as tiff:
            return ome.is_ome(tiff, tiff.first_page())
    except DamagedError:
        return False


def _position_files(paths: list[str]) -> list[str]:
    """The names of the positions, where Micro-Manager wrote a series for each."""
    named = [os.path.basename(path).partition("MMStack_") for path in paths]
    if not all(mark for _, mark, _ in named) or len({prefix for prefix, _, _ in named}) > 1:
        return []
    return [rest.split(".")[0] for _, _, rest in named]


class _SeenFiles:
    """A file with another's size, header and directory, byte for byte, has its pixels in the same place."""

    def __init__(self) -> None:
        self.pages: dict[tuple[int, bytes], Page] = {}
        self.length = 0

    def add(self, tiff: Tiff, page: Page) -> None:
        self_contained = (
            not page.layout.decoder and page.layout.samples == len(tiff.numbers(page.tags, STRIP_OFFSETS)) == 1
        )
        if self_contained and (length := tiff.directory_end(page)) <= page.offset:
            self.length = length
            self.pages[tiff.size, tiff.bytes_at(0, length)] = page

    def page_like(self, path: str) -> Page | None:
        if not self.pages:
            return None
        with open(path, "rb", buffering=0) as file:
            head = file.read(self.length)
            return self.pages.get((file.seek(0, os.SEEK_END), head))


def _single_frames(paths: list[str]) -> Stack | None:
    """The quick way through thousands of files of one page each. None if any holds more."""
    found: list[tuple[str, Layout, int]] = []
    broken, seen = [], _SeenFiles()
    for path in paths:
        page = seen.page_like(path)
        if page is None:
            with Tiff(path) as tiff:
                page = tiff.first_page_or_none()
                if page is None or page.end > tiff.size:
                    broken.append(path)
                    continue
                if page.next or STK_PLANES in page.tags or _may_hide_planes(tiff, page):
                    return None
                seen.add(tiff, page)
        found.append((path, page.layout, page.offset))
    stack = Stack(FORMAT, Planes.listed(found), promised=len(paths), other_paths=tuple(broken))
    if broken:
        more = f", and so are {len(broken) - 1} more" if len(broken) > 1 else ""
        stack.damage = f"{os.path.basename(broken[0])} is cut short or damaged{more}"
    if found:
        first = read_tiff(found[0][0], Request())
        if len(first.planes) > 1:
            return None
        stack.pixel_size_nm, stack.warnings = first.pixel_size_nm, first.warnings
    return stack


def _may_hide_planes(tiff: Tiff, page: Page) -> bool:
    """A stack may have one directory only."""
    if micromanager.has_index(tiff):
        return True
    several = re.search(r"\nimages=(?!1\n)", tiff.text(page.tags, DESCRIPTION, limit=256))
    return tiff.size - page.end >= page.layout.nbytes or bool(several)
