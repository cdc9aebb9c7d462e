"""Where a mask's pixels lie on the sample. What does not fit for certain is refused, never stretched."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import tifffile

from ...errors import InputError
from ...io.movies import open_movie
from ...io.text.encoding import read_head
from ..points import NOMINAL_PIXEL_NM, Box, field_of, positions_nm, significant, unit_of
from .images import CAMERA_PIXELS, MaskImage, stated_pixel_nm
from .outlines import Outline

_OVERSHOOT = 0.25  # of the image's side: a hand strays over the edge, but a line of another scale goes further
_STRAY_ROWS = 0.01  # drift correction moves a few rows out of the frame
_IF_ON_A_PICTURE = "If it was drawn on a rendered picture, name that picture's TIFF with --drawn-on."


class Grid(NamedTuple):
    """The pixels of the image that a mask was drawn on."""

    name: str
    pixel_nm: float
    size: tuple[int, int] | None  # width and height, if known
    corner_nm: tuple[float, float] = (0.0, 0.0)

    def pixels_of(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        x, y = positions_nm(table)
        return (x - self.corner_nm[0]) / self.pixel_nm, (y - self.corner_nm[1]) / self.pixel_nm


def camera_grid(table: pd.DataFrame) -> Grid:
    pixel_nm = table.attrs.get("pixel_size_nm") if unit_of(table).name == "nm" else NOMINAL_PIXEL_NM
    if not pixel_nm:
        raise InputError("The mask is taken in camera pixels, whose size is unknown. Give --pixel-size NM.")
    width, height = table.attrs.get("width_px"), table.attrs.get("height_px")
    return Grid("the camera's frame", pixel_nm, (width, height) if width and height else None)


def named_grid(path: Path, table: pd.DataFrame) -> Grid:
    """Of the image that the user says the mask was drawn on."""
    read_head(path, 0)
    if picture := _picture_grid(path, table):
        return picture
    with suppress(InputError):
        height, width = open_movie(path, all_planes=True, allow_truncated=True).shape
        if (width, height) == (table.attrs.get("width_px"), table.attrs.get("height_px")):
            return camera_grid(table)
    raise InputError(
        f"{path} is neither a TIFF as adcg render writes it, nor a movie of the size that the table is known to come "
        "from. Render the same picture as .tif, or leave out --drawn-on to take the mask in camera pixels."
    )


def _picture_grid(path: Path, table: pd.DataFrame) -> Grid | None:
    try:
        with tifffile.TiffFile(path) as tiff:
            notes, page, pixel_nm = tiff.imagej_metadata or {}, tiff.pages.first, stated_pixel_nm(tiff)
    except Exception:  # a library raises whatever its parser meets
        return None
    if not (pixel_nm and "xorigin" in notes and "yorigin" in notes):
        return None
    if "view" in notes:
        raise InputError(f"{path} is a view from the side. Draw the mask on a picture from above, and give z a range.")
    corner_nm = (-notes["xorigin"] * pixel_nm, -notes["yorigin"] * pixel_nm)
    if (notes["unit"] == CAMERA_PIXELS) != (unit_of(table).name == "px"):
        raise InputError(f"Only one of {path} and the table is in nm. Give the same --pixel-size to render and filter.")
    return Grid(path.name, pixel_nm, (page.imagewidth, page.imagelength), corner_nm)


def check_outlines(outlines: list[Outline], path: Path, grid: Grid) -> None:
    """Their files hold no scale. So the only sign of a wrong one is a line that leaves the image."""
    for number, outline in enumerate(outlines, 1):
        corners = np.concatenate(outline)
        if grid.size and (np.abs(corners / grid.size - 0.5) > 0.5 + _OVERSHOOT).any():
            (left, top), (right, bottom) = corners.min(axis=0), corners.max(axis=0)
            raise InputError(
                f"{path}: region {number} spans x = {left:.0f}..{right:.0f} and y = {top:.0f}..{bottom:.0f}, but "
                f"{grid.name} is {_text(grid.size)} pixels. {_IF_ON_A_PICTURE} Otherwise draw it within the image."
            )


def place_image(image: MaskImage, path: Path, table: pd.DataFrame, drawn_on: Path | None) -> tuple[Grid, list[str]]:
    """The grid that has the mask's size, and warnings."""
    size = (image.labels.shape[1], image.labels.shape[0])
    grids = [named_grid(drawn_on, table)] if drawn_on else _usual_grids(image, table)
    if grids[0].size is None:
        return _unchecked(grids[0]._replace(size=size), path, table)
    for grid in grids:
        if grid.size == size:
            return grid, _scale_warnings(image, path, grid)
    sizes = " and ".join(f"{grid.name} is {_text(grid.size)}" for grid in grids if grid.size)
    remedy = "Draw the mask on that image, and do not crop it." if drawn_on else _IF_ON_A_PICTURE
    raise InputError(f"{path} is {_text(size)} pixels, but {sizes}. {remedy}")


def _usual_grids(image: MaskImage, table: pd.DataFrame) -> list[Grid]:
    """The whole frame, the part that was fitted, and a picture of that part at the scale that the mask states."""
    camera, field = camera_grid(table), field_of(table)
    grids = [camera]
    if field is None:
        return grids
    fitted = _covering(field, camera.pixel_nm, "the fitted part of the frame")
    if fitted.size != camera.size:
        grids.append(fitted)
    if image.pixel_nm and image.pixel_nm < camera.pixel_nm / 1.5:
        name = f"a picture of the field at {unit_of(table).text(image.pixel_nm)} a pixel"
        grids.insert(0, _covering(field, image.pixel_nm, name))
    return grids


def _covering(field: Box, pixel_nm: float, name: str) -> Grid:
    width, height = (math.ceil(side / pixel_nm - 1e-3) for side in (field.width, field.height))
    return Grid(name, pixel_nm, (width, height), (field.x, field.y))


def _scale_warnings(image: MaskImage, path: Path, grid: Grid) -> list[str]:
    """No refusal, since a mask takes over its movie's pixel size, which the user may have corrected."""
    if not image.pixel_nm or math.isclose(image.pixel_nm, grid.pixel_nm, rel_tol=0.02):
        return []
    return [f"{path} states pixels of {significant(image.pixel_nm)} nm, but is laid on {grid.name}. {_IF_ON_A_PICTURE}"]


def _unchecked(grid: Grid, path: Path, table: pd.DataFrame) -> tuple[Grid, list[str]]:
    """With no record of the frame's size, only the rows tell of it."""
    assert grid.size
    x, y = grid.pixels_of(table)
    if (~Box(0, 0, *grid.size).holds(x, y)).sum() > _STRAY_ROWS * len(x):
        reach = _text((math.ceil(x.max()), math.ceil(y.max())))
        raise InputError(f"{path} is {_text(grid.size)} pixels, but the rows reach to {reach}. Check --pixel-size.")
    return grid, [f"The frame's size is unknown, so {path} is taken in camera pixels unchecked. {_IF_ON_A_PICTURE}"]


def _text(size: tuple[int, int]) -> str:
    return f"{size[0]} × {size[1]}"
