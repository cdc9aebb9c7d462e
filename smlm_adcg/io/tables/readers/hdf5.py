"""Which tool wrote an HDF5 table."""

from __future__ import annotations

from pathlib import Path

import h5py
import pandas as pd

from ....errors import InputError
from . import decode, picasso, pyme, smap, storm_analysis


def read_hdf5(path: Path, pixel_size_nm: float | None) -> pd.DataFrame:
    try:
        with h5py.File(path, "r") as file:
            if "saveloc" in file:
                return smap.read_hdf5(file, pixel_size_nm, path)
            if "decode" in file:
                return decode.read_hdf5(file, pixel_size_nm, path)
            if "sa_type" in file.attrs:
                return storm_analysis.read_hdf5(file, path)
            if "locs" not in file and any(name in file for name in pyme.TABLES):
                return pyme.read_hdf5(file, pixel_size_nm, path)
            return picasso.read_hdf5(file, pixel_size_nm, path)
    except InputError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        if "plugin" in str(error):
            raise InputError(f"{path} is compressed in a way that h5py lacks. Save it with zlib, or plain.") from None
        raise InputError(f"{path} is cut short or damaged. Copy it again.") from error
