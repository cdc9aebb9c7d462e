"""What is known of a table besides its rows, and the file that carries it from one step to the next.

A fitted table has its run record. A table made from another has NAME.history.yaml, since a CSV that ThunderSTORM
reads has no room for notes. That file holds a copy of the record, so it stays true when the raw table is moved.
"""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..io.output import PathLike, as_written, check_output
from ..io.tables import read_table
from ..io.tables.formats import known_attrs
from ..io.yaml_files import read_yaml, write_yaml
from .names import history_path, raw_paths, record_path

if TYPE_CHECKING:
    import pandas as pd

FORMAT, VERSION = "smlm-adcg-history", 1
_COMMENT = "What is known of the table beside this file, and the steps that made it. Keep the two together."
_SAMPLED_BYTES = 1 << 20
# The attrs that say which part of the sample a picture shows, and how many numbers each has: see `points.field_of`.
_VIEWS = {"field_nm": 4, "field_px": 4, "outline_nm": 5, "outline_px": 5}


@dataclass(frozen=True, eq=False)
class Provenance:
    """`attrs` are those of `read_table`: pixel_size_nm, width_px, height_px and n_frames, as far as they are known.

    `measured` holds, as plain values, what a step found and its result no longer shows, such as the drift taken out.
    `problems` say why a file beside the table was not used. They are for the user, and do not follow the table.
    """

    attrs: Mapping[str, Any] = field(default_factory=dict)
    record: Mapping[str, Any] | None = None
    steps: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    measured: Mapping[str, Any] = field(default_factory=dict)
    problems: tuple[str, ...] = ()

    @property
    def pixel_size_nm(self) -> float | None:
        return self.attrs.get("pixel_size_nm")

    @property
    def run(self) -> Mapping[str, Any]:
        return as_mapping(as_mapping(self.record).get("run"))

    @property
    def run_warnings(self) -> tuple[str, ...]:
        return _lines(self.run.get("warnings"))

    def after(self, step: str | None = None, warnings: Iterable[str] = (), **measured: Any) -> Provenance:
        """With one more step, its warnings, and what it measured."""
        return replace(
            self,
            steps=(*self.steps, step) if step else self.steps,
            warnings=tuple(dict.fromkeys((*self.warnings, *warnings))),
            measured={**self.measured, **measured},
        )


def read_with_provenance(path: PathLike, **options: Any) -> tuple[pd.DataFrame, Provenance]:
    """`read_table`, with the pixel size and the frame's size in `attrs` also for a CSV that a step has written."""
    known = read_provenance(path)
    table = read_table(path, **options)
    if known.steps:  # a run record of the same name is then that of an older table
        table.attrs |= {**known.attrs, **known_attrs({"pixel_size_nm": options.get("pixel_size_nm")})}
    table.attrs = {**known.attrs, **table.attrs}
    remarks = tuple(table.attrs.get("warnings", ()))
    own_nm, given_nm = known.pixel_size_nm, table.attrs.get("pixel_size_nm")
    if own_nm and given_nm and abs(own_nm / given_nm - 1) > 0.01 and not any("pixels of" in line for line in remarks):
        remarks += (f"{path} was made with pixels of {own_nm:g} nm. Using the given {given_nm:g} nm.",)
    if remarks or known.problems:
        table.attrs["warnings"] = (*remarks, *known.problems)
    return table, known.after(warnings=remarks)


def read_provenance(table_path: PathLike) -> Provenance:
    """From the history beside the table, or else from its run record. With neither, nothing is known."""
    table_path = Path(table_path).absolute()
    if not table_path.is_file():
        return Provenance()
    path, problems = history_path(table_path), []
    if os.path.isfile(path):
        try:
            return _read_history(path, table_path)
        except (InputError, OSError) as error:
            problems.append(f"The table's history is not used. {error}")
    for raw in raw_paths(table_path):
        if os.path.isfile(record_path(raw)):
            try:
                # A fit that took the name of an older table leaves that one's history behind, and is no problem.
                return replace(from_record(read_yaml(record_path(raw))), problems=tuple(problems) * (raw != table_path))
            except (InputError, OSError) as error:
                problems.append(f"The run's settings are not shown. {error}")
            break
    return Provenance(problems=tuple(problems))


def from_record(record: Mapping[str, Any] | None) -> Provenance:
    """The record is taken as any mapping, so that one of another version, or a plain config, will do."""
    settings = as_mapping(record)
    movie = as_mapping(as_mapping(settings.get("run")).get("movie"))
    known = {**movie, "pixel_size_nm": settings.get("pixel_size_nm"), "field_px": settings.get("roi")}
    return Provenance(_followed(known), record)


def check_history_output(table_path: PathLike) -> None:
    """A history goes with its table, so an older one is replaced unasked. Any other file of that name is kept."""
    path = history_path(Path(table_path))
    check_output(path, overwrite=True)
    if path.is_file():
        with path.open("rb") as file:
            if FORMAT.encode() not in file.read(4096):
                raise InputError(f"{path} is in the way of the table's history. Move it, or choose another name.")


def write_provenance(provenance: Provenance, table: pd.DataFrame, table_path: PathLike) -> Path:
    """Write the history of `table`, which has just been written to `table_path`."""
    check_history_output(table_path)
    content = {
        "format": FORMAT,
        "version": VERSION,
        "table": _fingerprint(as_written(table_path)),
        **_followed(table.attrs),
        "steps": provenance.steps,
        "warnings": provenance.warnings,
        "measured": provenance.measured,
        "record": provenance.record,
    }
    path = history_path(Path(table_path))
    write_yaml(content, path, comment=_COMMENT)
    return path


def as_mapping(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _read_history(path: Path, table_path: Path) -> Provenance:
    content = read_yaml(path)
    if content.get("format") != FORMAT:
        raise InputError(f"{path} is not a table's history. Move it away.")
    if str(content.get("version")) != str(VERSION):
        raise InputError(f"{path} has version {content.get('version')}, and {VERSION} is read. Upgrade smlm-adcg.")
    if content.get("table") != _fingerprint(table_path):
        raise InputError(f"{table_path.name} has changed since {path.name} was written. Delete that, or redo the step.")
    return Provenance(
        _followed(content),
        as_mapping(content.get("record")) or None,
        _lines(content.get("steps")),
        _lines(content.get("warnings")),
        as_mapping(content.get("measured")),
    )


def _fingerprint(path: Path) -> dict[str, int]:
    """Enough to tell another table of the same name, without reading gigabytes."""
    with path.open("rb") as file:
        return {"bytes": path.stat().st_size, "head_crc32": zlib.crc32(file.read(_SAMPLED_BYTES))}


def _followed(values: Mapping[str, Any]) -> dict[str, Any]:
    views = {key: tuple(map(float, values[key])) for key, n in _VIEWS.items() if _is_view(values.get(key), n)}
    return known_attrs(values) | views


def _is_view(value: object, length: int) -> bool:
    if not (isinstance(value, list | tuple) and len(value) == length):
        return False
    return all(isinstance(number, int | float) and np.isfinite(number) for number in value) and min(value[2:]) >= 0


def _lines(value: object) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list | tuple) else [value] if value else []))
