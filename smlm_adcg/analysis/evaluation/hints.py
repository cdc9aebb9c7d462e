"""Notice when a table and its truth follow different conventions. Scores are never corrected, only questioned."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from .matching import candidates, closest_first, frame_tree

_MOST_ROWS = 20_000  # of the truth; enough to see any shift that matters
# Sparse tables show a slip at any radius; in dense ones every point has a neighbour within the larger radii.
_RADII_NM = np.array([10.0, 20.0, 40.0, 80.0, 160.0])
_SIGNIFICANCE = 4.0  # standard deviations of a count
_LEAST_GAIN = 1.05
_LEAST_SHIFT_NM = 5.0
_LEAST_Z_SHIFT_NM = 50.0
_LEAST_PAIRS = 20
_USUAL_HALF_PIXEL_NM = (25.0, 100.0)


def hints(found: np.ndarray, truth: np.ndarray, pixel_size_nm: float | None = None) -> list[str]:
    """Plain sentences on what looks wrong. Points are rows of (frame, x, y), or with z."""
    if not len(found) or not len(truth):
        return []
    said = _coverage_hints(found, truth) + _scale_hints(found, truth)
    found, truth = _sample(found, truth)
    if not len(found) or not len(truth):
        return said
    found, slips = _undo_slips(found, truth)
    said += slips
    shift_nm = _common_shift_nm(found, truth)
    moved = found.copy()
    moved[:, 1:3] -= shift_nm
    if math.hypot(*shift_nm) >= _LEAST_SHIFT_NM and _gain(_hits(moved, truth), _hits(found, truth)):
        said.append(_shift_hint(shift_nm, pixel_size_nm))
    return said + (_depth_hints(moved, truth) if found.shape[1] > 3 else [])


def _coverage_hints(found: np.ndarray, truth: np.ndarray) -> list[str]:
    said = []
    for inner, outer, names in ((found, truth, ("table", "truth")), (truth, found, ("truth", "table"))):
        first, last = inner[:, 0].min(), inner[:, 0].max()
        beyond = (outer[:, 0] < first - 1) | (outer[:, 0] > last + 1)
        if beyond.sum() >= max(_LEAST_PAIRS, 0.05 * len(outer)):
            said.append(
                f"The {names[0]} covers frames {first:.0f} to {last:.0f}, and {beyond.sum():,} of the {names[1]}'s "
                f"rows lie in others. To leave those out, add --frames {max(first, 1):.0f}..{last:.0f}."
            )
    return said


def _scale_hints(found: np.ndarray, truth: np.ndarray) -> list[str]:
    if min(len(found), len(truth)) < 10 * _LEAST_PAIRS:
        return []
    found_nm, truth_nm = (np.quantile(np.hypot(points[:, 1], points[:, 2]), 0.95) for points in (found, truth))
    if min(found_nm, truth_nm) <= 0 or 2 / 3 < found_nm / truth_nm < 3 / 2:
        return []
    return [
        f"The table's positions reach {found_nm / truth_nm:.3g} times as far as the truth's. "
        "Check the units and the pixel size, and that both cover the same region."
    ]


def _sample(found: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of the frames that both cover, with one to spare on either side."""
    first = max(found[:, 0].min(), truth[:, 0].min()) - 1
    last = found[:, 0].max() + 1
    frames = truth[truth[:, 0] >= first, 0]
    if len(frames) > _MOST_ROWS:
        last = min(last, np.partition(frames, _MOST_ROWS)[_MOST_ROWS])
    found = found[(found[:, 0] >= first - 1) & (found[:, 0] <= last + 1)]
    return found, truth[(truth[:, 0] >= first) & (truth[:, 0] <= last)]


def _hits(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """How many found points have a true one within each radius."""
    reach_nm = _RADII_NM[-1]
    distances, _ = frame_tree(truth, reach_nm).query(frame_tree(found, reach_nm).data, distance_upper_bound=reach_nm)
    return (distances[:, None] <= _RADII_NM).sum(axis=0)


def _gain(hits: np.ndarray, before: np.ndarray) -> float:
    """By how many standard deviations the hits beat those before, at the most telling radius; 0 if by chance."""
    scores = np.where(hits > _LEAST_GAIN * before, (hits - before) / np.sqrt(hits + before + 1), 0)
    return float(scores.max()) if scores.max() >= _SIGNIFICANCE else 0.0


def _undo_slips(found: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Try each frame offset with x and y either way round."""

    def undone(late: int, swapped: bool) -> np.ndarray:
        points = found.copy()
        points[:, 0] -= late
        points[:, 1:3] = found[:, 2:0:-1] if swapped else found[:, 1:3]
        return points

    before = _hits(found, truth)
    slips = product((0, -1, 1), (False, True))  # the first changes nothing, and wins a tie
    late, swapped = max(slips, key=lambda slip: _gain(_hits(undone(*slip), truth), before))
    said = ["x and y look swapped: the table fits the truth better with them exchanged."] * swapped
    if late:
        said.append(
            f"The table looks one frame {'later' if late > 0 else 'earlier'} than the truth. "
            "Check whether one of them counts frames from 0."
        )
    return undone(late, swapped), said


def _common_shift_nm(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The mode of all short displacements, by mean shift. Chance neighbours are symmetric about it."""
    pairs = candidates(found[:, :3], truth[:, :3], 2 * _RADII_NM[-1])
    steps_nm = found[pairs.found, 1:3] - truth[pairs.truth, 1:3]
    shift_nm = np.zeros(2)
    for width_nm in np.repeat([80.0, 40.0, 20.0], 8):
        weights = np.exp(-0.5 * (((steps_nm - shift_nm) / width_nm) ** 2).sum(axis=1))
        shift_nm = weights @ steps_nm / weights.sum() if weights.any() else shift_nm
    return shift_nm


def _shift_hint(shift_nm: np.ndarray, pixel_size_nm: float | None) -> str:
    said = f"The table looks shifted from the truth by {shift_nm[0]:+.0f} nm in x and {shift_nm[1]:+.0f} nm in y."
    half_nm = pixel_size_nm / 2 if pixel_size_nm else abs(shift_nm.mean())
    plausible = pixel_size_nm or _USUAL_HALF_PIXEL_NM[0] <= half_nm <= _USUAL_HALF_PIXEL_NM[1]
    if not plausible or not np.allclose(shift_nm, math.copysign(half_nm, shift_nm[0]), rtol=0.2, atol=0):
        return said
    size = "" if pixel_size_nm else f" if pixels are about {2 * half_nm:.0f} nm"
    return f"{said} That is half a pixel{size}: one of them has its origin at a pixel's centre, not at its corner."


def _depth_hints(found: np.ndarray, truth: np.ndarray) -> list[str]:
    pairs = closest_first(candidates(found[:, :3], truth[:, :3], _RADII_NM[-2]))
    if len(pairs.found) < _LEAST_PAIRS:
        return []
    z_found, z_true = found[pairs.found, 3], truth[pairs.truth, 3]
    (offset_nm, scatter_nm), (_, flipped_scatter_nm) = _middle(z_found - z_true), _middle(z_found + z_true)
    if flipped_scatter_nm < scatter_nm / 2:
        return ["z looks upside down: the table's z falls where the truth's rises. Check the bead stack's direction."]
    if abs(offset_nm) > max(_LEAST_Z_SHIFT_NM, scatter_nm):
        return [f"The table's z looks shifted by {offset_nm:+.0f} nm. Check which plane of the bead stack is z = 0."]
    return []


def _middle(values: np.ndarray) -> tuple[float, float]:
    """The median, and the median distance from it."""
    median = float(np.median(values))
    return median, float(np.median(np.abs(values - median)))
