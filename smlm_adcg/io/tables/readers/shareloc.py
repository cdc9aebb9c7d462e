"""ShareLoc's .smlm: a zip archive of binary tables, which its manifest.json describes.

The format keeps the origin and the first frame of whichever tool made the table, and says neither.
"""

from __future__ import annotations

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError
from ..columns import CHANNEL, QUANTITIES, parse_name
from .standard import warn

SUFFIX = ".smlm"
_MANIFEST = "manifest.json"
_VERSION = "0.2"


def read_smlm(path: Path) -> pd.DataFrame:
    try:
        with zipfile.ZipFile(path) as archive:
            return _read_archive(archive, path)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, LookupError, TypeError, ValueError):
        raise InputError(f"{path} is cut short or damaged. Copy it again.") from None


def _read_archive(archive: zipfile.ZipFile, path: Path) -> pd.DataFrame:
    if _MANIFEST not in archive.namelist():
        raise InputError(f"{path} is a zip archive without a {_MANIFEST}. Unpack it, and name the table.")
    manifest = json.loads(archive.read(_MANIFEST))
    if not str(manifest["format_version"]).startswith(_VERSION):
        raise InputError(f"{path} is not of version {_VERSION} of the format, which alone is read. Export it as CSV.")
    entries = [entry for entry in manifest["files"] if entry["type"] == "table"]
    if not entries:
        raise InputError(f"{path} holds no table. Check that it is the file you meant.")
    tables = [_read_entry(archive, entry, manifest["formats"][entry["format"]], path) for entry in entries]
    channels = [str(entry.get("channel", "")) for entry in entries]
    if len(set(channels)) > 1:
        for table, channel in zip(tables, channels, strict=True):
            table[CHANNEL] = channel
    joined = pd.concat(tables, ignore_index=True)
    if len(set(channels)) < len(tables):
        warn(joined, f"{path}: several tables of one channel, such as tiles or repeats, are joined.")
    return joined


def _read_entry(archive: zipfile.ZipFile, entry: dict[str, Any], layout: dict[str, Any], path: Path) -> pd.DataFrame:
    """Little-endian rows. A column with several values a row, such as a spot's pixels, is passed over."""
    if layout["mode"] != "binary":
        raise InputError(f"{path} holds its table as text. Unpack it as a zip archive, and name that table.")
    names = [str(name) for name in layout["headers"]]
    kinds = [np.dtype(kind).newbyteorder("<") for kind in layout["dtype"]]
    counts = [int(np.prod(np.array(shape, int))) for shape in layout["shape"]]
    row = np.dtype([(name, kind, (count,)) for name, kind, count in zip(names, kinds, counts, strict=True)])
    member = archive.getinfo(entry["name"].removeprefix("./"))
    if member.file_size != int(entry["rows"]) * row.itemsize:
        raise InputError(f"{path}: {member.filename!r} does not hold the rows that are promised. Copy it again.")
    rows = np.frombuffer(archive.read(member), row)
    units, offsets = dict(zip(names, layout.get("units") or (), strict=False)), dict(entry.get("offset") or {})
    columns = {}
    for name, count in zip(names, counts, strict=True):
        if count == 1:
            values = rows[name][:, 0].astype(np.float64 if row[name].base.kind == "f" else np.int64)
            columns[_heading(name, str(units.get(name) or ""))] = values + offsets.get(name, 0)
    return pd.DataFrame(columns, copy=False)


def _heading(name: str, unit: str) -> str:
    """Lengths are in nm unless a unit is given."""
    quantity, own_unit = parse_name(name) or (None, None)
    if quantity is None or own_unit or not QUANTITIES[quantity].unit:
        return name
    return f"{name} [{QUANTITIES[quantity].unit if unit in ('', '1') else unit}]"
