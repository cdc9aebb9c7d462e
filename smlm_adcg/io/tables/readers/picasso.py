"""Reading Picasso's HDF5 table, also as pandas saves it."""

from __future__ import annotations

import json
import pickletools
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from ....errors import InputError
from ...names import sidecar
from ...yaml_files import read_yaml_documents
from ..formats import RECORD_KEY, known_attrs, own_record
from ..picasso_fields import FILLERS, INFO, from_fields
from .conventions import Columns
from .records import check_size, read_records


def read_hdf5(file: Any, pixel_size_nm: float | None, path: Path) -> pd.DataFrame:
    """In our names and conventions; lateral lengths stay in pixels if no pixel size is known."""
    fields = _read_fields(file.get("locs"), path)
    attrs, record = _read_info(file, path)
    filled, order = (value if isinstance(value := record.get(key), list) else [] for key in ("filled", "columns"))
    for field, filler in FILLERS.items():
        if field in filled and field in fields and (fields[field] == np.float32(filler)).all():
            del fields[field]
    columns = from_fields(fields, pixel_size_nm or attrs.get("pixel_size_nm"), order)
    names = [name for name in order if isinstance(name, str) and name in columns]
    table = pd.DataFrame({name: columns[name] for name in (*names, *columns)}, copy=False)
    table.attrs = attrs
    return table


def _read_info(file: Any, path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    described = sidecar(path, ".yaml", ".yml")
    documents = read_yaml_documents(described, foreign=True) if described else _embedded_info(file)
    # Each step of Picasso's adds a document, and its latest value of a key counts.
    info = {key: value for document in documents for key, value in document.items() if value}
    info.setdefault("Pixelsize", info.get("Camera.Pixelsize"))
    attrs = known_attrs({name: info.get(key) for key, name in INFO.items()})
    return attrs, own_record(info.get(RECORD_KEY), described or path)


def _embedded_info(file: Any) -> list[dict[str, Any]]:
    """From version 0.11 on, Picasso also keeps the documents inside the HDF5 file, as JSON."""
    with suppress(OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError):
        if file["metadata"].shape == ():
            return [dict(document) for document in json.loads(file["metadata"][()])]
    return []


def _read_fields(locs: Any, path: Path) -> Columns:
    if isinstance(locs, h5py.Dataset) and locs.ndim == 1 and locs.dtype.names:
        fields = read_records(locs, path)
    elif isinstance(locs, h5py.Group) and "pandas_type" in locs.attrs:
        fields = _pandas_table(locs["table"], path) if "table" in locs else _pandas_blocks(locs, path)
    else:
        raise InputError(
            f"{path} has no table /locs, so it is not Picasso's; nor is it SMAP's, DECODE's, PYME's or "
            "storm-analysis's. Export it as CSV."
        )
    for name, values in fields.items():
        if values.ndim > 1:
            raise InputError(f"{path}: the field {name!r} holds several values a row. Save the table without it.")
        if values.dtype.kind in "SO":
            values = np.array([bytes(item).decode(errors="replace") or None for item in values], object)
        fields[name] = values.astype(values.dtype.newbyteorder("="), copy=False)
    return fields


def _pandas_blocks(group: Any, path: Path) -> Columns:
    """The default of `to_hdf`: a matrix for each type. pandas itself would need PyTables, and would unpickle."""
    fields: Columns = {}
    for number in range(group.attrs["nblocks"]):
        names, block = [name.decode() for name in group[f"block{number}_items"]], group[f"block{number}_values"]
        if "shape" in block.attrs:  # no rows
            fields |= {name: np.empty(0) for name in names}
        elif block.ndim != 2:
            raise InputError(f"{path}: pandas pickled {names[0]!r}, and pickles are never read. Save it without that.")
        else:
            check_size(block, path)
            fields |= dict(zip(names, np.ascontiguousarray(block[()].T), strict=True))
    return {name: fields[name] for name in map(bytes.decode, group["axis0"])}


def _pandas_table(dataset: Any, path: Path) -> Columns:
    """`to_hdf(format="table")`. A block's names are a pickled list, whose strings are listed without running it."""
    fields: Columns = {}
    for field, values in read_records(dataset, path).items():
        if field.startswith("values_block_"):
            names = [
                text
                for _, text, _ in pickletools.genops(bytes(dataset.attrs[f"{field}_kind"]))
                if isinstance(text, str)
            ]
            fields |= dict(zip(names, np.ascontiguousarray(values.T), strict=True))
        elif field != "index":
            fields[field] = values
    return fields
