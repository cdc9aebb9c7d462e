"""Python's handle on the compiled solver."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import new_stack, reserved
from .camera.counts import CountMap
from .kernels import loader
from .kernels.layout.fit import Fit
from .kernels.layout.sizes import LEAST_MEAN, MAX_VIEWS, ROWS_AT_ONCE
from .kernels.layout.sources import Unknowns
from .psf.table import PsfTable
from .rows import Rows, join_rows
from .rules import DRAWING, Rules
from .view_memory import ViewMemory
from .views import Background, View

_WORK_PER_PIXEL = 3000  # in one frame, after which it gets no more sources


class Fitted(NamedTuple):
    rows: Rows  # some of them just outside the frame
    exhausted: int  # frames that were given up, since they called for ever more sources


def _unknowns(views: Sequence[View], rules: Rules) -> Unknowns:
    table, shares = views[0].table, len(views) - 1 if rules.fits_shares else 0
    return Unknowns(table.shape, len(table.mode_spreads), shares, table.unknowns, table.unknowns + shares)


def _field_of(views: Sequence[View]) -> tuple[float, float, float, float]:
    """Left, right, top and bottom of what the views cover, in the sources' coordinates."""
    corners = [view.to_sources @ (x, y, 1) for view in views for x in (0, view.shape[1]) for y in (0, view.shape[0])]
    x, y = zip(*corners, strict=True)
    return min(x), max(x), min(y), max(y)


class FrameSolver:
    """The memory for fitting frames, given the shape of each view. A fit leaves nothing in it that bears on the next.

    Not for two threads at once.
    """

    def __init__(self, *shapes: tuple[int, int]) -> None:
        if not 1 <= len(shapes) <= MAX_VIEWS:
            raise ValueError(f"{len(shapes)} views, where the kernels take 1 to {MAX_VIEWS}")
        f = self._fit = Fit(view_count=len(shapes))
        self._views = [ViewMemory(f.views[v], shape) for v, shape in enumerate(shapes)]
        pixels, measure = sum(map(math.prod, shapes)), f.measure
        f.most_work = _WORK_PER_PIXEL * (pixels + 64 * 64)
        measure.capacity, measure.grid = pixels // 3 + 1, f.views[0].grid
        self._heads = np.zeros(measure.grid.rows * measure.grid.columns, np.int32)
        measure.heads.point_at(self._heads)
        self._rows = reserved(measure.capacity + ROWS_AT_ONCE, f.batch.rows.element)
        f.batch.rows.point_at(self._rows)
        spans = (measure.sources, measure.near, f.peaks)
        self._lists = [reserved(measure.capacity, span.element) for span in spans]
        for span, array in zip(spans, self._lists, strict=True):
            span.point_at(array)

    def _check(self, views: Sequence[View], frames: int) -> None:
        """The kernels would read or write beyond their arrays."""
        first = views[0].table
        for view, memory in zip(views, self._views, strict=True):
            stacks = [stack for stack in (view.frames, view.haze, view.models) if stack is not None]
            if any(stack.shape != (frames, *memory.shape) for stack in stacks):
                raise ValueError(f"frames of {view.frames.shape} for {frames} numbers and a solver of {memory.shape}")
            if view.background.level.shape != memory.shape or not (view.factors is None or len(view.factors) == frames):
                raise ValueError("a background or factors that do not go with the frames")
            if (view.table.shape, view.table.unknowns) != (first.shape, first.unknowns):
                raise ValueError("the views' PSFs have different unknowns")
        if not np.array_equal(views[0].to_view, np.eye(2, 3)) or not math.isclose(sum(view.share for view in views), 1):
            raise ValueError("the first view must have the sources' coordinates, and the shares must add up to 1")

    def fit(self, views: Sequence[View], numbers: np.ndarray, rules: Rules, start: Rows | None = None) -> Fitted:
        """A frame starts from the rows of `start` that have its number, if there are any."""
        f, batch, measure = self._fit, self._fit.batch, self._fit.measure
        self._check(views, len(numbers))
        for view, memory in zip(views, self._views, strict=True):
            memory.take(view, rules)
        for name, *_ in f.rules._fields_:
            setattr(f.rules, name, getattr(rules, name))
        f.unknowns = _unknowns(views, rules)
        measure.left, measure.right, measure.top, measure.bottom = _field_of(views)
        numbers = np.ascontiguousarray(numbers, np.int64)
        start = np.ascontiguousarray(self._rows[:0] if start is None else start)
        batch.numbers.point_at(numbers)
        batch.start.point_at(start)
        batch.frames, batch.start_count = len(numbers), len(start)
        batch.done = batch.started = batch.exhausted = 0
        found = []
        while batch.done < batch.frames:
            loader.run("fit_frames", f)
            found.append(self._rows[: batch.row_count].view(np.uint8).copy())
        for memory in self._views:
            memory.release()
        return Fitted(join_rows(found), batch.exhausted)

    def draw(self, table: PsfTable, rows: Rows, frames: int) -> np.ndarray:
        """The counts of some sources, in the order of their frames from 0. For a solver of one view."""
        shape = self._views[0].shape
        models, background = new_stack((frames, *shape)), Background(shape, LEAST_MEAN, is_known=True)
        view = View(np.zeros(models.shape, np.uint16), CountMap(1.0, 0.0), background, table, models=models)
        self.fit([view], np.arange(frames), DRAWING, rows)
        return models - np.float32(LEAST_MEAN)

    def renew_background(self, view: View, memory: float, index: int = 0) -> None:
        """Bring a view's background up to date with the frames' testimony, and keep this share of that."""
        self._views[index].renew(view, memory)
