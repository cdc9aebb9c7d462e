"""The commands that change a table: `drift`, `register`, `link` and `filter`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from smlm_adcg.analysis.channels.transform import read_transform
from smlm_adcg.analysis.drift.stage import read_stage
from smlm_adcg.analysis.masks.selection import read_mask
from smlm_adcg.analysis.names import trace_paths
from smlm_adcg.analysis.ranges import parse_condition
from smlm_adcg.analysis.settings import DriftSettings, FilterSettings, LinkSettings, RegisterSettings
from smlm_adcg.analysis.steps.changes import drift_step, filter_step, link_step, register_step

from ..table_steps import change_table, check_files


def drift_table(search: float | None, beads: bool | None, trace: Path | None, stage: Path | None, **files: Any) -> None:
    settings, output = DriftSettings(search, beads, trace, stage), files["output"]
    given = [path for path in (trace, stage) if path]
    check_files((output, *trace_paths(output)), [files["source"], *given], files["overwrite"])
    if stage:
        read_stage(stage)  # a wrong file is refused before a long table is read
    change_table(drift_step, settings, **files)


def register_table(transform: Path, **files: Any) -> None:
    read_transform(transform)  # a wrong file is refused before a long table is read
    change_table(register_step, RegisterSettings(transform), other_inputs=[transform], **files)


def link_table(radius: float | None, radius_z: float | None, max_gap: int, **files: Any) -> None:
    change_table(link_step, LinkSettings(radius, radius_z, max_gap), **files)


def filter_table(
    conditions: tuple[str, ...], no_beads: bool, mask: Path | None, drawn_on: Path | None, **files: Any
) -> None:
    settings = FilterSettings(tuple(map(parse_condition, conditions)), no_beads, mask, drawn_on)
    if settings == FilterSettings():
        raise click.UsageError("Give a range such as photons=500.., --no-beads or --mask.")
    if mask:
        read_mask(mask)  # a wrong file is refused before a long table is read
    change_table(filter_step, settings, other_inputs=[path for path in (mask, drawn_on) if path], **files)
