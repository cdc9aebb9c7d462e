"""A structure that repeats, such as a lattice, matches itself at many shifts. Only continuity tells which is true."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..points import Box, bounding_box
from .grid import Grid
from .trace import Events, Trace, middles, split

NEAR_SHARE = 0.01  # of the blinks: those that follow one another so closely have drifted little
MOST_PAIRS = 8_000_000
PIXELS_NM, REACH_PX, BLUR_PX = (3.0, 10.0, 30.0), 150, 2.0
TEETH = 4  # with three, scattered clusters passed for a lattice in one sample of a hundred
LEAST_TOOTH = 0.1  # of the peak at no distance, which molecules that return make several times too high
SURE_STANDARD_ERRORS = 4.0
SEGMENTS, LEAST_PER_SEGMENT = (192, 48, 16), 10  # fewer and longer ones suit a sparse table
PIXELS_A_PERIOD, WINDOW_PERIODS = 6, 80
LONGEST_STEP = 1 / 3  # of the period. One of a half could as well have gone the other way.


def period_nm(events: Events) -> float | None:
    """The shortest period of the structure, if it has one. The drift need not be known."""
    apart = _separations(events.position[:, :2].astype(np.float32), REACH_PX * max(PIXELS_NM))
    for pixel_nm in PIXELS_NM:
        if period_px := _shortest_comb(_pair_counts(apart / pixel_nm)):
            return period_px * pixel_nm
    return None


def _separations(xy: np.ndarray, reach_nm: float) -> np.ndarray:
    """From blinks to others soon after them, as (2, pairs)."""
    x, y = np.ascontiguousarray(xy.T)
    longest = int(NEAR_SHARE * len(x)) + 1
    found = []
    for lag in range(longest, 0, -(longest * len(x) // MOST_PAIRS + 1)):
        apart = np.array([x[lag:] - x[:-lag], y[lag:] - y[:-lag]])
        found.append(apart[:, np.abs(apart).max(axis=0) < reach_nm])
    return np.concatenate(found, axis=1)


def _pair_counts(apart_px: np.ndarray) -> np.ndarray:
    """Blurred, with no distance in the middle, and scaled so that each value is its own variance."""
    side = 2 * REACH_PX + 1
    across, down = np.rint(apart_px[:, np.abs(apart_px).max(axis=0) < REACH_PX]).astype(np.int64) + REACH_PX
    counts = np.bincount(across * side + down, minlength=side**2).reshape(side, side).astype(float)
    return ndimage.gaussian_filter(counts + counts[::-1, ::-1], BLUR_PX) * 4 * np.pi * BLUR_PX**2


def _shortest_comb(counts: np.ndarray) -> float | None:
    """The shortest step at each of whose first multiples pairs are common, while half way between they are rare.

    A filament has no such gaps, and scattered clusters have no such teeth.
    """
    steps = np.mgrid[0 : REACH_PX + 1, -REACH_PX : REACH_PX + 1].reshape(2, -1) / TEETH
    halves = [ndimage.map_coordinates(counts, REACH_PX + steps * k / 2, order=1) for k in range(1, 2 * TEETH + 1)]
    gap, tooth = np.max(halves[::2], axis=0), np.min(halves[1::2], axis=0)
    is_high = tooth - gap > LEAST_TOOTH * (counts[REACH_PX, REACH_PX] - gap)
    is_sure = tooth - gap > SURE_STANDARD_ERRORS * np.sqrt(tooth + gap + 1)
    if not (is_high & is_sure).any():
        return None
    lengths, heights = np.hypot(*steps)[is_high & is_sure], (tooth - gap)[is_high & is_sure]
    shortest = lengths < 1.2 * lengths.min()  # the next of a square lattice is 1.41 times as long
    return float(lengths[shortest][heights[shortest].argmax()])


def follow(events: Events, period_nm: float) -> Trace | None:
    """Lay each segment on those before it, by the nearest match. None if a step is too long to be sure of."""
    window = _window(events.position[:, :2], WINDOW_PERIODS * period_nm)
    grid = Grid(window, period_nm / PIXELS_A_PERIOD, period_nm)
    for count in SEGMENTS:
        if len(events.frame) >= count * LEAST_PER_SEGMENT and (trace := _chain(events, count, grid, period_nm)):
            return trace
    return None


def _chain(events: Events, count: int, grid: Grid, period_nm: float) -> Trace | None:
    xy, edges = events.position[:, :2], split(events.frame, count)
    shift = np.zeros((len(edges) - 1, 2))
    earlier = grid.spectrum(xy[: edges[1]])
    for k, (start, stop) in enumerate(pairwise(edges[1:]), 1):
        match = grid.correlation(grid.spectrum(xy[start:stop] - shift[k - 1]), earlier)
        step, height = grid.peak(match, period_nm / 2)
        if not height or np.linalg.norm(step) > LONGEST_STEP * period_nm:
            return None
        shift[k] = shift[k - 1] + step
        earlier += grid.spectrum(xy[start:stop] - shift[k])
    return Trace(middles(events.frame, edges), shift)


def _window(xy: np.ndarray, side_nm: float) -> Box:
    """The middle of a large field, so that its pictures stay small."""
    box = bounding_box(*xy.T)
    size = np.minimum(box[2:], side_nm)
    corner = np.clip(np.median(xy, axis=0) - size / 2, box[:2], np.add(box[:2], box[2:]) - size)
    return Box(*corner, *size)
