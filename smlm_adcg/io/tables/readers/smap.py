"""SMAP's NAME_sml.mat, in MATLAB's version 7.3, which is HDF5, or an earlier one.

Frames count from 1. xnm = (column + the camera region's corner) × pixel size, with the first column's centre at 1.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy.io import loadmat

from ....errors import InputError
from ..columns import CHANNEL, FRAME, INTENSITY, SIGMA1, SIGMA2, UNCERTAINTY_XY, X, Y, Z, column_name
from .conventions import Columns, foreign_table, renamed, unshifted

_NAMES = {
    "frame": FRAME,
    "xnm": X,
    "ynm": Y,
    "znm": Z,
    "PSFxnm": SIGMA1,
    "PSFynm": SIGMA2,
    "phot": INTENSITY,
    "bg": column_name("offset"),
    "locprecnm": UNCERTAINTY_XY,
    "locprecznm": column_name("uncertainty_z"),
    "channel": CHANNEL,
}
_STALE = ("xpix", "ypix")  # the fitter's own positions, which SMAP's corrections leave behind
_INFO = ("cam_pixelsize_um", "roi", "Width", "Height", "numberOfFrames")


def read_hdf5(file: Any, pixel_size_nm: float | None, where: object) -> pd.DataFrame:
    saved = file["saveloc"]
    fields = {
        name: np.empty(0) if dataset.attrs.get("MATLAB_empty") else dataset[()]
        for name, dataset in saved["loc"].items()
        if isinstance(dataset, h5py.Dataset)
    }
    info = saved.get("file/info", {})
    if isinstance(info, h5py.Dataset):  # of several files, by reference
        info = {key: value for key, value in file[info[()].flat[0]].items() if key == _INFO[0]}
    known = {key: info[key][()] for key in _INFO if key in info and not info[key].attrs.get("MATLAB_empty")}
    return _from_smap(fields, known, pixel_size_nm, where)


def read_mat(path: Path, pixel_size_nm: float | None) -> pd.DataFrame:
    try:
        saved = loadmat(path, variable_names=["saveloc"], simplify_cells=True)["saveloc"]
        fields, files = dict(saved["loc"]), saved.get("file", {})
        info = files.get("info", {}) if isinstance(files, dict) else {_INFO[0]: files[0]["info"][_INFO[0]]}
    except MemoryError:
        raise
    except Exception:  # scipy raises whatever its parser meets
        raise InputError(f"{path} is damaged, or is not SMAP's _sml.mat. Export the table as CSV.") from None
    return _from_smap(fields, {key: info[key] for key in _INFO if np.size(info.get(key, []))}, pixel_size_nm, path)


def _from_smap(
    fields: dict[str, Any], info: dict[str, Any], pixel_size_nm: float | None, where: object
) -> pd.DataFrame:
    if not {"xnm", "ynm"} <= fields.keys():
        raise InputError(f"{where} has no xnm and ynm. Save it again from SMAP, or export it as CSV.")
    flat: Columns = {name: np.ravel(values) for name, values in fields.items() if name not in _STALE}
    columns = renamed({k: v for k, v in flat.items() if v.dtype.kind in "biuf" and len(v) == len(flat["xnm"])}, _NAMES)
    stated_nm = np.round(1000 * np.ravel(info.get("cam_pixelsize_um", (pixel_size_nm or 0) / 1000)), 4)
    corner_px = np.ravel(info.get("roi", (0, 0)))
    for name, size_nm, corner in ((X, stated_nm[0], corner_px[0]), (Y, stated_nm[-1], corner_px[1])):
        columns[name] = columns[name].astype(float) - (corner + 0.5) * size_nm
    sizes = {"width_px": "Width", "height_px": "Height", "n_frames": "numberOfFrames"}
    attrs = {name: np.ravel(info[key])[0] for name, key in sizes.items() if key in info}
    if "n_frames" in attrs and FRAME in columns:
        attrs["n_frames"] = max(attrs["n_frames"], np.nanmax(columns[FRAME], initial=0))
    remarks = [] if stated_nm[0] else [unshifted(where, "SMAP")]
    square_nm = stated_nm[0] if stated_nm[0] == stated_nm[-1] else None
    return foreign_table("SMAP", columns, remarks, pixel_size_nm=square_nm, **attrs)
