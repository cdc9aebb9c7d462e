"""Localization precision from the table itself, by nearest neighbours in the next frame (Endesfelder et al. 2014)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, spatial

from ..beads import Beads
from ..points import depths_nm, durations_of, frames_of, middle_frames, positions_nm, unit_of

REACH_NM = 400.0
REACH_SIGMAS = 10.0
SAME_SIGMAS = 4.0  # 98% of one emitter's pairs lie closer
MOST_ROWS = 400_000
BLOCK_FRAMES = 20  # a large table is sampled in blocks of frames
LEAST_PAIRS = 50
BINS = 60
RETURN_FRAMES = (8, 32, 128)  # the stretches of the movie between which a molecule's next blink is looked for


@dataclass(frozen=True, eq=False)
class Nena:
    """`precision` is the standard deviation along one axis, in `unit`. The rest is the histogram and its fit.

    `precision_z_nm` is that along z, of the same pairs.
    """

    precision: float
    unit: str
    n_pairs: int
    distance: np.ndarray
    counts: np.ndarray
    fitted: np.ndarray
    precision_z_nm: float | None = None


def nena(table: pd.DataFrame) -> Nena | None:
    """NeNA precision of a table that is not linked. None if emitters do not recur in consecutive frames."""
    return _nena(table, frames_of(table, "NeNA"), np.ones(len(table), bool))


def molecules_nena(table: pd.DataFrame, beads: Beads) -> Nena | None:
    """Without the beads, which are far more precise. With a row per blink, from the molecules that blink again."""
    frames, durations = frames_of(table, "NeNA"), durations_of(table)
    if durations is None:
        return _nena(table, frames, ~beads.covered)
    middle = middle_frames(frames, durations).astype(np.int64)
    return next(filter(None, (_nena(table, middle // n, ~beads.covered, dark=True) for n in RETURN_FRAMES)), None)


def _nena(table: pd.DataFrame, frames: np.ndarray, rows: np.ndarray, *, dark: bool = False) -> Nena | None:
    """`dark`: the emitters are known to go dark between their sightings."""
    unit, xy = unit_of(table), np.column_stack(positions_nm(table))
    stride = len(table) // MOST_ROWS + 1
    kept = rows & (frames // BLOCK_FRAMES % stride == 0) & np.isfinite(xy).all(axis=1)
    if kept.sum() < LEAST_PAIRS:
        return None
    neighbours = _Neighbours(frames[kept], xy[kept])
    distances, n_asked = neighbours.after(1)
    if len(distances) < LEAST_PAIRS:
        return None

    sigma = _first_guess(distances)
    for _ in range(2):  # the range that is fitted follows the result
        counts, edges = np.histogram(distances, BINS, (0, min(REACH_SIGMAS * sigma, REACH_NM)))
        sigma, n_pairs, fitted = _fit(counts, edges, sigma)

    # Different emitters on one thin structure also give a peak, but they give it at any lag.
    period = BLOCK_FRAMES * stride if stride > 1 else 1
    later, n_asked_later = neighbours.after(max(2, int(np.ptp(frames[kept])) // 10 // period) * period)
    close = np.count_nonzero(distances < 3 * sigma)
    by_chance = np.count_nonzero(later < 3 * sigma) * n_asked / max(n_asked_later, 1)
    recurs = close - by_chance > max(0.4 * close, 5 * np.sqrt(close + by_chance))
    always_lit = not dark and n_pairs > 0.6 * n_asked and neighbours.same_frame_share(3 * sigma) < 0.2
    if n_pairs < max(LEAST_PAIRS, 0.4 * close) or not (recurs or always_lit) or sigma < 1e-2:
        return None
    z, distance = depths_nm(table), (edges[:-1] + edges[1:]) / 2 / unit.nm
    z_nm = None if z is None else _axial_nm(z[kept], *neighbours.next_sightings(SAME_SIGMAS * sigma))
    return Nena(sigma / unit.nm, unit.name, round(n_pairs), distance, counts, fitted, z_nm)


def _axial_nm(z: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> float | None:
    """From the median step in z, with those left out that are too long for one emitter's."""
    steps = np.abs(z[later] - z[earlier])
    for _ in range(5):
        steps = steps[np.isfinite(steps)]
        if len(steps) < LEAST_PAIRS:
            return None
        spread = float(np.median(steps)) / 0.6745  # a normal law's median distance from its mean
        steps = steps[steps <= SAME_SIGMAS * spread]
    return spread / np.sqrt(2) or None


class _Neighbours:
    """One tree for all frames, which lie further apart along a third axis than any search reaches."""

    def __init__(self, frames: np.ndarray, xy: np.ndarray) -> None:
        self.frames, self.points = frames, np.column_stack([xy, frames * 2 * REACH_NM])
        self.tree = spatial.KDTree(self.points, balanced_tree=False)

    def after(self, lag: int) -> tuple[np.ndarray, int]:
        """Distances to the points `lag` frames later, and the number of points that had such a frame."""
        asking = self.points[np.isin(self.frames + lag, self.frames)] + [0, 0, lag * 2 * REACH_NM]
        distances = self.tree.query(asking, k=6, distance_upper_bound=REACH_NM)[0]
        return distances[np.isfinite(distances)], len(asking)

    def next_sightings(self, within_nm: float) -> tuple[np.ndarray, np.ndarray]:
        """The points that have one so near in the next frame, and those."""
        asking = self.points + np.array([0, 0, 2 * REACH_NM])
        distances, nearest = self.tree.query(asking, distance_upper_bound=min(within_nm, REACH_NM))
        return np.flatnonzero(np.isfinite(distances)), nearest[np.isfinite(distances)]

    def same_frame_share(self, distance_nm: float) -> float:
        return float(np.mean(self.tree.query(self.points, k=[2], distance_upper_bound=REACH_NM)[0] < distance_nm))


def _first_guess(distances: np.ndarray) -> float:
    """From the radius within which pairs most outnumber those out to twice as far, as other emitters' never do."""
    ordered, radii = np.sort(distances), np.geomspace(0.02, REACH_NM / 2, 80)
    within = np.searchsorted(ordered, radii)
    best = np.argmax(2 * within - np.searchsorted(ordered, 2 * radii))
    return max(float(ordered[within[best] // 2]), radii[0]) / np.sqrt(4 * np.log(2))  # the median of `_fit`'s law


def _fit(counts: np.ndarray, edges: np.ndarray, guess: float) -> tuple[float, float, np.ndarray]:
    """σ, the number of pairs of one emitter, and the fitted counts.

    Two sightings of one emitter are more than d apart with probability exp(−d² / 4σ²). Pairs of different emitters
    add a slope and, for those on the same structure, a broad hump.
    """
    edges = edges / guess
    middles = (edges[:-1] + edges[1:]) / 2

    def model(values: np.ndarray) -> np.ndarray:
        sigma, pairs, slope, hump, centre, width = values
        own = -np.diff(np.exp(-((edges / sigma) ** 2) / 4))
        others = slope * middles + hump * np.exp(-0.5 * ((middles - centre) / width) ** 2) * -np.expm1(-middles)
        return counts.sum() * (pairs * own + others / BINS)

    fit = optimize.least_squares(
        lambda values: np.sqrt(model(values) + 3 / 8) - np.sqrt(counts + 3 / 8),  # Anscombe: even Poisson noise
        [1, 0.8, 0.01, 0.05, 6, 3],
        bounds=([0.2, 0, 0, 0, 4, 1.5], [3, 2, np.inf, np.inf, 12, 10]),
    )
    return float(fit.x[0] * guess), float(fit.x[1] * counts.sum()), model(fit.x)
