"""Pixel sizes in metadata, which are as often placeholders as measurements."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from ..units import NM_PER_UNIT, PIXEL_SIZE_RANGE_NM, unit_of

Size = tuple[float, float]  # width and height of a pixel, in nm

_NM_PER_INCH = 25.4e6
_PRINT_NM = 25_000  # no camera has larger pixels: these are dots per inch, or "1 cm"


def size_nm(width: Any, height: Any, unit: str) -> Size | None:
    """A pixel's size from values as metadata gives them; None if they are not lengths."""
    inches = unit.strip().lower() in ("in", "inch", "inches")
    scale = _NM_PER_INCH if inches else NM_PER_UNIT.get(unit_of(unit) or "")
    try:
        width, height = (float(str(value).replace(",", ".")) for value in (width, height or width))
    except ValueError:
        return None
    return (width * scale, height * scale) if scale else None


def first_real_size(candidates: Iterable[Size | None], where: object) -> tuple[float | None, list[str]]:
    """The first candidate that is a microscope's pixel size, or else a warning about any that was doubtful."""
    low, high = PIXEL_SIZE_RANGE_NM
    doubts = []
    for width, height in filter(None, candidates):
        if not 0.01 < width < _PRINT_NM or math.isclose(width, 1000) or math.isclose(width, 1):
            continue
        if not low <= width <= high:
            doubts.append(f"{where} states a pixel size of {width:g} nm, which is not plausible and is not used.")
        elif not math.isclose(width, height, rel_tol=1e-3):
            return None, [
                f"{where} states pixels of {width:g} × {height:g} nm. They are not square, so it is not used."
            ]
        else:
            return float(f"{width:.6g}"), []  # metadata holds rounded reciprocals
    return None, doubts[:1]
