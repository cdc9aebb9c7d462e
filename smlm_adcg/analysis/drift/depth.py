"""Drift in z, once x and y are settled. Each plane of a stepped focus is compared only with itself.

Planes show different parts of the sample, and lose it towards their own ends. Only the stage can say how far apart
they are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..tracking import AXIAL_RATIO
from .checks import LEAST_BLINKS, WORST_UNCERTAINTY_NM, finished, hold_out, is_sound, moves, quick_z_nm
from .refinement import Refined, polish, refine_axial
from .refusals import SteppedFocus
from .result import listed
from .sample import Sample
from .trace import Events

PLANE_NM = 50.0  # positions of the stage that round to the same are one plane
QUICK_Z_NM = 25.0  # rms: twice what a fast drift gives
BLINKS_BESIDE, STEP_ERRORS = 30, 5.0


class Plane(NamedTuple):
    axial: Refined | None  # None if it has too little structure along z
    blinks: np.ndarray  # their frames


def trace_planes(events: Events, lateral: Refined) -> list[Plane]:
    stage = np.rint((events.position[:, 2] - events.defocus).round(3) / PLANE_NM)
    positions, counts = np.unique(stage, return_counts=True)
    # The few blinks that last across a step lie between two planes.
    planes = (events.select(stage == each) for each in positions[counts > counts.max() / 10])
    return [Plane(_axial(plane, lateral), plane.frame) for plane in planes]


def _axial(events: Events, lateral: Refined) -> Refined | None:
    """One step in z alone is taken for a knock, and several for a scan."""
    if len(events.frame) < LEAST_BLINKS:
        return None
    is_held = hold_out(events)
    sample, held_out = Sample(events.select(~is_held)), events.select(is_held)
    axial = refine_axial(sample, lateral)
    steps = np.setdiff1d(_sure_steps(axial, sample.frames), lateral.trace.jumps) if axial else np.zeros(0)
    if len(steps) > 1:
        raise _stepped(f"z moves in steps, as at frames {listed([f'{step + 0.5:.0f}' for step in steps])}")
    quick_nm = quick_z_nm(sample, lateral, (axial or lateral).trace.jumps)
    if quick_nm > QUICK_Z_NM:
        raise _stepped(f"z moves in quick steps, of {quick_nm:.0f} nm rms or more")
    if axial is None or not is_sound(sample, axial, held_out, AXIAL_RATIO * WORST_UNCERTAINTY_NM):
        return None
    is_moving = moves(sample, axial, held_out)
    return finished(*polish(sample, axial, events), is_moving)


def _sure_steps(axial: Refined, frames: np.ndarray) -> np.ndarray:
    """The jumps that are far larger than the noise of the blinks beside them. `frames` are those of all blinks."""
    jumps = axial.trace.jumps
    sizes = np.abs(axial.trace.at(jumps + 0.5) - axial.trace.at(jumps - 0.5))[:, 2]
    between = np.diff(np.searchsorted(frames, jumps), prepend=0, append=len(frames))
    lasts = np.minimum(between[:-1], between[1:]) >= BLINKS_BESIDE
    noise = np.sqrt(2 * (axial.blink_variance / BLINKS_BESIDE + axial.uncertainty_nm**2))
    return jumps[lasts & (sizes > max(STEP_ERRORS * noise, QUICK_Z_NM))]


def _stepped(found: str) -> SteppedFocus:
    return SteppedFocus(
        f"Drift cannot be measured: {found}. If the focus was stepped, give the stage's z with adcg drift --stage. "
        "If that is given, check its frames."
    )
