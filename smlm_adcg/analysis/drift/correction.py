"""Measure a table's drift and take it out."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..beads import Beads, locate_beads
from ..points import Unit, depths_nm, frames_of, unit_of
from ..settings import DriftSettings
from .on_beads import DISAGREEMENT_NM, drift_on_beads
from .on_structure import drift_on_structure
from .refusals import NoDriftFound
from .result import Drift, subtract_trace, tabulate, trace_frames
from .stage import stage_shift
from .structure import SEARCH_NM

AGREE_UNCERTAINTIES = 3.0


def correct_drift(
    table: pd.DataFrame,
    *,
    search_nm: float | None = None,
    beads: bool | None = None,
    stage: str | os.PathLike[str] | None = None,
) -> tuple[pd.DataFrame, Drift]:
    """The table as it would be had the sample stayed where it was in the first frame, and the drift.

    Rows keep their order. `search_nm` is how far one part of the movie may lie from the next. With `beads` true only
    they are followed, and with false they are left out; otherwise they serve where they do better than the structure.
    `stage` is a text table of frames and the stage's z from each on, which is added to z.
    Raises InputError if the table has too few points, no structure that recurs, or steps in z that were not given.
    """
    drift = measure_drift(table, DriftSettings(search_nm, beads, stage=None if stage is None else Path(stage)))
    return drift.apply(table), drift


def measure_drift(table: pd.DataFrame, settings: DriftSettings, beads: Beads | None = None) -> Drift:
    """`beads` are the table's, where the caller has found them already."""
    unit_of(table).check_lengths(search_nm=settings.search_nm)
    frames_of(table, "drift correction")
    defocus = depths_nm(table)
    if settings.stage is None or not len(table):
        return measure_on(table, defocus, settings, beads or locate_beads(table))
    frames = trace_frames(table)
    steps = tabulate(frames, np.zeros((len(frames), 2)), unit_of(table))
    steps["z [nm]"] = stage_shift(table, settings.stage, frames)
    level = subtract_trace(table, steps)
    drift = measure_on(level, defocus, settings, locate_beads(level))
    trace = drift.trace.assign(**{"z [nm]": drift.trace.get("z [nm]", 0) + steps["z [nm]"]})
    return replace(drift, trace=trace, has_stage=True)


def measure_on(table: pd.DataFrame, defocus: np.ndarray | None, settings: DriftSettings, beads: Beads) -> Drift:
    """`defocus` is the table's z as it was fitted."""
    if settings.beads:
        return drift_on_beads(table, beads)[0]
    has_beads = bool(beads.found) and settings.beads is None
    try:
        on_structure = drift_on_structure(table, ~beads.covered, defocus, settings.search_nm or SEARCH_NM)
    except NoDriftFound:
        if not has_beads:
            raise
        return drift_on_beads(table, beads)[0]
    if not has_beads:
        return on_structure
    try:
        on_beads, throughout = drift_on_beads(table, beads)
    except NoDriftFound:
        return on_structure
    return _better(on_structure, on_beads, defocus is not None) if throughout else on_structure


def _better(on_structure: Drift, on_beads: Drift, has_z: bool) -> Drift:
    """The beads, if they are more precise and the structure bears them out. That settles any doubt about them."""
    unit = Unit(on_structure.unit)
    apart = (on_structure.trace.iloc[:, 1:3] - on_beads.trace.iloc[:, 1:3]).std().max()
    allowed = AGREE_UNCERTAINTIES * np.hypot(on_structure.uncertainty, on_beads.uncertainty)
    if apart > max(allowed, DISAGREEMENT_NM / unit.nm):
        warning = (
            f"The spots that shine throughout move otherwise than the structure, by {unit.text(apart * unit.nm)} rms. "
            "The structure is followed. If they are firm beads and no hot pixels, compare with --beads."
        )
        return replace(on_structure, warnings=(*on_structure.warnings, warning))
    has_all_axes = "z [nm]" in on_beads.trace or not has_z
    if has_all_axes and (on_structure.warnings or on_beads.uncertainty < on_structure.uncertainty):
        return replace(on_beads, warnings=())
    return on_structure
