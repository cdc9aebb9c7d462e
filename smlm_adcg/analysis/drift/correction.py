"""Measure a table's drift and take it out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError
from ..beads import Beads, locate_beads
from ..filtering import without_beads
from ..points import depths_nm, durations_of, frames_of, handed_on, numbers, significant, unit_of
from ..settings import DriftSettings
from .bead_trace import trace_beads
from .structure import SEARCH_NM, NoDriftFound, blinks_of, trace_structure
from .trace import Trace

MOST_TRACE_ROWS = 2_000_000
LEAST_BEAD_ROWS = 6
DISAGREEMENT_NM = 5.0


@dataclass(frozen=True, eq=False)
class Drift:
    """`trace` has the columns frame, x, y and, if it was measured, z: the sample's shift since the first frame.

    `uncertainty` is the trace's rms error along x or y, in `unit`, as estimated from its noise.
    `n_beads` is how many beads it was measured on, or 0 if on the sample's structure.
    """

    trace: pd.DataFrame
    unit: str
    uncertainty: float
    uncertainty_z_nm: float | None
    warnings: tuple[str, ...]
    n_beads: int = 0

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """A copy of `table`, which may also be another channel of the same movie, with the drift taken out."""
        return subtract_trace(table, self.trace)

    def extent(self) -> list[float]:
        """The range of the trace along each of its axes."""
        return np.ptp(self.trace.iloc[:, 1:].to_numpy(), axis=0).round(1 if self.unit == "nm" else 3).tolist()

    def summary(self) -> str:
        x, y, *z = map(significant, self.extent())
        text = f"{x} {self.unit} in x and {y} {self.unit} in y, known to about {self.uncertainty:.2g} {self.unit}"
        text += f"; {z[0]} nm in z, to about {self.uncertainty_z_nm:.2g} nm" if z else ""
        return text + (f", from {self.n_beads} bead{'s' * (self.n_beads > 1)}" if self.n_beads else "")


def correct_drift(
    table: pd.DataFrame, *, search_nm: float | None = None, beads: bool | None = None
) -> tuple[pd.DataFrame, Drift]:
    """The table as it would be had the sample stayed where it was in the first frame, and the drift.

    Rows keep their order. `search_nm` is how far one part of the movie may lie from the next. With `beads` true only
    they are followed, and with false they are left out; otherwise they serve where the structure is too little.
    Raises InputError if the table has too few points, or no structure that recurs.
    """
    drift = measure_drift(table, DriftSettings(search_nm, beads))
    return drift.apply(table), drift


def subtract_trace(table: pd.DataFrame, trace: pd.DataFrame) -> pd.DataFrame:
    """A row that lasts several frames loses their mean drift."""
    if f"x [{unit_of(table).name}]" not in trace:
        unit = unit_of(trace).name
        raise InputError(f"The drift is in {unit} and the table is not. Read both with one pixel size.")
    frames, durations, corrected = frames_of(table, "drift correction"), durations_of(table), table.copy(deep=False)
    for name in trace.columns[1:].intersection(table.columns):
        corrected[name] = numbers(table, name) - _mean_shift(
            frames, durations, trace["frame"].to_numpy(), numbers(trace, name)
        )
    corrected.attrs = handed_on(table)
    return corrected


def _mean_shift(frames: np.ndarray, durations: np.ndarray | None, knots: np.ndarray, shift: np.ndarray) -> np.ndarray:
    if durations is None:
        return np.interp(frames, knots, shift)
    # Each knot's value holds half way to the next, and the end values hold for good. The mean is the integral's slope.
    start, stop = frames - 0.5, frames + durations - 0.5
    first, last = start.min(initial=knots[0] - 0.5), stop.max(initial=knots[-1] + 0.5)
    edges = np.concatenate([[first], (knots[1:] + knots[:-1]) / 2, [last]])
    integral = np.concatenate([[0], np.cumsum(shift * np.diff(edges))])
    return (np.interp(stop, edges, integral) - np.interp(start, edges, integral)) / durations


def measure_drift(table: pd.DataFrame, settings: DriftSettings, beads: Beads | None = None) -> Drift:
    """`beads` are the table's, where the caller has found them already."""
    unit_of(table).check_lengths(search_nm=settings.search_nm)
    frames_of(table, "drift correction")
    if settings.beads:
        return _from_beads(table, beads or locate_beads(table))
    if settings.beads is False:
        return _from_structure(without_beads(table, beads or locate_beads(table)), table, settings)
    try:
        return _from_structure(table, table, settings)
    except NoDriftFound:
        beads = beads or locate_beads(table)
        if not beads.found:
            raise
        return _from_beads(table, beads)


def _from_structure(rows: pd.DataFrame, table: pd.DataFrame, settings: DriftSettings) -> Drift:
    unit, (events, has_z) = unit_of(table), blinks_of(rows)
    lateral, axial, blind = trace_structure(events, has_z, settings.search_nm or SEARCH_NM)
    warnings = [_blind_warning(blind)] if blind else []
    if has_z and axial is None:
        warnings.append(
            "The table shows too little structure along z to measure drift there. z is left as it was. "
            "If the sample has beads, use --beads."
        )
    trace = _tabulate(table, lateral.trace, axial.trace if axial else None)
    return Drift(
        trace, unit.name, lateral.uncertainty_nm / unit.nm, axial.uncertainty_nm if axial else None, tuple(warnings)
    )


def _from_beads(table: pd.DataFrame, beads: Beads) -> Drift:
    usable = [bead for bead in beads.found if len(bead.rows) >= LEAST_BEAD_ROWS]
    if not beads.found:
        raise NoDriftFound(
            "No bead was found: nothing shines steadily for a fifth of the movie. "
            "Leave out --beads, or correct the drift before the beads are filtered out."
        )
    if not usable:
        raise NoDriftFound(
            "Drift cannot be measured: linking has left the beads too few rows. Correct it before linking."
        )
    unit, result, has_z = unit_of(table), trace_beads(usable), depths_nm(table) is not None
    has_z = has_z and bool(np.isfinite(result.uncertainty_nm[2]))
    trace = _tabulate(table, result.trace, result.trace if has_z else None)
    warnings = []
    if unseen := _unseen([(bead.first, bead.last) for bead in usable], *trace["frame"].iloc[[0, -1]]):
        warnings.append(
            f"No bead shines in frames {_ranges(unseen)}, so the drift there and across them is a guess. "
            "Filter those frames out, or use --no-beads."
        )
    if result.n_loose:
        warnings.append(f"{result.n_loose} of {len(usable)} beads move on their own, and are left out of the drift.")
    if result.n_used == 1:
        warnings.append("The drift rests on one bead, and would follow it if it were loose. Check the picture.")
    elif result.disagreement_nm > DISAGREEMENT_NM:
        warnings.append(
            f"The beads disagree on the drift by {unit.text(result.disagreement_nm)}: some may be loose. "
            "Compare with --no-beads."
        )
    x_nm, y_nm, z_nm = result.uncertainty_nm.tolist()
    uncertainty = float(np.hypot(x_nm, y_nm) / np.sqrt(2)) / unit.nm
    return Drift(trace, unit.name, uncertainty, z_nm if has_z else None, tuple(warnings), result.n_used)


def _unseen(spans: list[tuple[int, int]], first: int, last: int) -> list[tuple[float, float]]:
    """The stretches that no span covers: any between two spans, and those over a fiftieth of the movie at its ends."""
    gaps: list[tuple[float, float]] = []
    reached = first - 1
    for start, stop in [*sorted(spans), (last + 1, last + 1)]:
        at_end = reached < first or start > last
        if start - reached > (max((last - first) / 50, 16) if at_end else 0):
            gaps.append((min(reached + 1, start - 1), max(reached + 1, start - 1)))
        reached = max(reached, stop)
    return gaps


def _tabulate(table: pd.DataFrame, lateral: Trace, axial: Trace | None) -> pd.DataFrame:
    frames, durations = frames_of(table, "drift correction"), durations_of(table)
    first, last = frames.min(), (frames if durations is None else frames + durations - 1).max()
    listed = np.arange(first, last + 1) if last - first < MOST_TRACE_ROWS else np.unique(frames)
    unit, shift = unit_of(table), lateral.at(listed)
    columns = {f"{axis} [{unit.name}]": shift[:, k] / unit.nm for k, axis in enumerate("xy")}
    if axial:
        columns["z [nm]"] = axial.at(listed)[:, 2]
    return pd.DataFrame({"frame": listed} | {name: values - values[0] for name, values in columns.items()})


def _ranges(ranges: list[tuple[float, float]]) -> str:
    return ", ".join(f"{first:.0f} to {last:.0f}" for first, last in ranges[:5]) + " and others" * (len(ranges) > 5)


def _blind_warning(blind: list[tuple[float, float]]) -> str:
    return (
        f"Frames {_ranges(blind)} match no other part of the movie, so their drift follows the frames beside them "
        "and may be wrong. Consider filtering them out."
    )
