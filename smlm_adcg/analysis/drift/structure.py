"""Drift from the sample's own structure: a coarse trace, its refinement, and the checks on both."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...errors import InputError
from ..points import bounding_box, middle_frames, span, uncertainty_nm
from ..tracking import AXIAL_RATIO, Radii, default_radius_nm, find_emitters, sightings_of
from .correlation import ATTEMPTS, coarse_trace, without_frames
from .refinement import MOST_BINS, Refined, Refiner
from .trace import Events, Trace

SEARCH_NM = 2000.0
LEAST_FRAMES = min(count for count, _ in ATTEMPTS)
LEAST_BLINKS = 150
HELD_OUT_SHARE, MOST_HELD_OUT = 0.15, 20_000
MOST_BLINKS = 1_500_000  # more add time, and nothing that can be seen
WORST_UNCERTAINTY_NM = 30.0
APART_PX = 4.0


class NoDriftFound(InputError):
    """The table is sound, but drift cannot be measured from it."""


def blinks_of(table: pd.DataFrame) -> tuple[Events, bool]:
    """One point for each blink, since its sightings are not independent evidence; and whether z is known."""
    seen = sightings_of(table, "drift correction")
    if len(table) < LEAST_BLINKS or len(pd.unique(seen.frames)) < LEAST_FRAMES:
        raise _too_few(f"{len(table):,} localizations in {len(pd.unique(seen.frames)):,} frames")
    blink = np.arange(len(table))
    if seen.durations is None:
        radius_nm = default_radius_nm(uncertainty_nm(table))
        # A bead shines throughout. A gap between time bins cuts its track into a point for each.
        first, last = span(seen.frames)
        spaced = seen.frames + 2 * ((seen.frames - int(first)) // (int(last - first) // MOST_BINS + 1))
        blink, _ = find_emitters(seen._replace(frames=spaced), Radii(radius_nm, AXIAL_RATIO * radius_nm), 1)
    total = np.bincount(blink, seen.weights)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(total)) < MOST_BLINKS / len(total))
    means = [
        np.zeros(len(rows)) if values is None else np.bincount(blink, values * seen.weights)[rows] / total[rows]
        for values in (middle_frames(seen.frames, seen.durations), seen.x, seen.y, seen.z)
    ]
    events = Events(means[0].round(3), np.column_stack(means[1:]))
    low, high = span(means[3])
    events = events.select(bounding_box(*means[1:3]).holds(*means[1:3]) & (means[3] >= low) & (means[3] <= high))
    if len(events.frame) < LEAST_BLINKS:
        raise _too_few(f"{len(table):,} localizations of only {len(events.frame):,} separate blinks")
    return events.select(np.argsort(events.frame, kind="stable")), seen.z is not None


def trace_structure(
    events: Events, has_z: bool, search_nm: float
) -> tuple[Refined, Refined | None, list[tuple[float, float]]]:
    """The trace in x and y, that in z, and the ranges of frames in which they rest on nothing."""
    share = min(HELD_OUT_SHARE, MOST_HELD_OUT / len(events.frame))
    is_held = np.random.default_rng(1).random(len(events.frame)) < share
    coarse = coarse_trace(events.select(~is_held), search_nm)
    if coarse is None:
        raise _no_structure("different parts of the movie show no common structure")

    fitted, held_out = (without_frames(events.select(rows), coarse.blind) for rows in (~is_held, is_held))
    refiner = Refiner(fitted)
    start = Trace(coarse.trace.knots, np.pad(coarse.trace.shift, ((0, 0), (0, 1))))
    lateral = refiner.lateral(start, 3 * coarse.pixel_nm)
    if not (lateral and lateral.uncertainty_nm < WORST_UNCERTAINTY_NM and refiner.confirms(lateral, held_out)):
        raise _no_structure("the structure is too faint, or runs in one direction only")
    # The two stages work in different ways. Where they part, neither can be believed.
    apart = lateral.trace.at(start.knots) - start.shift
    if np.mean(np.linalg.norm(apart - np.median(apart, axis=0), axis=1) > APART_PX * coarse.pixel_nm) > 0.2:
        raise _no_structure("the structure is too faint for two methods to agree")
    axial = refiner.axial(lateral) if has_z else None
    if not (axial and axial.uncertainty_nm < AXIAL_RATIO * WORST_UNCERTAINTY_NM and refiner.confirms(axial, held_out)):
        axial = None

    if share > HELD_OUT_SHARE / 3:  # enough to be missed
        refiner = Refiner(without_frames(events, coarse.blind))
        lateral, axial = refiner.polish(lateral, axial)
    # Even noise has a best match with a structure, and the same one with every segment that shows it.
    # A short stretch between such frames, or between them and an end of the movie, is no more to be trusted.
    ends = [(frame, frame) for frame in events.frame[[0, -1]]]
    joined = _joined(refiner.misfits(lateral) + ends, np.ptp(events.frame) / 20)
    misfits = [frames for frames in joined if frames not in ends]
    return _bridged(lateral, misfits), axial and _bridged(axial, misfits), _joined(coarse.blind + misfits, 2)


def _joined(ranges: list[tuple[float, float]], gap: float) -> list[tuple[float, float]]:
    joined: list[tuple[float, float]] = []
    for first, last in sorted(ranges):
        if joined and first <= joined[-1][1] + gap:
            joined[-1] = joined[-1][0], max(last, joined[-1][1])
        else:
            joined.append((first, last))
    return joined


def _bridged(refined: Refined, ranges: list[tuple[float, float]]) -> Refined:
    """Without the knots in those ranges of frames."""
    kept = without_frames(Events(refined.trace.knots, refined.trace.shift), ranges)
    if len(kept.frame) < len(refined.trace.knots) / 2:
        raise _no_structure("most frames match no other part of the movie")
    return refined._replace(trace=Trace(kept.frame, kept.position, refined.trace.jumps))


def _too_few(found: str) -> NoDriftFound:
    return NoDriftFound(
        f"Too few points to measure drift: {found}. It takes at least {LEAST_BLINKS} blinks in {LEAST_FRAMES} frames, "
        "and usually thousands. Use a longer movie, or filter less."
    )


def _no_structure(reason: str) -> NoDriftFound:
    return NoDriftFound(
        f"Drift cannot be measured: {reason}. Record more frames, filter less, or add beads to the sample. "
        "If the stage moved by microns, widen --search."
    )
