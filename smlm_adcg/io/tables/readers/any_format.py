"""From a file of any format to a checked table. The content says which format, not the suffix."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ....errors import InputError
from ...text.encoding import read_head
from ...yaml_files import read_yaml
from ..columns import Z, parse_name
from ..formats import SUFFIXES, known_attrs, require_pyarrow
from . import shareloc
from .folder import read_folder
from .standard import checked, standardize, warn
from .text import read_text_table


def read_any(
    path: Path, pixel_size_nm: float | None, unit: str | None, encoding: str | None, drop_incomplete: bool
) -> pd.DataFrame:
    table = _read_format(path, pixel_size_nm, encoding)
    flat = any(parse_name(str(name)) == ("z", "nm") and "nano" in name.lower() for name in table.columns)
    standardize(table, path, pixel_size_nm or table.attrs.get("pixel_size_nm"), unit)
    if flat and not table[Z].ne(0).any():
        del table[Z]  # the challenge's format always has znano
    table.attrs = _from_run_record(path) | table.attrs
    own_nm = table.attrs.get("pixel_size_nm")
    if pixel_size_nm and own_nm and abs(own_nm / pixel_size_nm - 1) > 0.01:
        warn(table, f"{path} was made with pixels of {own_nm:g} nm. Using the given {pixel_size_nm:g} nm.")
    table.attrs |= known_attrs({"pixel_size_nm": pixel_size_nm})
    return checked(table, path, drop_incomplete)


def _read_format(path: Path, pixel_size_nm: float | None, encoding: str | None) -> pd.DataFrame:
    """The binary formats are imported on demand, since h5py, scipy and pyarrow take longer than a small CSV."""
    if path.is_dir():
        return read_folder(path, encoding)
    head = read_head(path, 16)
    if head.startswith((b"\x89HDF", b"MATLAB 7.3")):
        from .hdf5 import read_hdf5

        return read_hdf5(path, pixel_size_nm)
    if head.startswith(b"MATLAB 5.0"):
        from .smap import read_mat

        return read_mat(path, pixel_size_nm)
    if head.startswith(b"PAR1"):
        require_pyarrow(path)
        from ..parquet import read_parquet

        return read_parquet(path)
    if head.startswith(b"PK") and path.suffix.lower() == shareloc.SUFFIX:
        return shareloc.read_smlm(path)
    if path.suffix.lower() in (*SUFFIXES["picasso"], *SUFFIXES["parquet"], ".mat", ".h5r", shareloc.SUFFIX):
        raise InputError(f"{path} does not begin as a {path.suffix} file does. Copy it again, or mend its suffix.")
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{path} is a YAML file, not a table. Name the table, such as the .csv or .hdf5 beside it.")
    return read_text_table(path, pixel_size_nm, encoding)


def _from_run_record(path: Path) -> dict[str, Any]:
    """A CSV cannot hold the pixel size and the movie's size, but the run record beside it does."""
    with suppress(ValueError, KeyError, TypeError):
        record = read_yaml(path.with_suffix(".run.yaml") if path.suffix.lower() == ".csv" else f"{path}.run.yaml")
        return known_attrs({**record["run"]["movie"], "pixel_size_nm": record.get("pixel_size_nm")})
    return {}
