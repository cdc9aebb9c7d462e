"""Reads the spline calibrations of SMAPpy and Picasso: HDF5 files with 64 cubic coefficients to a voxel.

Both keep the planes in the order of the bead stack, and report a z that falls with the plane number. Ours grows
with it, so their files give the same z as `adcg calibrate psf` on the same beads.
"""

from __future__ import annotations

import json
from pathlib import Path

import h5py
import numpy as np

from ...errors import InputError
from .cropped import from_cropped
from .spline import SplinePsf

SMAPPY_FORMAT = "smappy-spline-calibration"
SMAPPY_LAYOUT = {
    "version": "1",
    "coefficient_order": "64,z,y,x;16*pz+4*py+px",
    "lateral_unit": "pixel",
    "axial_unit": "nm",
}
MAX_COEFFICIENTS = 2**27
REMEDY = "Run `adcg calibrate psf` on the beads."


def read_peer_psf(path: Path) -> SplinePsf:
    try:
        with h5py.File(path, "r") as file:
            if str(file.attrs.get("format")).startswith("smappy"):
                return _smappy(file)
            if "coefficients" in file and "metadata" in file.attrs:
                return _picasso(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError):
        raise InputError(f"{path} is cut off, damaged or lacks a part. Copy it again, or calibrate anew.") from None
    raise InputError(f"{path} is an HDF5 file, but no spline calibration of SMAPpy or Picasso. {REMEDY}")


def _smappy(file: h5py.File) -> SplinePsf:
    for key, known in {"format": SMAPPY_FORMAT, **SMAPPY_LAYOUT}.items():
        if str(file.attrs.get(key)) != known:
            raise InputError(f"SMAPpy's {key} is {file.attrs.get(key)}, and this release reads {known}. {REMEDY}")
    stored = _coefficients(file["coeff"])
    planes = _centred(_knots(np.moveaxis(stored, 0, -1)))
    if file.attrs.get("em_mirror", False):  # early versions kept the beads of an EMCCD mirrored
        planes = planes[:, :, ::-1]
    return from_cropped(planes, (np.arange(len(planes)) - float(file.attrs["z0"])) * float(file.attrs["dz"]), None)


def _picasso(file: h5py.File) -> SplinePsf:
    about = json.loads(file.attrs["metadata"])
    if about["model"] != "spline-3d" or about.get("oversampling", 1) != 1:
        raise InputError(
            f"Picasso's model is {about['model']}, and only spline-3d without oversampling is read. {REMEDY}"
        )
    stored = _coefficients(file["coefficients"])
    # The stated shape is (64, x, y, z), but the values lie in the order (z, y, x, 64).
    planes = _centred(_knots(stored.reshape(stored.shape[::-1])))
    # Picasso magnifies the distance from the sharpest plane, but not that plane's own distance from z = 0.
    step_nm, magnification = float(about["z_step_nm"]), float(about.get("magnification_factor", 1))
    origin = float(about["z_center"])
    sharpest = float(about.get("z_init", origin))
    z_nm = ((np.arange(len(planes)) - sharpest) * magnification + sharpest - origin) * step_nm
    pixel_size_nm = float(about["pixelsize"]) if about.get("pixelsize") else None
    return from_cropped(planes, z_nm, pixel_size_nm)


def _coefficients(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.ndim != 4 or dataset.shape[0] != 64 or min(dataset.shape) < 4 or dataset.size > MAX_COEFFICIENTS:
        raise InputError(f"The coefficients have the shape {dataset.shape}, which is no tricubic spline's. {REMEDY}")
    return np.asarray(dataset, np.float32)


def _knots(coefficients: np.ndarray) -> np.ndarray:
    """The values at the voxels' corners, from (z, y, x, 64) with the powers ordered as 16 pz + 4 py + px."""
    values = coefficients.reshape(*coefficients.shape[:3], 4, 4, 4)
    for axis in (2, 1, 0):
        values = np.concatenate([values[..., 0], values.take([-1], axis).sum(-1)], axis)
    return values


def _centred(planes: np.ndarray) -> np.ndarray:
    """The largest odd square round the knot at which both tools put the emitter."""
    row, column = ((size - 1) // 2 for size in planes.shape[1:])
    reach = min(row, column)
    return planes[:, row - reach : row + reach + 1, column - reach : column + reach + 1]
