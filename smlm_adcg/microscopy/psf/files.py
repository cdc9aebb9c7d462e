"""Reads a PSF file of any kind, told by its content, and writes our own."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.output import atomic_path, check_output
from .astigmatic import FORMAT, AstigmaticPsf
from .astigmatic import read_psf as read_astigmatic
from .astigmatic import write_psf as write_astigmatic
from .spline import SplinePsf

MeasuredPsf = AstigmaticPsf | SplinePsf

SPLINE_VERSION = 1
ZIP_SIGNATURE = b"PK\x03\x04"
HDF5_SIGNATURE = b"\x89HDF"
MATLAB_SIGNATURE = b"MATLAB"
REMEDY = "Make one with `adcg calibrate psf`."


def read_psf(path: str | PathLike[str]) -> MeasuredPsf:
    """Read a file that `adcg calibrate psf` wrote, or a spline calibration of SMAPpy or Picasso."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path of the PSF.")
    try:
        with path.open("rb") as file:
            signature = file.read(8)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
    if signature.startswith(ZIP_SIGNATURE):
        return _read_spline(path)
    if signature.startswith(HDF5_SIGNATURE):
        from .peer_files import read_peer_psf  # only this format needs h5py and scipy, which are slow to import

        return read_peer_psf(path)
    if signature.startswith(MATLAB_SIGNATURE):
        raise InputError(
            f"{path} is a MATLAB file. Save it as .h5 with SMAPpy, or run `adcg calibrate psf` on the beads."
        )
    return read_astigmatic(path)


def write_psf(
    psf: MeasuredPsf, path: str | PathLike[str], *, measured: Mapping[str, Any] | None = None, overwrite: bool = False
) -> None:
    """Write `psf` as an .npz archive, or an astigmatic one as YAML. `measured` says how it was obtained."""
    if isinstance(psf, AstigmaticPsf):
        write_astigmatic(psf, path, measured=measured, overwrite=overwrite)
        return
    arrays: dict[str, Any] = {"format": FORMAT, "version": SPLINE_VERSION, "model": psf.model}
    arrays |= {"z_nm": psf.z_nm, "samples": psf.samples, "misfit": psf.misfit}
    if psf.pixel_size_nm is not None:
        arrays["pixel_size_nm"] = psf.pixel_size_nm
    if measured:
        arrays["measured"] = json.dumps(dict(measured))
    check_output(path, overwrite=overwrite)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def _read_spline(path: Path) -> SplinePsf:
    content = _load_archive(path)
    if str(content.get("format")) != FORMAT:
        raise InputError(f"{path} is an archive, but no PSF file. {REMEDY}")
    for key, known in (("version", SPLINE_VERSION), ("model", SplinePsf.model)):
        if str(content.get(key)) != str(known):
            raise InputError(
                f"{path} has {key} {content.get(key)}, and this release reads {key} {known}. "
                "Upgrade smlm-adcg, or run `adcg calibrate psf` again."
            )
    dimensions = {"z_nm": 1, "samples": 3, "misfit": 0} | ({"pixel_size_nm": 0} if "pixel_size_nm" in content else {})
    for name, ndim in dimensions.items():
        if name not in content or content[name].dtype.kind not in "fiu" or content[name].ndim != ndim:
            raise InputError(f"{path} is not a whole PSF file: {name} is missing or malformed. {REMEDY}")
    pixel_size_nm = float(content["pixel_size_nm"]) if "pixel_size_nm" in content else None
    try:
        return SplinePsf(pixel_size_nm, content["z_nm"], content["samples"], float(content["misfit"]))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _load_archive(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return {name: np.asarray(archive[name]) for name in archive}
    except (ValueError, EOFError, OSError, RuntimeError, MemoryError, TokenError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is not a whole .npz file of plain numbers. Pickled objects are never loaded, "
            f"since they can run code. {REMEDY}"
        ) from None
