"""A table's drift from the structure of each of its channels, with what the user should know of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..channel_rows import rows_by_channel
from ..points import uncertainty_nm, unit_of
from ..tracking import default_radius_nm, sightings_of
from .channels import Measured, join
from .depth import Plane
from .refusals import NoDriftFound, SteppedFocus
from .result import Drift, frame_ranges, tabulate, trace_frames
from .structure import Ranges, StructureTrace, trace_structure
from .trace import is_outside

LITTLE_SHARE = 0.1  # of a stretch of frames, or of a channel's blinks


def drift_on_structure(table: pd.DataFrame, rows: np.ndarray, defocus: np.ndarray | None, search_nm: float) -> Drift:
    """From the `rows` that are true. `defocus` is z as it was before the stage's was added."""
    seen, radius_nm = sightings_of(table, "drift correction"), default_radius_nm(uncertainty_nm(table))
    found: dict[str, StructureTrace] = {}
    failed: dict[str, NoDriftFound] = {}
    unplaced: Ranges = []
    for name, own in (rows_by_channel(table) or {"": rows}).items():
        own = own & rows
        chosen = slice(None) if own.all() else own  # a slice copies nothing
        try:
            own_defocus = None if defocus is None else defocus[chosen]
            found[name] = trace_structure(seen.select(chosen), own_defocus, radius_nm, search_nm)
        except SteppedFocus:
            raise
        except NoDriftFound as error:
            failed[name] = error
            unplaced += [(seen.frames[own].min(), seen.frames[own].max())] if own.any() else []
    if not found:
        raise next(iter(failed.values()))

    unit, frames, channels = unit_of(table), trace_frames(table), list(found.values())
    shift, error_nm = join(frames, [Measured.of(each.lateral, each.blinks, frames) for each in channels])
    error_z_nm = None
    planes = [plane for each in channels for plane in each.planes]
    if axial := [Measured.of(each.axial, each.blinks, frames) for each in planes if each.axial]:
        shift_z, error_z_nm = join(frames, axial)
        shift = np.hstack([shift, shift_z])
    warnings = [*_on_blind_frames(channels, unplaced, frames), *_on_turns(found), *_on_repeats(channels)]
    warnings += _on_depth(planes, frames)
    jumps = tuple(sorted({round(jump + 0.5) for each in channels for jump in each.jumps()}))
    return Drift(tabulate(frames, shift, unit), unit.name, error_nm / unit.nm, error_z_nm, tuple(warnings), 0, jumps)


def _uncovered(ranges: Ranges, covered: np.ndarray, frames: np.ndarray) -> Ranges:
    """Those of the ranges that have more than a few frames that are not `covered`."""
    inside = (~is_outside(frames, [each]) for each in ranges)
    return [each for each, own in zip(ranges, inside, strict=True) if (own & ~covered).sum() > LITTLE_SHARE * own.sum()]


def _on_blind_frames(channels: list[StructureTrace], unplaced: Ranges, frames: np.ndarray) -> Iterator[str]:
    covered = np.zeros(len(frames), bool)
    for each in channels:
        covered |= ~is_outside(frames, [_span(each.blinks)]) & is_outside(frames, each.blind)
    if blind := _uncovered(sorted(sum((each.blind for each in channels), unplaced)), covered, frames):
        yield (
            f"Frames {frame_ranges(blind)} match no other part of the movie, so their drift follows the frames beside "
            "them and may be wrong. Consider filtering them out."
        )


def _span(blinks: np.ndarray) -> tuple[float, float]:
    return blinks[0], blinks[-1]


def _on_depth(planes: list[Plane], frames: np.ndarray) -> Iterator[str]:
    deep = [_span(each.blinks) for each in planes if each.axial]
    flat = sorted(_span(each.blinks) for each in planes if not each.axial)
    if unknown := _uncovered(flat, ~is_outside(frames, deep), frames):
        where = f" in frames {frame_ranges(unknown)}" if deep else ""
        yield (
            f"The table shows too little structure along z to measure drift there{where}. z is left as it was, but for "
            "any --stage. If the sample has beads, use --beads."
        )


def _on_turns(found: Mapping[str, StructureTrace]) -> Iterator[str]:
    (_, first), *later = sorted(found.items(), key=lambda item: item[1].blinks[0])
    reached = first.blinks[-1]
    for name, each in later:
        if np.mean(each.blinks <= reached) < LITTLE_SHARE:
            yield (
                f"The rows of {name} follow the others', from frame {each.blinks[0]:.0f} on. A move of the sample at "
                "that change cannot be told from an offset between the channels, and is left. Only beads would show it."
            )
        reached = max(reached, each.blinks[-1])


def _on_repeats(channels: list[StructureTrace]) -> Iterator[str]:
    if periods := [each.period_nm for each in channels if each.period_nm]:
        yield (
            f"The structure repeats about every {min(periods):.0f} nm, so it was followed in small steps. A sudden "
            "move by whole repeats would be missed: check that the picture's outline is not doubled."
        )
