"""Drift from the sample's own structure: a coarse trace, its refinement, and the checks on both."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..tracking import Sightings
from .blinks import blinks_of
from .checks import LEAST_BLINKS, WORST_UNCERTAINTY_NM, finished, hold_out, is_sound, misfits, moves
from .correlation import ATTEMPTS, Coarse, change_of_structure, coarse_trace
from .depth import Plane, trace_planes
from .jumps import jumps_along
from .refinement import Refined, polish, refine_lateral
from .refusals import NoDriftFound
from .repeats import PIXELS_A_PERIOD, follow, period_nm
from .sample import Sample
from .trace import Events, Trace, is_outside

SEARCH_NM = 2000.0
LEAST_FRAMES = min(count for count, _ in ATTEMPTS)
APART_PX = 4.0

Ranges = list[tuple[float, float]]


class StructureTrace(NamedTuple):
    lateral: Refined
    planes: list[Plane]  # none in a table without z
    blinks: np.ndarray  # the frames of those that it rests on
    blind: Ranges  # the frames in which it rests on nothing
    period_nm: float | None

    def jumps(self) -> list[float]:
        traces = [self.lateral, *(plane.axial for plane in self.planes if plane.axial)]
        return [jump for each in traces for jump in jumps_along(each.trace, each.kernel.axes)]


def trace_structure(seen: Sightings, defocus: np.ndarray | None, radius_nm: float, search_nm: float) -> StructureTrace:
    """Of one channel. Sightings within `radius_nm` of each other in consecutive frames are one blink's."""
    events = _enough_blinks(seen, defocus, radius_nm)
    is_held, period = hold_out(events), period_nm(events)
    coarse = _first_trace(events.select(~is_held), search_nm, period)
    is_placed = is_outside(events.frame, coarse.blind)
    sample, held_out = Sample(events.select(is_placed & ~is_held)), events.select(is_placed & is_held)
    lateral = _lateral(sample, coarse, held_out, period)
    is_moving = moves(sample, lateral, held_out)
    sample, lateral = polish(sample, lateral, events.select(is_placed))

    # Even noise has a best match with a structure, and the same one with every segment that shows it.
    # A short stretch between such frames, or between them and an end of the movie, is no more to be trusted.
    ends, short = [(frame, frame) for frame in events.frame[[0, -1]]], np.ptp(events.frame) / 20
    poor = [frames for frames in _joined(misfits(sample, lateral) + ends, short) if frames not in ends]
    lateral = finished(sample, _bridged(lateral, poor), is_moving)
    if lateral.uncertainty_nm > WORST_UNCERTAINTY_NM:
        raise _no_structure("the structure is too faint, or moves too fast to be followed")
    del sample

    blind = _joined(coarse.blind + poor, short)
    placed = events.select(is_outside(events.frame, coarse.blind + poor))
    planes = [] if seen.z is None else trace_planes(placed, lateral)  # first, since steps in z also change the picture
    if change := change_of_structure(placed, lateral.trace, coarse.pixel_nm):
        raise _changes(change)
    return StructureTrace(lateral, planes, placed.frame, blind, period)


def _enough_blinks(seen: Sightings, defocus: np.ndarray | None, radius_nm: float) -> Events:
    n_rows, n_frames = len(seen.frames), len(pd.unique(seen.frames))
    if n_rows < LEAST_BLINKS or n_frames < LEAST_FRAMES:
        raise _too_few(f"{n_rows:,} localizations in {n_frames:,} frames")
    events = blinks_of(seen, defocus, radius_nm)
    if len(events.frame) < LEAST_BLINKS:
        raise _too_few(f"{n_rows:,} localizations of only {len(events.frame):,} separate blinks")
    return events


def _lateral(sample: Sample, coarse: Coarse, held_out: Events, period: float | None) -> Refined:
    start = Trace(coarse.trace.knots, np.pad(coarse.trace.shift, ((0, 0), (0, 1))))
    lateral = refine_lateral(sample, start, 3 * coarse.pixel_nm)
    if lateral is None or not is_sound(sample, lateral, held_out, WORST_UNCERTAINTY_NM):
        raise _no_structure("the structure is too faint, or runs in one direction only")
    if period and len(lateral.trace.jumps):  # whose size is known only up to whole periods
        raise _repeats(period)
    if _part(lateral.trace, start, APART_PX * coarse.pixel_nm):
        raise _no_structure("the structure is too faint for two methods to agree")
    return lateral


def _part(refined: Trace, coarse: Trace, tolerance_nm: float) -> bool:
    """The two stages work in different ways. Where they part, neither can be believed."""
    apart = refined.at(coarse.knots) - coarse.shift
    return bool(np.mean(np.linalg.norm(apart - np.median(apart, axis=0), axis=1) > tolerance_nm) > 0.2)


def _first_trace(events: Events, search_nm: float, period: float | None) -> Coarse:
    if period is None:
        if coarse := coarse_trace(events, search_nm):
            return coarse
        raise _no_structure("different parts of the movie show no common structure")
    if trace := follow(events, period):
        return Coarse(trace, period / PIXELS_A_PERIOD / 2, [])
    raise _repeats(period)


def _joined(ranges: Ranges, gap: float) -> Ranges:
    joined: Ranges = []
    for first, last in sorted(ranges):
        if joined and first <= joined[-1][1] + gap:
            joined[-1] = joined[-1][0], max(last, joined[-1][1])
        else:
            joined.append((first, last))
    return joined


def _bridged(refined: Refined, ranges: Ranges) -> Refined:
    trace = refined.trace.outside(ranges)
    if len(trace.knots) < len(refined.trace.knots) / 2:
        raise _no_structure("most frames match no other part of the movie")
    return refined._replace(trace=trace)


def _changes(frame: float) -> NoDriftFound:
    return NoDriftFound(
        f"Drift cannot be measured: the structure before about frame {frame:.0f} is not the one after it. If these are "
        "two colours, give the table a channel column. If two focal planes or fields, use beads or correct each alone."
    )


def _too_few(found: str) -> NoDriftFound:
    return NoDriftFound(
        f"Too few points to measure drift: {found}. It takes at least {LEAST_BLINKS} blinks in {LEAST_FRAMES} frames, "
        "and usually thousands. Use a longer movie, or filter less."
    )


def _repeats(period: float) -> NoDriftFound:
    return NoDriftFound(
        f"Drift cannot be measured: the structure repeats about every {period:.0f} nm, and it jumps, moves too fast "
        "or has too few blinks to tell one repeat from the next. Add beads to the sample."
    )


def _no_structure(reason: str) -> NoDriftFound:
    return NoDriftFound(
        f"Drift cannot be measured: {reason}. Record more frames, filter less, or add beads to the sample. "
        "If the stage moved by microns, widen --search."
    )
