"""Drift from beads: in each frame, the weighted mean of how far each bead lies from its own place."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, sparse

from ..beads import Bead
from ..points import known_median
from .trace import AXIAL, LATERAL, Trace

MOST_KNOTS = 100_000
ROUNDS = 3
FLOOR_NM = 0.5  # no bead counts as steadier than this
LOOSE_RATIO, LOOSE_NM = 3.0, 5.0  # a loose bead strays from the others so many times the usual, and this far at least
JUMP_RATIO, JUMP_NM = 12.0, 30.0
STRAY_ROWS = 25  # averaged before a bead is compared with the others, so that its noise does not count
STRENGTHS = np.logspace(-2, 9, 23)


class BeadTrace(NamedTuple):
    trace: Trace
    uncertainty_nm: np.ndarray  # along x, y and z
    jumps: tuple[int, ...]  # the first frame after each
    used: list[Bead]
    n_loose: int
    n_fixed: int  # to the camera
    disagreement_nm: float  # how far the typical bead that was used strays from the trace


def trace_beads(spots: Sequence[Bead]) -> BeadTrace:
    steps = _steps(spots)
    fixed = _fixed_to_the_camera(steps)
    beads = [spot for spot, is_fixed in zip(spots, fixed, strict=True) if not is_fixed]
    strays = _extent_nm(steps[~fixed] - np.ma.median(steps[~fixed], axis=0))
    # The median over beads says which of them is loose only where there are three.
    firm = strays <= max(LOOSE_RATIO * np.median(strays), LOOSE_NM) if len(beads) > 2 else np.ones(len(beads), bool)
    used = [bead for bead, is_firm in zip(beads, firm, strict=True) if is_firm]
    trace, noise_nm, jumps = _fit(used, _places(used))
    strays = np.array([_stray(bead.position - trace.at(bead.frames)) for bead in used])
    between_nm = np.median(strays, axis=0) / np.sqrt(max(len(used) - 1, 1))
    disagreement_nm = float(np.median(strays[:, :2].max(axis=1)))
    uncertainty_nm = np.maximum(noise_nm, between_nm)
    return BeadTrace(trace, uncertainty_nm, jumps, used, len(beads) - len(used), int(fixed.sum()), disagreement_nm)


def _fixed_to_the_camera(steps: np.ma.MaskedArray) -> np.ndarray:
    """The spots that stand still while others move together.

    Standing still is no vote on the drift: a hot pixel does that whatever the sample does. Moving alike is one.
    """
    motion = _extent_nm(steps)
    if len(motion) < 3:
        return np.zeros(len(motion), bool)
    moving = steps[motion >= np.sort(motion)[-2] / LOOSE_RATIO]
    common = np.ma.median(moving, axis=0)
    shared = _extent_nm(np.ma.where(moving.count(axis=0) > 1, common, np.ma.masked) + 0 * moving)
    agree = 2 * LOOSE_RATIO * _extent_nm(moving - common) < shared  # of two, each is half as far from the median
    if agree.mean() <= 0.5:
        return np.zeros(len(motion), bool)
    expected = _extent_nm(common + 0 * steps)  # over the time for which each spot shines
    return LOOSE_RATIO * motion < expected


def _places(beads: Sequence[Bead]) -> np.ndarray:
    """Each bead's position less the drift. A bead that comes late is placed by the one that lasts longest so far."""
    places, guide = np.zeros((len(beads), 3)), None
    for index in np.argsort([bead.first for bead in beads], kind="stable"):
        bead = beads[index]
        if guide is None:
            places[index] = bead.position[0]
        else:
            shared = slice(max(np.searchsorted(bead.frames, beads[guide].last, side="right"), 1))
            drift = beads[guide].at(bead.frames[shared]) - places[guide]
            places[index] = known_median(bead.position[shared] - drift)
        if guide is None or bead.last > beads[guide].last:
            guide = index
    return places


def _steps(beads: Sequence[Bead]) -> np.ma.MaskedArray:
    """How each bead moves along x and y from one part of the movie to the next. Steps, unlike paths, need no place."""
    frames = np.linspace(min(bead.first for bead in beads), max(bead.last for bead in beads), 41)
    paths = np.full((len(beads), len(frames) - 1, 2), np.nan)
    for path, bead in zip(paths, beads, strict=True):
        part = np.clip(np.searchsorted(frames, bead.frames) - 1, 0, len(path) - 1)
        counts = np.bincount(part, minlength=len(path))
        for axis in range(2):
            sums = np.bincount(part, bead.position[:, axis], len(path))
            np.divide(sums, counts, out=path[:, axis], where=counts > 0)
    return np.ma.masked_invalid(np.diff(paths, axis=1))


def _extent_nm(steps: np.ma.MaskedArray) -> np.ndarray:
    """The rms of each path that the steps make, along x or y."""
    return np.ma.filled(np.ma.cumsum(steps, axis=1).std(axis=1).max(axis=1), 0.0)


def _stray(residual: np.ndarray) -> np.ndarray:
    window = int(np.clip(len(residual) // 20, 1, STRAY_ROWS)) | 1
    return ndimage.median_filter(np.nan_to_num(residual - known_median(residual)), (window, 1)).std(axis=0)


def _fit(beads: Sequence[Bead], places: np.ndarray) -> tuple[Trace, np.ndarray, tuple[int, ...]]:
    """Alternate between the trace and the beads' places. A row that a passing molecule has pulled counts for less."""
    which = np.repeat(np.arange(len(beads)), [len(bead.frames) for bead in beads])
    frames, position = (np.concatenate([getattr(bead, name) for bead in beads]) for name in ("frames", "position"))
    scatter = np.fmax([bead.scatter_nm() for bead in beads], FLOOR_NM)[which]
    known = np.isfinite(position)
    position, places = np.nan_to_num(position), np.nan_to_num(places)
    step = max(1.0, np.ptp(frames) / MOST_KNOTS, min(np.diff(np.unique(frames)).min(), 1e3) // 1)
    knot = np.rint((frames - frames.min()) / step).astype(np.int64)
    shift, noise_nm = np.zeros((knot.max() + 1, 3)), np.where(known.any(axis=0), 0, np.inf)
    weights = known / scatter**2
    for _ in range(ROUNDS):
        totals = np.column_stack([np.bincount(knot, axis) for axis in weights.T])
        sums = np.column_stack([np.bincount(knot, axis) for axis in (weights * (position - places[which])).T])
        means = sums / np.maximum(totals, 1e-300)
        breaks = np.union1d(_jumps(means[:, LATERAL], totals[:, 0] > 0), _jumps(means[:, AXIAL], totals[:, 2] > 0))
        for axis in np.flatnonzero(np.ptp(position, axis=0) > 0).tolist():
            shift[:, axis], noise_nm[axis] = _smooth(means[:, axis], totals[:, axis], breaks)
        own = position - shift[knot]
        for axis, weight in enumerate(weights.T):
            places[:, axis] = np.bincount(which, weight * own[:, axis]) / np.maximum(np.bincount(which, weight), 1e-300)
        weights = known / (scatter**2 + ((own - places[which]) / 3) ** 2)  # Cauchy's weights
    knots = frames.min() + step * np.arange(len(shift))
    return Trace(knots, shift), noise_nm, tuple(np.ceil(knots[breaks + 1]).astype(int).tolist())


def _jumps(means: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The knots after which the stage has jumped and stayed there: single stray rows do not pass a running median."""
    knots = np.flatnonzero(seen)
    if len(knots) < 2:
        return knots[:0]
    steps = np.linalg.norm(np.diff(ndimage.median_filter(means[knots], (9, 1), mode="nearest"), axis=0), axis=1)
    usual = np.median(np.linalg.norm(np.diff(means[knots], axis=0), axis=1))
    large = np.flatnonzero(steps > max(JUMP_RATIO * usual, JUMP_NM))
    return (knots[large] + knots[large + 1]) // 2


def _smooth(values: np.ndarray, weights: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, float]:
    """Whittaker's smoother, and its error. Every other value is left out to choose the penalty's order and strength."""
    seen = np.flatnonzero(weights)
    if len(seen) < 4:
        return np.zeros(len(values)), np.inf
    weights = weights / weights[seen].mean()
    halves = [weights * np.isin(np.arange(len(values)), seen[start::2]) for start in (0, 1)]
    best = np.inf, np.zeros(0), 0.0
    for order in (1, 2):
        bands = _penalty(len(values), order, breaks)
        for strength in STRENGTHS:
            a, b = (_solve(strength * bands, half, values) for half in halves)
            error = halves[1] @ np.abs(values - a) + halves[0] @ np.abs(values - b)
            if error < best[0]:
                best = error, strength * bands, float(np.std(a - b) / 2)
    return _solve(best[1], weights, values), best[2]


def _penalty(n: int, order: int, breaks: np.ndarray) -> np.ndarray:
    """DᵀD in the upper banded form, for differences D of that order. Across a break only a trace of it is left."""
    differences = sparse.diags_array(
        np.diff(np.eye(order + 1), order)[:, 0], offsets=range(order + 1), shape=(n - order, n)
    )
    piece = np.searchsorted(breaks, np.arange(n))
    square = differences.T @ sparse.diags_array(np.where(piece[order:] == piece[:-order], 1, 1e-12)) @ differences
    return np.array([np.pad(square.diagonal(k), (k, 0)) for k in range(order, -1, -1)])


def _solve(bands: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    # A trace of weight everywhere, on the straight line between sightings, keeps long gaps well determined.
    seen = np.flatnonzero(weights)
    filled, weights = np.interp(np.arange(len(values)), seen, values[seen]), weights + 1e-5
    return linalg.solveh_banded(np.vstack([bands[:-1], bands[-1] + weights]), weights * filled)
