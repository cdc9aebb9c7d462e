"""Picasso's fields, to and from our columns.

Picasso counts frames from 0 and lateral lengths in camera pixels, from the centre of the first pixel. z is in nm.
It takes a table for linked if it has `len`, the frames from a row's first to its last. `n` counts the sightings.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .columns import (
    DETECTIONS,
    DURATION,
    QUANTITIES,
    SIGMA,
    SIGMA1,
    SIGMA2,
    SIGMA_X,
    SIGMA_Y,
    UNCERTAINTY_XY,
    column_name,
)
from .formats import Batch

_FIELDS = {kind.picasso: column_name(name) for name, kind in QUANTITIES.items() if kind.picasso}
_IN_PIXELS = ("x", "y", "sx", "sy", "lpx", "lpy")
_SHIFT = {"x": 0.5, "y": 0.5, "frame": 1}  # ours less Picasso's
NOT_NEGATIVE = (*_IN_PIXELS, "lpz", "photons", "ellipticity")
_UNCERTAINTY_X, _UNCERTAINTY_Y = _FIELDS["lpx"], _FIELDS["lpy"]
_SHARED = {"sx": SIGMA, "sy": SIGMA, "lpx": UNCERTAINTY_XY, "lpy": UNCERTAINTY_XY}
_MEASURED = {"sx": SIGMA_X, "sy": SIGMA_Y}  # Picasso's widths are each spot's own, so these come first
# Picasso cannot do without these. The YAML lists the ones that were filled in, and reading takes them out again.
FILLERS = {"frame": 0, "photons": 1.0, "sx": 1.0, "sy": 1.0, "bg": 0.0, "lpx": 0.1, "lpy": 0.1}
INFO = {"Width": "width_px", "Height": "height_px", "Frames": "n_frames", "Pixelsize": "pixel_size_nm"}


def to_fields(batch: Batch, pixel_size_nm: float, path: Path) -> tuple[dict[str, np.ndarray], list[str]]:
    fields, filled, used = {}, [], set()
    count = len(batch[_FIELDS["x"]])
    measured = _MEASURED if {SIGMA_X, SIGMA_Y} <= batch.keys() else {}
    for field, name in (_FIELDS | measured).items():
        name = name if name in batch else _SHARED.get(field, name)
        if name in batch:
            used.add(name)
            values = batch[name] / pixel_size_nm if field in _IN_PIXELS else batch[name]
            fields[field] = values - _SHIFT.get(field, 0)
        elif field in FILLERS:
            filled.append(field)
            fields[field] = np.full(count, FILLERS[field])
    frames = fields["frame"]
    if count and not 0 <= frames.min() <= frames.max() < 2**32:
        raise InputError(
            f"{path}: the table has frames {frames.min() + 1} to {frames.max() + 1}, but frames count from 1. "
            "If it counts from 0, run: adcg convert --first-frame 0"
        )
    fields = {field: values.astype(np.uint32 if field == "frame" else np.float32) for field, values in fields.items()}
    if {_UNCERTAINTY_X, _UNCERTAINTY_Y, UNCERTAINTY_XY} <= batch.keys() and np.allclose(
        batch[UNCERTAINTY_XY], (batch[_UNCERTAINTY_X] + batch[_UNCERTAINTY_Y]) / 2, atol=2e-3, equal_nan=True
    ):
        used.add(UNCERTAINTY_XY)  # reading derives it again
    reserved = set(_FIELDS)
    if DETECTIONS in batch and batch[DETECTIONS].dtype.kind in "iuf":
        fields |= _linked_fields(batch)
        used |= {DETECTIONS, DURATION}
        reserved |= {"len", "n"}
    for name, values in batch.items():
        if name not in used:
            if name in reserved:
                raise InputError(f"{path}: Picasso has its own use for the name {name!r}. Rename that column.")
            fields[name] = values if values.dtype.kind in "biuf" else _as_bytes(values)
    return fields, filled


def _linked_fields(batch: Batch) -> dict[str, np.ndarray]:
    """Rows of one frame each get no `len`, or Picasso would not link them before it measures their kinetics."""
    sightings = _counts(batch[DETECTIONS])
    lengths = _counts(batch[DURATION]) if DURATION in batch else sightings
    return {"len": lengths, "n": sightings} if (lengths > 1).any() else {"n": sightings}


def _counts(values: np.ndarray) -> np.ndarray:
    return np.rint(np.nan_to_num(values.astype(float), nan=1)).clip(0, 2**31 - 1).astype(np.int32)


def _linked_columns(fields: dict[str, np.ndarray], written: list[Any]) -> dict[str, np.ndarray]:
    """Takes `len` and `n` out of `fields`, unless they are something else, such as a cluster's size or a mean."""
    if DETECTIONS in fields or not ("len" in fields or DETECTIONS in written):
        return {}
    found = [fields[field] for field in ("len", "n") if field in fields]
    if not found or not all(values.dtype.kind in "iuf" and (values == np.rint(values)).all() for values in found):
        return {}
    lengths, sightings = fields.pop("len", found[0]), fields.pop("n", found[0])
    if DETECTIONS in written and DURATION not in written:
        return {DETECTIONS: sightings}
    return {DETECTIONS: sightings, DURATION: lengths}


def _as_bytes(values: np.ndarray) -> np.ndarray:
    items = values.astype(str) if values.dtype.kind in "mM" else values
    return np.array([b"" if item is None else str(item).encode(errors="replace") for item in items], "S")


def is_picasso_export(names: Iterable[Any]) -> bool:
    """Whether a text table has Picasso's own columns."""
    return {"frame", "x", "y", "lpx", "lpy"} <= set(names)


def from_fields(
    fields: dict[str, np.ndarray], pixel_size_nm: float | None, written: list[Any]
) -> dict[str, np.ndarray]:
    """Empties `fields`. `written` are the columns that the table had when we wrote it, if we did."""
    columns = {}
    measured = all(name in written and name not in fields for name in _MEASURED.values())
    names = _FIELDS | _MEASURED if measured else _FIELDS
    frames = fields.get("frame", np.empty(0, int))
    if frames.dtype.kind == "f" and (np.isfinite(frames) & (frames != np.rint(frames))).any():  # of cluster centres
        fields |= {"frame": np.rint(frames), "mean_frame": frames.astype(float) + _SHIFT["frame"]}
    fields |= _linked_columns(fields, written)
    in_nm = set(fields)  # under our own headings
    for field in list(fields):
        values = fields.pop(field)
        if field in _FIELDS and values.dtype.kind in "iuf":
            values = values.astype(np.result_type(values, np.int64) if field == "frame" else np.float64)
            values += _SHIFT.get(field, 0)
            if field in _IN_PIXELS:
                values *= pixel_size_nm or 1
        columns[names.get(field, field)] = values
    for one, other, both in ((SIGMA1, SIGMA2, SIGMA), (_UNCERTAINTY_X, _UNCERTAINTY_Y, UNCERTAINTY_XY)):
        if one in columns and other in columns and both not in columns:
            if one not in written and np.array_equal(columns[one], columns[other], equal_nan=True):
                del columns[other]
                columns = {both if name == one else name: values for name, values in columns.items()}
            elif both == UNCERTAINTY_XY and (both in written or not written):
                columns[both] = (columns[one] + columns[other]) / 2
    if pixel_size_nm:
        return columns
    lateral = {*(names[field] for field in _IN_PIXELS), *_SHARED.values()} - in_nm
    return {name.replace("[nm]", "[px]") if name in lateral else name: values for name, values in columns.items()}
