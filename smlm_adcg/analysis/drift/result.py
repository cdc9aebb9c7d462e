"""A drift as the user gets it: a table of shifts by frame, and what taking it out of a table means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError
from ..points import Unit, durations_of, frames_of, handed_on, numbers, significant, unit_of

MOST_TRACE_ROWS = 2_000_000
MOST_LISTED = 5


@dataclass(frozen=True, eq=False)
class Drift:
    """`trace` has the columns frame, x, y and, if it was measured, z: the sample's shift since the first frame.

    `uncertainty` is the trace's rms error along x or y, in `unit`. A drift that the table does not confirm is zero.
    `n_beads` is how many beads it was measured on, or 0 if on the sample's structure.
    `jumps` are the first frames after each sudden move. With `has_stage`, z is less the stage's z.
    """

    trace: pd.DataFrame
    unit: str
    uncertainty: float
    uncertainty_z_nm: float | None
    warnings: tuple[str, ...]
    n_beads: int = 0
    jumps: tuple[int, ...] = ()
    has_stage: bool = False

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """A copy of `table`, which may also be another channel of the same movie, with the drift taken out."""
        return subtract_trace(table, self.trace)

    def extent(self) -> list[float]:
        """The range of the trace along each of its axes."""
        return np.ptp(self.trace.iloc[:, 1:].to_numpy(), axis=0).round(1 if self.unit == "nm" else 3).tolist()

    def summary(self) -> str:
        if not any(self.extent()):
            in_z = "" if self.uncertainty_z_nm is None else f", and {self.uncertainty_z_nm:.2g} nm in z"
            return f"the sample stands still to within about {self.uncertainty:.2g} {self.unit}{in_z}"
        x, y, *z = map(significant, self.extent())
        text = f"{x} {self.unit} in x and {y} {self.unit} in y, known to about {self.uncertainty:.2g} {self.unit}"
        if z:
            text += f"; {z[0]} nm in z" + " with the stage's steps" * self.has_stage
        if self.uncertainty_z_nm is not None:
            text += f", to about {self.uncertainty_z_nm:.2g} nm"
        if self.n_beads:
            text += f", from {self.n_beads} bead{'s' * (self.n_beads > 1)}"
        if self.jumps:
            text += f"; it jumps at frame{'s' * (len(self.jumps) > 1)} {listed(list(map(str, self.jumps)))}"
        return text


def listed(items: list[str]) -> str:
    return ", ".join(items[:MOST_LISTED]) + " and others" * (len(items) > MOST_LISTED)


def frame_ranges(ranges: list[tuple[float, float]]) -> str:
    return listed([f"{first:.0f} to {last:.0f}" for first, last in ranges])


def trace_frames(table: pd.DataFrame) -> np.ndarray:
    """Those that a trace of this table lists."""
    frames, durations = frames_of(table, "drift correction"), durations_of(table)
    first, last = frames.min(), (frames if durations is None else frames + durations - 1).max()
    return np.arange(first, last + 1) if last - first < MOST_TRACE_ROWS else np.unique(frames)


def tabulate(frames: np.ndarray, shift_nm: np.ndarray, unit: Unit) -> pd.DataFrame:
    """`shift_nm` has a column for x, y and perhaps z."""
    shift_nm = shift_nm - shift_nm[0]
    columns = {f"{axis} [{unit.name}]": shift_nm[:, k] / unit.nm for k, axis in enumerate("xy")}
    if shift_nm.shape[1] > 2:
        columns["z [nm]"] = shift_nm[:, 2]
    return pd.DataFrame({"frame": frames} | columns)


def lateral_rms(trace: pd.DataFrame) -> float:
    """Along x or y, about the mean, in the trace's unit."""
    return float(np.sqrt(trace.iloc[:, 1:3].to_numpy().var(axis=0).mean()))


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
