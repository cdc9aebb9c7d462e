"""Shifts against time: splitting a movie into segments, and interpolating what is measured in them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..points import Box

LATERAL, AXIAL = slice(0, 2), slice(2, 3)


class Events(NamedTuple):
    """Blinks in the order of their mean frames. `position` is (n, 2) or (n, 3), in nm.

    `defocus` is z as it was fitted, before the stage's z is added or any drift taken out.
    """

    frame: np.ndarray
    position: np.ndarray
    defocus: np.ndarray

    def select(self, rows: np.ndarray | slice) -> Events:
        return Events._make(column[rows] for column in self)

    def less(self, shift: np.ndarray) -> Events:
        return self._replace(position=self.position - shift)

    def sample(self, most: int) -> Events:
        n = len(self.frame)
        return self if n <= most else self.select(np.random.default_rng(0).random(n) < most / n)


@dataclass(frozen=True)
class Trace:
    """`shift` (knots, axes) at the frames `knots`, straight in between, and free to break at the frames `jumps`."""

    knots: np.ndarray
    shift: np.ndarray
    jumps: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def at(self, frames: np.ndarray) -> np.ndarray:
        limits = np.concatenate([[-np.inf], self.jumps, [np.inf]])
        piece = np.searchsorted(self.jumps, self.knots)
        parts = [
            _extended(self.knots[piece == k], self.shift[piece == k], limits[k] + 1e-3, limits[k + 1] - 1e-3)
            for k in np.unique(piece)
        ]
        knots, shift = (np.concatenate(part) for part in zip(*parts, strict=True))
        return np.column_stack([np.interp(frames, knots, axis) for axis in shift.T])

    def outside(self, ranges: list[tuple[float, float]]) -> Trace:
        """Without the knots in those ranges of frames."""
        kept = is_outside(self.knots, ranges)
        return Trace(self.knots[kept], self.shift[kept], self.jumps)

    def without(self, axes: slice) -> Trace:
        """With no motion along these axes."""
        shift = self.shift.copy()
        shift[:, axes] = 0
        return Trace(self.knots, shift, self.jumps)


def is_outside(frames: np.ndarray, ranges: list[tuple[float, float]]) -> np.ndarray:
    kept = np.ones(len(frames), bool)
    for first, last in ranges:
        kept &= (frames < first) | (frames > last)
    return kept


def _extended(knots: np.ndarray, shift: np.ndarray, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Knots are the middles of segments: carry the slope on for one more step at each end, and then hold."""
    ends, values = [], []
    for end, inner, limit in ((0, min(1, len(knots) - 1), first), (-1, max(-2, -len(knots)), last)):
        step = knots[end] - knots[inner]
        reach = min(abs(step), abs(limit - knots[end]))
        ends.append([knots[end] + np.sign(step) * reach])
        values.append([shift[end] + (shift[end] - shift[inner]) * (reach / abs(step) if step else 0)])
        if np.isfinite(limit):
            ends[-1].insert(len(ends[-1]) * -end, limit)
            values[-1] *= 2
    return np.concatenate([ends[0], knots, ends[1]]), np.concatenate([values[0], shift, values[1]])


def split(frames: np.ndarray, count: int, jumps: np.ndarray | None = None) -> np.ndarray:
    """The row at which each of up to `count` segments starts, and the end. None is empty, and none spans a jump.

    Mostly by equal numbers of rows, partly by equal time, so that the bleached end of a movie is not one segment.
    """
    starts = np.flatnonzero(np.diff(np.rint(frames), prepend=-np.inf))
    progress = 0.65 * starts / len(frames) + 0.35 * np.arange(len(starts)) / len(starts)
    edges = starts[np.minimum(np.searchsorted(progress, np.arange(count) / count), len(starts) - 1)]
    return np.unique(np.concatenate([edges, np.searchsorted(frames, () if jumps is None else jumps), [len(frames)]]))


def middles(frames: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.add.reduceat(frames, edges[:-1]) / np.diff(edges)


def always_seen(box: Box, shift: np.ndarray) -> Box:
    """The part of the sample that stays in the field of view `box`, whose own edges do not drift."""
    low, high = shift[:, :2].min(axis=0), shift[:, :2].max(axis=0)
    width, height = np.array([box.width, box.height]) - (high - low)
    return Box(box.x - low[0], box.y - low[1], width, height)
