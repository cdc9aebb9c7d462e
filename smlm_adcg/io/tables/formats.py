"""The table formats, and whether a path can be written in one."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..names import sidecar
from ..output import PathLike, check_output
from ..text.encoding import read_head

Batch = Mapping[str, np.ndarray]

SUFFIXES = {
    "challenge": (".challenge.csv",),
    "thunderstorm": (".csv",),
    "picasso": (".hdf5", ".h5"),
    "parquet": (".parquet", ".pq"),
}
FORMATS = tuple(sorted(SUFFIXES))
ATTRS = ("pixel_size_nm", "width_px", "height_px", "n_frames")
TOOL = "tool"  # in attrs: the program whose origin and first frame were brought to ours
RECORD_KEY = "smlm-adcg"  # under which our own notes stand in another tool's metadata
RECORD_VERSION = 1


def format_of(path: PathLike, format: str | None = None) -> str:
    """The format to write: `format`, or else the one that the suffix names."""
    name = Path(path).name.lower()
    by_suffix = next((key for key, suffixes in SUFFIXES.items() if name.endswith(suffixes)), None)
    if format is None and by_suffix is None:
        raise InputError(
            f"{path}: the suffix names no table format. "
            "End it in .csv (ThunderSTORM), .challenge.csv, .hdf5 (Picasso) or .parquet."
        )
    if format is not None and format not in FORMATS:
        raise InputError(f"There is no table format {format!r}. Use one of: {', '.join(FORMATS)}.")
    if format and by_suffix not in (None, format) and {format, by_suffix} != {"challenge", "thunderstorm"}:
        raise InputError(f"{path} is named as a {by_suffix} table. For {format}, end it in {SUFFIXES[format][0]}.")
    return format or str(by_suffix)


def table_files(path: PathLike, format: str | None = None) -> list[Path]:
    """The files that make up the table at `path`: Picasso's has a YAML beside it."""
    path = Path(path)
    picasso = format == "picasso" or (format is None and path.name.lower().endswith(SUFFIXES["picasso"]))
    return [path, path.with_suffix(".yaml")] if picasso else [path]


def check_table_output(
    path: PathLike,
    *,
    format: str | None = None,
    overwrite: bool = False,
    inputs: Iterable[PathLike] = (),
    pixel_size_nm: float | None = None,
    in_nm: bool = False,
) -> str:
    """Return the format, or say before the work why it cannot be written. `in_nm`: positions need no pixel size."""
    chosen = check_table_files(path, format, overwrite, inputs)
    if pixel_size_nm is None and (chosen == "picasso" or (chosen == "challenge" and not in_nm)):
        why = "Picasso counts in camera pixels" if chosen == "picasso" else "the challenge's format is in nm"
        raise InputError(f"{path} needs the pixel size: {why}. Give --pixel-size in nm, or write .csv.")
    return chosen


def check_table_files(path: PathLike, format: str | None, overwrite: bool, inputs: Iterable[PathLike]) -> str:
    """The checks that need to know nothing about the table."""
    chosen = format_of(path, format)
    if chosen == "parquet":
        require_pyarrow(path)
    if chosen == "picasso" and (movie := sidecar(path, ".raw")):
        raise InputError(f"{path} would take the YAML file that describes {movie}. Choose another name with -o.")
    if chosen == "picasso" and _is_other_yaml(described := table_files(path, chosen)[1]):
        raise InputError(f"{path} would replace {described}, which describes no table. Choose another name with -o.")
    sources = [file for source in inputs for file in table_files(source)]
    for file in table_files(path, chosen):
        check_output(file, overwrite=overwrite, inputs=sources)
    return chosen


def _is_other_yaml(path: Path) -> bool:
    """A config, scene or PSF file. --overwrite is said of the table, and must not cost one of those."""
    head = read_head(path, 1 << 20) if os.path.isfile(path) else b""
    return bool(head.strip()) and not (b"Width" in head and b"Frames" in head)


def require_pyarrow(path: PathLike) -> None:
    if find_spec("pyarrow") is None:
        raise InputError(f"{path}: Parquet needs pyarrow. Install it with: pip install 'smlm-adcg[parquet]'")


def own_record(record: Any, where: object) -> dict[str, Any]:
    """Our notes in a file, if this version can read them."""
    if not isinstance(record, dict):
        return {}
    if record.get("format") != RECORD_VERSION:
        raise InputError(f"{where} was written by a newer smlm-adcg (format {record.get('format')}). Upgrade it.")
    return record


def known_attrs(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of ATTRS that are positive numbers, as plain Python values."""
    numbers = {key: value for key in ATTRS if isinstance(value := values.get(key), int | float | np.number)}
    return {
        key: float(value) if key == "pixel_size_nm" else int(value)
        for key, value in numbers.items()
        if 0 < float(value) < np.inf
    }
