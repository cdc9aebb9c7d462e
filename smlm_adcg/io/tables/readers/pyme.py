"""PYME's fit results (.h5r), and the flat tables that its viewer exports (.hdf).

Lengths are in nm. Its x runs along an image's rows, the first pixel's centre is at 0, and frames count from 0.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError
from ..columns import CHANNEL, FRAME, INTENSITY, SIGMA, SIGMA1, SIGMA2, X, Y, Z, column_name
from .conventions import Columns, exchanged, foreign_table, renamed, unshifted, without_rejected
from .records import read_records

TABLES = ("FitResults", "Localizations")
_UNCERTAINTY_X, _UNCERTAINTY_Y, _UNCERTAINTY_Z = (column_name(f"uncertainty_{axis}") for axis in "xyz")
# The viewer's names come after the fitter's and prevail, since they have its corrections.
_NAMES = {
    **dict.fromkeys(("tIndex", "t"), FRAME),
    **dict.fromkeys(("fitResults_y0", "y"), X),
    **dict.fromkeys(("fitResults_x0", "x"), Y),
    **dict.fromkeys(("fitResults_z0", "z"), Z),
    **dict.fromkeys(("fitResults_sigma", "sig"), SIGMA),
    "fitResults_sigmay": SIGMA1,
    "fitResults_sigmax": SIGMA2,
    **dict.fromkeys(("fitResults_photons", "nPhotons"), INTENSITY),
    **dict.fromkeys(("fitError_y0", "error_y"), _UNCERTAINTY_X),
    **dict.fromkeys(("fitError_x0", "error_x"), _UNCERTAINTY_Y),
    **dict.fromkeys(("fitError_z0", "error_z"), _UNCERTAINTY_Z),
    "probe": CHANNEL,
}


def read_hdf5(file: Any, pixel_size_nm: float | None, path: Path) -> pd.DataFrame:
    fields = _flattened(read_records(next(file[name] for name in TABLES if name in file), path))
    columns = renamed(fields, _NAMES)
    if not {X, Y} <= columns.keys():
        raise InputError(f"{path} holds PYME's results, but no positions. Fit the movie with another of its modules.")
    remarks: list[str] = []
    if _UNCERTAINTY_X in columns:
        columns, remarks = without_rejected(columns, columns[_UNCERTAINTY_X] < 0, "a negative error", path)
    if FRAME in columns:
        columns[FRAME] = columns[FRAME] + 1
    stated_nm = _pixel_size_nm(file)
    size_nm = stated_nm or pixel_size_nm
    for name in (X, Y):
        columns[name] = columns[name].astype(float) + (size_nm or 0) / 2
    remarks.append(exchanged(path, "PYME"))
    if not size_nm:
        remarks.append(unshifted(path, "PYME"))
    if "z" not in fields and _steps_focus(file):
        remarks.append(f"{path}: the focus was moved during the movie, and z lacks that. Export it from PYMEVis.")
    return foreign_table("PYME", columns, remarks, pixel_size_nm=stated_nm)


def _flattened(fields: Columns) -> Columns:
    """Nested fields under PYME's own names, such as fitResults_x0. Only those with one number a row are kept."""
    flat: Columns = {}
    for name, values in fields.items():
        if values.dtype.names:
            flat |= _flattened({f"{name}_{part}": values[part] for part in values.dtype.names})
        elif values.ndim == 1 and values.dtype.kind in "biuf":
            flat[name] = values.astype(values.dtype.newbyteorder("="))
    return flat


def _pixel_size_nm(file: Any) -> float | None:
    size_um = file["MetaData/voxelsize"].attrs.get("x") if "MetaData/voxelsize" in file else None
    return round(1000 * float(size_um), 4) if isinstance(size_um, np.number) else None


def _steps_focus(file: Any) -> bool:
    events = file.get("Events")
    return events is not None and bool((events["EventName"] == b"ProtocolFocus").any())
