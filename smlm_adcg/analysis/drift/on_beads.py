"""A table's drift from its beads, with what the user should know of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..beads import Bead, Beads
from ..points import Unit, depths_nm, unit_of
from .bead_trace import BeadTrace, trace_beads
from .refusals import NoDriftFound
from .result import Drift, frame_ranges, tabulate, trace_frames

LEAST_BEAD_ROWS = 6
DISAGREEMENT_NM = 5.0


def drift_on_beads(table: pd.DataFrame, beads: Beads) -> tuple[Drift, bool]:
    """The drift, and whether beads shine throughout the movie."""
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
    unit, frames, result = unit_of(table), trace_frames(table), trace_beads(usable)
    x_nm, y_nm, z_nm = result.uncertainty_nm.tolist()
    has_z = depths_nm(table) is not None and bool(np.isfinite(z_nm))
    unseen = _unseen(result.used, frames[0], frames[-1])
    drift = Drift(
        trace=tabulate(frames, result.trace.at(frames)[:, : 3 if has_z else 2], unit),
        unit=unit.name,
        uncertainty=float(np.hypot(x_nm, y_nm) / np.sqrt(2)) / unit.nm,
        uncertainty_z_nm=z_nm if has_z else None,
        warnings=tuple(_warnings(result, unseen, unit)),
        n_beads=len(result.used),
        jumps=result.jumps,
    )
    return drift, not unseen


def _warnings(result: BeadTrace, unseen: list[tuple[float, float]], unit: Unit) -> Iterator[str]:
    n_beads = len(result.used) + result.n_loose
    if unseen:
        yield (
            f"No bead shines in frames {frame_ranges(unseen)}, so the drift there and across them is a guess. "
            "Filter those frames out, or use --no-beads."
        )
    if result.n_fixed:
        yield (
            f"{result.n_fixed} of {n_beads + result.n_fixed} spots stand still while the others move together. "
            "They are taken for hot pixels or dirt on the camera, and are left out of the drift."
        )
    if result.n_loose:
        yield (
            f"{result.n_loose} of {n_beads} beads move on their own, and are left out of the drift. "
            "If the others are hot pixels, filter those out."
        )
    if len(result.used) == 1:
        yield "The drift rests on one bead, and would follow it if it were loose. Check the picture."
    elif result.disagreement_nm > DISAGREEMENT_NM:
        yield (
            f"The beads disagree on the drift by {unit.text(result.disagreement_nm)}: some may be loose. "
            "Compare with --no-beads."
        )


def _unseen(beads: Sequence[Bead], first: int, last: int) -> list[tuple[float, float]]:
    """The stretches with no bead: any between two beads, and those over a fiftieth of the movie at its ends."""
    gaps: list[tuple[float, float]] = []
    reached = first - 1
    for start, stop in [*sorted((bead.first, bead.last) for bead in beads), (last + 1, last + 1)]:
        at_end = reached < first or start > last
        if start - reached > (max((last - first) / 50, 16) if at_end else 0):
            gaps.append((min(reached + 1, start - 1), max(reached + 1, start - 1)))
        reached = max(reached, stop)
    return gaps
