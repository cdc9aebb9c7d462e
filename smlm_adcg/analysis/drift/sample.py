"""The blinks of one movie in time bins, and how they lie among each other once a trace has corrected them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..points import Box, bounding_box, thinned
from .density import REACH_SIGMAS, Density, Pull
from .trace import AXIAL, LATERAL, Events, Trace, always_seen, split

MOST_BINS, LEAST_BINS, PER_BIN = 400, 12, 6
NEAR_SHARE = 0.04  # of the movie, on either side of a blink, is left out of its density
MOST_QUERIES = 250_000


class Kernel(NamedTuple):
    """The Gaussian with which blinks look for each other. One of any depth measures x and y, and any other z."""

    lateral_nm: float
    axial_nm: float = np.inf

    @property
    def axes(self) -> slice:
        return LATERAL if self.axial_nm == np.inf else AXIAL

    @property
    def width_nm(self) -> float:
        """Along the axes that it measures."""
        return self.lateral_nm if self.axes == LATERAL else self.axial_nm


class _Placed(NamedTuple):
    """The blinks as one trace corrects them."""

    trace: Trace
    blinks: Events
    bins: np.ndarray
    box: Box
    limits: np.ndarray  # the frames at which the time bins after the first start


class Sample:
    """All blinks make the density. The `queries` among them are those for which it is worked out."""

    def __init__(self, events: Events) -> None:
        self.frames = events.frame
        self.n_bins = int(np.clip(len(events.frame) // PER_BIN, LEAST_BINS, MOST_BINS))
        # A molecule's blinks come in bunches. They would hold each bin to its neighbours, wherever those are.
        self.near_bins = max(1.0, NEAR_SHARE * self.n_bins)
        self.box = bounding_box(*events.position[:, :2].T)
        self.focal_range = float(events.defocus.min()), float(events.defocus.max())
        # Neighbours in space become neighbours in memory. Within a tile, the order of time is kept.
        tile = np.clip((events.position[:, :2] - self.box[:2]) / (max(self.box[2:]) + 1) * 64, 0, 63).astype(np.int16)
        self._order = np.argsort(tile[:, 1] * 64 + tile[:, 0], kind="stable")
        self._events = events.select(self._order)
        self._placed: _Placed | None = None
        self.queries = self._events.sample(MOST_QUERIES)

    def view(self, trace: Trace, kernel: Kernel) -> View:
        if self._placed is None or self._placed.trace is not trace:
            self._placed = self._place(trace)
        _, blinks, bins, box, limits = self._placed
        focal_range = (-np.inf, np.inf) if kernel.axes == LATERAL else self.focal_range
        return View(self, trace, kernel, Density(blinks, bins / self.near_bins, box, kernel, focal_range), limits)

    def between(self, first: float, last: float) -> Events:
        """The queries between two frames, in the order of time."""
        rows = np.flatnonzero((self.queries.frame >= first) & (self.queries.frame <= last))
        return self.queries.select(rows[np.argsort(self.queries.frame[rows], kind="stable")])

    def _place(self, trace: Trace) -> _Placed:
        edges = split(self.frames, self.n_bins, trace.jumps)[1:-1]
        limits = (self.frames[edges - 1] + self.frames[edges]) / 2
        # Looking times up in their order, and then gathering, is several times faster than in the order of space.
        blinks = self._events.less(trace.at(self.frames)[self._order])
        bins = np.searchsorted(limits, self.frames)[self._order]
        return _Placed(trace, blinks, bins, bounding_box(*thinned(blinks.position, MOST_QUERIES)[:, :2].T), limits)


class View(NamedTuple):
    """A sample under one trace, seen through one kernel."""

    sample: Sample
    trace: Trace
    kernel: Kernel
    density: Density
    limits: np.ndarray

    def bins(self, blinks: Events) -> np.ndarray:
        return np.searchsorted(self.limits, blinks.frame)

    def pull(self, corrected: Events) -> Pull:
        return self.density.pull(corrected, self.bins(corrected) / self.sample.near_bins, self.kernel.axes)

    def fit(self, corrected: Events) -> np.ndarray:
        return self.pull(corrected).log_density

    def inner(self, blinks: Events | None = None) -> Events:
        """These or the queries, corrected, and clear of the field's edge, which would pull towards no drift at all."""
        blinks = self.sample.queries if blinks is None else blinks
        shift, box = self.trace.at(blinks.frame), self.sample.box
        corrected = blinks.less(shift)
        inner = always_seen(box, shift).grown(-REACH_SIGMAS * self.kernel.lateral_nm)
        inside = inner.holds(*corrected.position[:, :2].T)
        # If most lies at the edge, the box is the outline of a few beads, not of a field of view.
        is_field = inside.mean() > max(0.1, 0.6 * inner.area / max(box.area, 1))
        return corrected.select(inside) if is_field else corrected
