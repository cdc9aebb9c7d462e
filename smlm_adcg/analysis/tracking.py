"""Follow emitters from frame to frame. Linking, drift, the bead finder and FRC all start from this."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..compiled import compiled
from .points import channels_of, depths_nm, durations_of, frames_of, median, positions_nm, uncertainty_nm, weights_of

# Two sightings of precision σ lie within 5σ of each other 99.8% of the time.
RADIUS_IN_UNCERTAINTIES = 5.0
RADIUS_LIMITS_NM = (30.0, 150.0)
RADIUS_WITHOUT_UNCERTAINTY_NM = 50.0
AXIAL_RATIO = 3.0  # z is typically this much less precise than x and y
_CHANNELS_APART = 1e7  # in radii, along z: further than any sample is thick


class Radii(NamedTuple):
    lateral_nm: float
    axial_nm: float | None = None


class Sightings(NamedTuple):
    """A table's rows as arrays, in nm. A sighting lasts `durations` frames from its frame on, or else one."""

    frames: np.ndarray
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray | None
    weights: np.ndarray
    durations: np.ndarray | None = None
    channels: np.ndarray | None = None

    def select(self, rows: np.ndarray | slice) -> Sightings:
        return Sightings._make(None if column is None else column[rows] for column in self)

    def lengths(self) -> np.ndarray:
        return np.ones(len(self.frames), np.int64) if self.durations is None else self.durations


def sightings_of(table: pd.DataFrame, purpose: str) -> Sightings:
    frames, weights = frames_of(table, purpose), weights_of(table, uncertainty_nm(table))
    return Sightings(frames, *positions_nm(table), depths_nm(table), weights, durations_of(table), channels_of(table))


def default_radius_nm(uncertainty: np.ndarray | None) -> float:
    if uncertainty is None:
        return RADIUS_WITHOUT_UNCERTAINTY_NM
    return float(np.clip(RADIUS_IN_UNCERTAINTIES * median(uncertainty), *RADIUS_LIMITS_NM))


def means_by(emitter: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.bincount(emitter, values * weights) / np.bincount(emitter, weights)


def find_emitters(
    seen: Sightings, radii: Radii, max_gap: int, *, moving: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's emitter, numbered from 0 in order of appearance, and each emitter's first row.

    Distances are taken to an emitter's mean position or, if it is `moving`, to its latest.
    """
    order = np.argsort(seen.frames, kind="stable")
    # In units of the radii, a match lies within the unit sphere.
    points = np.zeros((len(order), 4))
    points[:, 0], points[:, 1] = seen.x[order] / radii.lateral_nm, seen.y[order] / radii.lateral_nm
    points[:, 3] = seen.weights[order]
    if seen.z is not None and radii.axial_nm:
        points[:, 2] = seen.z[order] / radii.axial_nm
    if seen.channels is not None:
        points[:, 2] += _CHANNELS_APART * seen.channels[order]
    points[~np.isfinite(points).all(axis=1), 0] = np.inf  # matches nothing, and unlike NaN it sorts
    frames = seen.frames[order]
    head = _follow(
        frames, frames + (0 if seen.durations is None else seen.durations[order] - 1), points, max_gap, moving
    )
    del points
    is_first = head == np.arange(len(head))
    emitter = np.empty_like(head)
    emitter[order] = (np.cumsum(is_first) - 1)[head]
    return emitter, order[is_first]


@compiled
def _follow(frames: np.ndarray, last_seen: np.ndarray, points: np.ndarray, max_gap: int, moving: bool) -> np.ndarray:
    """Each row's first sighting. Rows are in frame order. A first sighting's entries become those of its emitter."""
    head = np.arange(len(frames))
    lit = np.empty(0, np.int64)
    start = 0
    while start < len(frames):
        stop = start + 1
        while stop < len(frames) and frames[stop] == frames[start]:
            stop += 1
        lit = lit[last_seen[lit] >= frames[start] - max_gap - 1]
        free = lit[last_seen[lit] < frames[start]]  # one whose row still lasts cannot be seen a second time
        free = free[np.argsort(points[free, 0], kind="mergesort")]
        waiting = points[free]
        if moving:  # the longer unseen, the further away: or two tracks would share one emitter's rows in turn
            waiting[:, 2] += 0.5 * np.sqrt((frames[start] - last_seen[free] - 1) / (max_gap + 1))
        partner = _closest_pairs(points[start:stop], waiting)
        for row in range(start, stop):
            if partner[row - start] >= 0:
                first = free[partner[row - start]]
                head[row], last_seen[first] = first, last_seen[row]
                points[first, 3] = points[row, 3] + (0 if moving else points[first, 3])
                for axis in range(3):
                    points[first, axis] += (points[row, axis] - points[first, axis]) * points[row, 3] / points[first, 3]
        lit = np.concatenate((lit, start + np.flatnonzero(partner < 0)))
        start = stop
    return head


@compiled
def _closest_pairs(new: np.ndarray, lit: np.ndarray) -> np.ndarray:
    """For each new point an index into `lit`, which is sorted by x, or -1: one to one, the closest pair first.

    Two free points that are each other's nearest would be paired in that order too, so rounds of those give the same
    pairs without a list of all candidates.
    """
    partner, taken = np.full(len(new), -1), np.zeros(len(lit), np.bool_)
    lit_x = lit[:, 0].copy()
    waiting = np.flatnonzero(np.isfinite(new[:, 0]))
    while len(waiting):
        choice, suitor, suitor_distance = np.full(len(new), -1), np.full(len(lit), -1), np.full(len(lit), np.inf)
        for i in waiting:
            nearest = np.inf
            for j in range(np.searchsorted(lit_x, new[i, 0] - 1), len(lit)):
                if lit_x[j] > new[i, 0] + 1:
                    break
                distance = (new[i, 0] - lit[j, 0]) ** 2 + (new[i, 1] - lit[j, 1]) ** 2 + (new[i, 2] - lit[j, 2]) ** 2
                if distance <= 1 and not taken[j]:
                    if distance < nearest:
                        nearest, choice[i] = distance, j
                    if distance < suitor_distance[j]:
                        suitor_distance[j], suitor[j] = distance, i
        n_waiting = 0
        for i in waiting:
            if choice[i] >= 0 and suitor[choice[i]] == i:
                partner[i], taken[choice[i]] = choice[i], True
            elif choice[i] >= 0:
                waiting[n_waiting] = i
                n_waiting += 1
        waiting = waiting[:n_waiting]
    return partner
