"""A mask image: 0 outside, and a whole number for each region."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from PIL import Image

from ...errors import InputError
from ...io.movies.pixel_size import size_nm
from ..points import NOMINAL_PIXEL_NM

CAMERA_PIXELS = "camera px"  # the unit of a picture of a table that has no pixel size


class MaskImage(NamedTuple):
    labels: np.ndarray
    pixel_nm: float | None  # as the file states it


def read_image(path: Path, *, is_tiff: bool) -> MaskImage:
    try:
        values, pixel_nm, in_colour = _read_tiff(path) if is_tiff else _read_png(path)
    except Exception:  # a library raises whatever its parser meets
        raise InputError(f"{path} is cut short, damaged or too large. Save the mask again.") from None
    if in_colour:
        values = _grey(values, path)
    if values.ndim != 2:
        raise InputError(f"{path} holds several planes. Save the mask as a single image.")
    is_whole = values.dtype.kind in "biu" or (np.isfinite(values) & (values == np.rint(values))).all()
    looks_like_a_frame = values.min() > 0 and values.min() < values.max()
    if not is_whole or values.min() < 0 or looks_like_a_frame:
        raise InputError(f"{path} is not a mask, which is 0 outside and a whole number inside. Threshold it first.")
    return MaskImage(values, pixel_nm)


def stated_pixel_nm(tiff: tifffile.TiffFile) -> float | None:
    """By ImageJ's scale."""
    unit = str((tiff.imagej_metadata or {}).get("unit", "")).replace("\\u00B5", "µ")  # as ImageJ escapes it
    across, down = (1 / per_unit for per_unit in tiff.pages.first.resolution)
    if unit == CAMERA_PIXELS:
        return across * NOMINAL_PIXEL_NM
    size = size_nm(across, down, unit)
    return size[0] if size else None


def _read_tiff(path: Path) -> tuple[np.ndarray, float | None, bool]:
    with tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        return series.asarray(), stated_pixel_nm(tiff), series.axes.endswith("S")


def _read_png(path: Path) -> tuple[np.ndarray, None, bool]:
    with Image.open(path) as image:
        in_colour = len(image.getbands()) > 1
        return np.asarray(image.convert("RGBA") if in_colour else image), None, in_colour


def _grey(values: np.ndarray, path: Path) -> np.ndarray:
    colours, opacity = values[..., :3], values[..., 3:]
    if (colours != colours[..., :1]).any() or (opacity != opacity.max(initial=0)).any():
        raise InputError(f"{path} is in colour, or partly transparent. Save the mask in grey, with 0 outside.")
    return colours[..., 0]
