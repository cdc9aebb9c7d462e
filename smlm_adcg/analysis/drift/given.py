"""Check a trace that was measured on another table against the table that it is to correct."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...errors import InputError
from ..beads import locate_beads
from ..points import depths_nm, frames_of, unit_of
from ..settings import DriftSettings
from .correction import AGREE_UNCERTAINTIES, measure_on
from .on_beads import DISAGREEMENT_NM
from .refusals import NoDriftFound, SteppedFocus
from .result import lateral_rms, subtract_trace

MOST_ROWS_BEYOND = 0.02  # the other channel may begin a little later or end a little sooner


def take_out(
    table: pd.DataFrame, trace: pd.DataFrame, name: str, removed: pd.DataFrame | None
) -> tuple[pd.DataFrame, list[str]]:
    """The corrected table and warnings. `name` is the trace's; `removed` is what the table's history says is gone."""
    if removed is not None and removed.drop(columns="frame").to_numpy().any():
        raise _corrected_already("The history says", name)
    _check_frames(table, trace, name)
    corrected = subtract_trace(table, trace)
    try:
        left = measure_on(corrected, depths_nm(table), DriftSettings(), locate_beads(corrected))
    except SteppedFocus as error:
        return corrected, [f"{name} does not account for the table's z. {error}"]
    except NoDriftFound:  # which is the usual reason to give a trace
        return corrected, []

    unit, left_rms = unit_of(table), lateral_rms(left.trace)
    if left_rms < max(AGREE_UNCERTAINTIES * left.uncertainty, DISAGREEMENT_NM / unit.nm):
        return corrected, []
    own = {
        axis: left.trace[axis] + np.interp(left.trace["frame"], trace["frame"], trace[axis])
        for axis in left.trace.columns[1:3]
    }
    own_rms = lateral_rms(left.trace.assign(**own))
    before, after = (unit.text(rms * unit.nm) for rms in (own_rms, left_rms))
    if own_rms < left_rms / 3:
        raise _corrected_already(f"A drift of only {before} rms shows", name)
    if left_rms > own_rms / 2:
        raise InputError(
            f"{name} is not this table's drift: of {before} rms it would leave {after}. Give the trace of the same "
            "movie, register the channels first, or leave out --trace."
        )
    return corrected, [f"{name} leaves {after} rms of a drift of {before}. Check that it is of the same movie."]


def _check_frames(table: pd.DataFrame, trace: pd.DataFrame, name: str) -> None:
    frames, (first, last) = frames_of(table, "drift correction"), trace["frame"].iloc[[0, -1]]
    beyond = np.count_nonzero((frames < first) | (frames > last))
    if beyond > MOST_ROWS_BEYOND * len(frames):
        raise InputError(
            f"{beyond:,} rows lie outside the frames of {name}, {first} to {last}. "
            "Give the trace of the same movie, or filter those frames out."
        )


def _corrected_already(evidence: str, name: str) -> InputError:
    return InputError(
        f"{evidence} that the table is corrected already, and {name} would put drift into it. "
        "Give the table as it was before that."
    )
