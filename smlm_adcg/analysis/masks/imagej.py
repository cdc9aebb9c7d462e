"""ImageJ's selections: one in a .roi file, or the ROI Manager's in a .zip. Whole coordinates are pixels' corners."""

from __future__ import annotations

import logging
import zipfile
from pathlib import Path

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from ...errors import InputError
from .outlines import Outline, ellipse

_AREAS = (ROI_TYPE.POLYGON, ROI_TYPE.RECT, ROI_TYPE.OVAL, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)
_AS_MASK = "In ImageJ, choose Edit > Selection > Create Mask, and give that image."

logging.getLogger("roifile").addHandler(logging.NullHandler())


def read_rois(path: Path) -> list[Outline]:
    try:
        rois = [ImagejRoi.frombytes(content) for content in _contents(path)]
    except Exception:  # a library raises whatever its parser meets
        raise InputError(f"{path} is cut short or damaged. Save it again from ImageJ.") from None
    if not rois:
        raise InputError(f"{path} holds no .roi file. Save the regions from ImageJ's ROI Manager.")
    return [_outline(roi, f"{path}: region {number}") for number, roi in enumerate(rois, 1)]


def _contents(path: Path) -> list[bytes]:
    if not zipfile.is_zipfile(path):
        return [path.read_bytes()]
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(".roi")]
        return [archive.read(name) for name in names if not name.startswith("__MACOSX/")]


def _outline(roi: ImagejRoi, where: str) -> Outline:
    if roi.roitype not in _AREAS or roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
        raise InputError(f"{where} is a line, a point or a label, not an area. Delete it, or draw around the rows.")
    is_rounded = roi.roitype == ROI_TYPE.RECT and roi.rounded_rect_arc_size > 0  # an ellipse has other data there
    if is_rounded or roi.options & ROI_OPTIONS.SPLINE_FIT:
        raise InputError(f"{where} is a spline or has rounded corners, and the file lacks that curve. {_AS_MASK}")
    if roi.roitype == ROI_TYPE.OVAL:
        return [ellipse(_box(roi))]
    if roi.roitype == ROI_TYPE.RECT and not roi.composite:
        return [_box(roi)]
    try:
        return [np.asarray(ring, float) for ring in roi.coordinates(multi=True)]
    except (NotImplementedError, RuntimeError):
        raise InputError(f"{where} is made of curves, which are not read. {_AS_MASK}") from None


def _box(roi: ImagejRoi) -> np.ndarray:
    if roi.subpixelrect:
        left, top, right, bottom = roi.xd, roi.yd, roi.xd + roi.widthd, roi.yd + roi.heightd
    else:
        left, top, right, bottom = roi.left, roi.top, roi.right, roi.bottom
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)], float)
