"""DECODE's emitters, in HDF5 or CSV.

Its x runs along an image's rows and its y along the columns. The first pixel's centre is at 0, frames count from 0,
and z is in nm.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError
from ..columns import FRAME, ID, INTENSITY, Z, column_name
from .conventions import Columns, exchanged, foreign_table, renamed, unshifted

_NAMES = {"z": Z, "phot": INTENSITY, "bg": column_name("offset"), "z_sig": column_name("uncertainty_z")}


def csv_notes(head: str) -> dict[str, Any] | None:
    """The unit and pixel size in the comments above a CSV. None for another file."""
    if not head.startswith("# DECODE EmitterSet"):
        return None
    notes: dict[str, Any] = {}
    for comment in re.findall(r"(?m)^# (\{.*\})\s*$", head):
        with suppress(ValueError):
            notes |= json.loads(comment)
    return notes


def read_hdf5(file: Any, pixel_size_nm: float | None, where: object) -> pd.DataFrame:
    columns: Columns = {}
    for name, dataset in file["data"].items():
        if dataset.shape is not None and name.startswith("xyz"):
            columns |= {axis + name[3:]: values for axis, values in zip("xyz", dataset[()].T, strict=True)}
        elif dataset.shape is not None:
            columns[name] = dataset[()]
    return from_decode(columns, file["meta"].attrs, pixel_size_nm, where)


def from_decode(columns: Columns, notes: Mapping[str, Any], pixel_size_nm: float | None, where: object) -> pd.DataFrame:
    unit = notes.get("xy_unit")
    if unit not in ("px", "nm") or not {"frame_ix", "x", "y"} <= columns.keys():
        raise InputError(f"{where} lacks DECODE's frames, positions or their unit. Save it again with xy_unit set.")
    stated = np.ravel(notes["px_size"]).tolist() if np.ndim(notes.get("px_size", 0)) == 1 else [None, None]
    sizes = [pixel_size_nm] * 2 if pixel_size_nm else stated
    remarks = [exchanged(where, "DECODE")]
    if unit == "nm" and not sizes[0]:
        remarks.append(unshifted(where, "DECODE"))
    ours = {FRAME: columns.pop("frame_ix") + 1}
    for axis, theirs, size in (("x", "y", sizes[1]), ("y", "x", sizes[0])):
        scale, half_pixel = (size or 1, 0.5) if unit == "px" else (1, (size or 0) / 2)
        kind = "nm" if size else unit
        ours[column_name(axis, kind)] = (columns.pop(theirs).astype(float) + half_pixel) * scale
        if f"{theirs}_sig" in columns:
            ours[column_name(f"uncertainty_{axis}", kind)] = columns.pop(f"{theirs}_sig").astype(float) * scale
    unset = {name for name, values in columns.items() if len(values) and pd.isna(values).all()}
    unset |= {ID} if ID in columns and (columns[ID] == -1).all() else set()
    rest = renamed({name: values for name, values in columns.items() if name not in unset}, _NAMES)
    first = [name for name in ours | rest if name == FRAME or name[:3] in ("x [", "y [", "z [")]
    columns = renamed(ours | rest, dict(zip(first, first, strict=True)))
    return foreign_table("DECODE", columns, remarks, pixel_size_nm=stated[0] if stated[0] == stated[1] else None)
