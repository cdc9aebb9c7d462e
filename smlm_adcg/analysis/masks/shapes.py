"""A shapes layer that napari saved as CSV. Its last two axes are y and x; whole coordinates are pixels' centres."""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

from ...errors import InputError
from ...io.text.reading import read_delimited
from .outlines import Outline, ellipse

_INDEX, _KIND, _VERTEX = "index", "shape-type", "vertex-index"
_SAVE_AGAIN = "Save the shapes layer from napari again."


def read_shapes(path: Path) -> list[Outline]:
    lines = read_delimited(path, text_columns=[_KIND], must_be_number=_is_axis)
    lines.columns = [_heading(name) for name in lines.columns]
    axes = sorted(filter(_is_axis, lines.columns))
    if len(axes) < 2 or not {_INDEX, _KIND, _VERTEX} <= set(lines.columns):
        raise InputError(
            f"{path} is not a mask. Give a TIFF or PNG image, ImageJ's .roi or .zip, or napari's shapes as CSV."
        )
    if lines.empty or lines[[_INDEX, _KIND, _VERTEX, *axes]].isna().any(axis=None):
        raise InputError(f"{path} holds no shapes, or has empty cells. {_SAVE_AGAIN}")
    shapes = [shape.sort_values(_VERTEX) for _, shape in lines.groupby(_INDEX)]
    return [_outline(shape, axes, f"{path}: region {number}") for number, shape in enumerate(shapes, 1)]


def _heading(name: object) -> str:
    return re.sub(r"[\s_]", "-", str(name).strip().casefold())


def _is_axis(name: object) -> bool:
    return re.fullmatch(r"axis-\d", _heading(name)) is not None


def _outline(shape: pd.DataFrame, axes: list[str], where: str) -> Outline:
    kind = shape[_KIND].iloc[0].casefold()
    if kind not in ("polygon", "rectangle", "ellipse"):
        raise InputError(f"{where} is a {kind[:30]!r}, not an area. Delete it, or draw a polygon.")
    has_all_corners = kind == "polygon" or len(shape) == 4
    if not has_all_corners or shape[_VERTEX].tolist() != list(range(len(shape))):
        raise InputError(f"{where} lacks a corner, or has one twice. {_SAVE_AGAIN}")
    if (shape[axes[:-2]].nunique() > 1).any():
        raise InputError(f"{where} was not drawn in the plane of x and y. Turn napari's axes back, and draw it again.")
    corners = shape[[axes[-1], axes[-2]]].to_numpy(float) + 0.5
    return [ellipse(corners) if kind == "ellipse" else corners]
