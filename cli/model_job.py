"""What `adcg sysid` and `adcg complete` share: the merging of a config with flags, and outputs."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from smlm_adcg import InputError
from smlm_adcg.io.figures import check_figure_path
from smlm_adcg.io.output import atomic_path, check_output
from smlm_adcg.io.tables.csv_text import csv_header, csv_rows
from smlm_adcg.io.yaml_files import build, match_keys, read_yaml
from smlm_adcg.models.archive import check_model_path

from .console import show

Job = TypeVar("Job", bound="Files")
Settings = TypeVar("Settings")

JSON_VERSION = 1


@dataclasses.dataclass(frozen=True)
class Files:
    output: Path | None = None
    model: Path | None = None
    predictions: Path | None = None
    plot: Path | None = None

    def check_outputs(self, inputs: Iterable[Path | None], *, overwrite: bool) -> None:
        if self.output:
            check_model_path(self.output)
        if self.plot:
            check_figure_path(self.plot)
        if self.predictions and self.predictions.suffix.lower() != ".csv":
            raise InputError(f"{self.predictions}: predictions are written as .csv. Change the suffix.")
        sources = [path for path in (self.model, *inputs) if path]
        for path in filter(None, (self.output, self.plot, self.predictions)):
            check_output(path, overwrite=overwrite, inputs=sources)


def read_job(
    job_type: type[Job], settings_type: type[Settings], config: Path | None, flags: Mapping[str, Any]
) -> tuple[Job, Settings]:
    """Flags beat the config, whose paths are relative to its own folder."""
    kinds: tuple[Any, Any] = (job_type, settings_type)
    names = [[field.name for field in dataclasses.fields(kind)] for kind in kinds]
    written = match_keys(read_yaml(config), names[0] + names[1], config) if config else {}
    given = {name: value for name, value in flags.items() if value is not None}
    built = []
    for kind, own in zip(kinds, names, strict=True):
        base = build(kind, {name: written[name] for name in own if name in written and name not in given}, config)
        paths = {name: config.parent / v for name, v in vars(base).items() if config and isinstance(v, Path)}
        built.append(dataclasses.replace(base, **paths, **{name: given[name] for name in own if name in given}))
    fitting = [name for name in names[1] if name in given] + ["plot"] * bool(built[0].plot)
    if built[0].model and fitting:
        raise InputError(f"--model fits nothing, so --{fitting[0]} has no use. Leave out one of them.")
    return built[0], built[1]


def write_predictions(path: Path, columns: Mapping[str, Any]) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(csv_header(columns) + csv_rows(columns))


def show_results(results: Mapping[str, Any], lines: Sequence[str], job: Files, *, as_json: bool) -> None:
    files = {name: path and str(path) for name, path in vars(job).items() if name in ("output", "predictions", "plot")}
    if as_json:
        click.echo(json.dumps({"version": JSON_VERSION, **results, **files}, indent=2))
        return
    closing = [f"Wrote {path}" for path in files.values() if path]
    hint = [] if job.output or job.model else ["Add -o MODEL.npz or -o MODEL.json to keep the model."]
    show("\n".join([*lines, *closing, *hint]))
