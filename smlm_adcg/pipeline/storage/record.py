"""The run record beside a table. Its top level is a config that repeats the run; under `run` is what was found."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ... import __version__
from ...errors import InputError
from ...io.yaml_files import yaml_text
from ...microscopy.calibration.calibrate import Calibration
from ...microscopy.checking.tally import Tally
from ..settings.config import RECORD_FORMAT, Config, read_config
from ..settings.inputs import Setup
from ..settings.options import FILE_OPTIONS, OPTION_NAMES, format_frames
from .identity import Identity, file_crc32

_COMMENT = """\
The record of one run of `adcg localize`. Give it as --config to repeat the run.
A setting that is null was not given. The values that were used instead are under run: calibration."""


def record_path(table: Path) -> Path:
    """Any suffix but .csv is kept, so that two formats of one table each have their record."""
    return table.with_name((table.stem if table.suffix.lower() == ".csv" else table.name) + ".run.yaml")


def describe_run(
    config: Config, setup: Setup, attributes: Mapping[str, Any], calibration: Calibration, identity: Identity
) -> dict[str, Any]:
    """The `run` section, but for the table."""
    return {
        "format": RECORD_FORMAT,
        "version": __version__,
        "sources": _sources(config, setup),
        "movie": {"format": setup.whole.format, "dtype": str(setup.whole.dtype), **attributes},
        "calibration": calibration.describe(),
        "photon_counts": "estimated" if calibration.photons_estimated else "calibrated",
        "warnings": [*setup.warnings, *calibration.warnings],
        "identity": identity._asdict(),
    }


def with_check(config: Config, tally: Tally) -> Config:
    """With what the run's check of itself counted. A shard has seen too little of the movie to warn of it."""
    movie = config.run["movie"]
    x, y, width, height = config.options.roi or (0, 0, movie["width_px"], movie["height_px"])
    doubts = [] if config.shard else tally.warnings((height, width), (x, y))
    return replace(
        config, run={**config.run, "check": tally.describe(), "warnings": [*config.run["warnings"], *doubts]}
    )


def record_content(config: Config) -> dict[str, Any]:
    """The record of the run that wrote `config.output`, with paths as seen from there."""
    assert config.output is not None
    folder = config.output.parent
    options = {name: getattr(config.options, name) for name in OPTION_NAMES}
    options |= {name: _relative(options[name], folder) for name in FILE_OPTIONS}
    options["frames"] = config.options.frames and format_frames(config.options.frames)
    extras = {"truth": _relative(config.truth, folder), "shard": config.shard and str(config.shard)}
    return {
        "movie": _relative(config.movie, folder),
        "output": config.output.name,
        **({"format": config.format} if config.format else {}),
        **{key: value for key, value in extras.items() if value},
        **options,
        "steps": config.steps or [],
        "run": dict(config.run),
    }


def record_text(config: Config) -> str:
    return yaml_text(record_content(config), comment=_COMMENT)


def find_record(table: Path) -> Config | None:
    """The record beside `table`, or None if there is none or the file is something else."""
    if not (table.name and os.path.isfile(record_path(table))):
        return None
    try:
        record = read_config(record_path(table))
    except (InputError, OSError):
        return None
    return record if is_record(record) else None


def is_record(config: Config) -> bool:
    identity, table = config.run.get("identity"), config.run.get("table")
    if not (isinstance(identity, dict) and isinstance(table, dict) and isinstance(config.run.get("movie"), dict)):
        return False
    counts = (table.get(key) for key in ("rows", "frames", "bytes", "crc32"))
    return identity.keys() == set(Identity._fields) and all(isinstance(count, int) for count in counts)


def is_intact(table: Path, entry: Mapping[str, Any]) -> bool:
    """Whether `table` is still the file that the record's `table` entry describes."""
    return table.is_file() and table.stat().st_size == entry["bytes"] and file_crc32(table) == entry["crc32"]


def _sources(config: Config, setup: Setup) -> dict[str, str]:
    maps = setup.settings.camera_maps
    otherwise = {
        "pixel_size_nm": setup.pixel_size_source or "unknown",
        "sigma_nm": "psf" if setup.settings.psf else "estimated",
        "offset_adu": "camera maps" if maps else "estimated",
        "adu_per_photon": "camera maps" if maps and maps.gain is not None else "estimated",
    }
    return {name: config.sources.get(name) or otherwise.get(name, "default") for name in OPTION_NAMES}


def _relative(path: Any, folder: Path) -> str | None:
    """Relative, so that a data set can be moved as a whole; absolute if the two share no folder but the root."""
    if path is None:
        return None
    # ".." passes through real folders, not through the links that led there. A linked file keeps its own name.
    target = path.resolve() if path.name == ".." else path.parent.resolve() / path.name
    start = folder.resolve()
    if target.parts[:2] != start.parts[:2]:
        return target.as_posix()
    relative = Path(os.path.relpath(target, start)).as_posix()
    return f"./{relative}" if relative.startswith("~") else relative
