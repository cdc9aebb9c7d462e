"""storm-analysis's HDF5: a group for each frame, counted from 0.

Lateral lengths are in pixels, with the first pixel's centre at 0, and z is in µm. A frame's drift is kept beside it.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..columns import CHANNEL, FRAME, INTENSITY, Z, column_name
from .conventions import Columns, foreign_table, renamed, without_rejected

_X, _Y = column_name("x", "px"), column_name("y", "px")
_NAMES = {
    "frame": FRAME,
    "x": _X,
    "y": _Y,
    "z": Z,
    "xsigma": column_name("sigma1", "px"),
    "ysigma": column_name("sigma2", "px"),
    "sum": INTENSITY,
    "background": column_name("offset"),
    "category": CHANNEL,
}
_ATTRS = {"pixel_size_nm": "pixel_size", "width_px": "movie_x", "height_px": "movie_y", "n_frames": "movie_l"}
_REJECTED = 9  # the category of a molecule whose z is out of range, among others


def read_hdf5(file: Any, where: object) -> pd.DataFrame:
    numbers = sorted(int(name[3:]) for name in file if re.fullmatch("fr_[0-9]+", name))
    groups = ((number, file[f"fr_{number}"]) for number in numbers)
    parts = [_frame(number, group) for number, group in groups if group.attrs["n_locs"]]
    drifted = any(moved for _, moved in parts)
    frames = [columns for columns, _ in parts] or [{name: np.empty(0) for name in ("frame", "x", "y")}]
    columns = renamed({name: np.concatenate([frame[name] for frame in frames]) for name in frames[0]}, _NAMES)
    columns[_X] += 0.5
    columns[_Y] += 0.5
    if Z in columns:
        columns[Z] *= 1000
    if (width := _NAMES["xsigma"]) in columns and _NAMES["ysigma"] not in columns:
        columns[column_name("sigma", "px")] = columns.pop(width)
    remarks: list[str] = []
    if CHANNEL in columns:
        columns, remarks = without_rejected(columns, columns[CHANNEL] == _REJECTED, f"category {_REJECTED}", where)
    if drifted:
        remarks.append(f"{where}: the drift correction that storm-analysis stored is applied.")
    return foreign_table(
        "storm-analysis", columns, remarks, **{name: file.attrs.get(key) for name, key in _ATTRS.items()}
    )


def _frame(number: int, group: Any) -> tuple[Columns, bool]:
    """Its columns, and whether it has a drift correction."""
    columns = {name: dataset[()] for name, dataset in group.items()}
    drift = {axis: float(group.attrs.get(f"d{axis}", 0)) for axis in "xyz" if axis in columns}
    columns |= {axis: columns[axis].astype(float) + shift for axis, shift in drift.items()}
    return {"frame": np.full(len(columns["x"]), number + 1), **columns}, any(drift.values())
