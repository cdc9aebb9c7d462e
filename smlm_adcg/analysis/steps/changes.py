"""The steps that change a table, as a command and a config's `steps:` both take them, each adding to its history."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from ...errors import InputError
from ..beads import locate_beads
from ..channels.transform import reach_warnings, read_transform, register
from ..drift.correction import measure_drift
from ..drift.files import read_trace_for
from ..drift.given import take_out
from ..filtering import filter_with, without_beads
from ..linking import link_with
from ..masks.selection import mask_with
from ..points import durations_of, frames_of, handed_on
from ..provenance import Provenance
from ..report.carried import plain_nena, plain_table, plain_trace, removed_drift
from ..report.precision import molecules_nena
from ..settings import DriftSettings, FilterSettings, LinkSettings, RegisterSettings

_REGISTERED = "Registered"


class Change(NamedTuple):
    table: pd.DataFrame
    known: Provenance
    warnings: tuple[str, ...]  # of this step alone
    trace: pd.DataFrame | None = None

    @property
    def line(self) -> str:
        return self.known.steps[-1]


def filter_step(table: pd.DataFrame, known: Provenance, settings: FilterSettings) -> Change:
    """Beads go first, since a range may break their tracks. Ranges go last, so that one may choose a region."""
    kept, lines, measured = table, [], {}
    warnings: list[str] = []
    if settings.no_beads:
        beads = locate_beads(table)
        kept = without_beads(table, beads)
        lines.append(f"{len(table) - len(kept):,} lie on {len(beads.found):,} bead{'s' * (len(beads.found) != 1)}")
        measured = {"beads": plain_table(beads.listing(table))} if beads.found else {}
    if settings.mask:
        kept, outside, warnings = mask_with(kept, settings.mask, settings.drawn_on)
        lines.append(outside)
    if settings.ranges:
        kept, failed = filter_with(kept, settings.ranges)
        lines += failed
    kept.attrs = handed_on(table)
    if len(table) and not len(kept):
        suspects = "the mask and what it was drawn on" if settings.mask else "the ranges and their units"
        warnings.append(f"No row is left. Check {suspects}.")
    return _change(kept, known, f"Kept {len(kept):,} of {len(table):,} rows ({'; '.join(lines)})", warnings, **measured)


def drift_step(table: pd.DataFrame, known: Provenance, settings: DriftSettings) -> Change:
    if settings.trace:
        trace = read_trace_for(table, settings.trace)
        corrected, warnings = take_out(table, trace, settings.trace.name, removed_drift(known))
        line = f"Removed the drift in {settings.trace.name}"
    else:
        drift = measure_drift(table, settings)
        trace, corrected, warnings = drift.trace, drift.apply(table), list(drift.warnings)
        line = f"Removed drift of {drift.summary()}" if any(drift.extent()) else f"Found no drift: {drift.summary()}"
    change = _change(corrected, known, line, warnings, drift=plain_trace(trace, known))
    return change._replace(trace=trace)


def register_step(table: pd.DataFrame, known: Provenance, settings: RegisterSettings) -> Change:
    if is_registered(known):
        raise InputError("The table has been registered already. Give the table as it was before that.")
    transform = read_transform(settings.transform)
    moved = register(table, transform)
    line = f"{_REGISTERED} {len(table):,} rows by {settings.transform.name} ({transform.summary()})"
    return _change(moved, known, line, [*transform.warnings, *reach_warnings(table, transform)])


def is_registered(known: Provenance) -> bool:
    return any(step.startswith(_REGISTERED) for step in known.steps)


def link_step(table: pd.DataFrame, known: Provenance, settings: LinkSettings) -> Change:
    """NeNA is taken first: the linked table no longer shows it."""
    frames_of(table, "linking")
    measured = (
        {} if durations_of(table) is not None else {"nena": plain_nena(molecules_nena(table, locate_beads(table)))}
    )
    linked, how = link_with(table, settings)
    linked.attrs = handed_on(table)
    return _change(linked, known, f"Linked {len(table):,} rows into {len(linked):,} ({how})", [], **measured)


def _change(table: pd.DataFrame, known: Provenance, line: str, warnings: list[str], **measured: Any) -> Change:
    return Change(table, known.after(line, warnings, **measured), tuple(warnings))
