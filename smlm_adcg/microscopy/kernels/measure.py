"""The frame's sources: adding, moving and removing them, and finding a point's neighbours."""

from __future__ import annotations

from .jit import kernel
from .layout.fit import Fit
from .layout.sizes import CELL
from .layout.sources import Grid, Measure, Spot
from .psf import Bounds, paint_core, paint_tails, plane_of
from .spots import copy_anchor, copy_spot, squared_distance
from .views import see


@kernel
def cells_around(grid: Grid, x: float, y: float, reach: float) -> Bounds:
    """The half-open ranges of the cells' columns and rows within reach of a point. Edge cells extend outwards."""
    last_row, last_column = grid.rows - 1, grid.columns - 1
    top, bottom = min(max(int(y - reach) // CELL, 0), last_row), min(max(int(y + reach) // CELL, 0), last_row)
    left, right = min(max(int(x - reach) // CELL, 0), last_column), min(max(int(x + reach) // CELL, 0), last_column)
    return left, right + 1, top, bottom + 1


@kernel
def find_near(measure: Measure, x: float, y: float, reach: float) -> int:
    """List the sources within reach of a point in `near`, and count them."""
    left, right, top, bottom = cells_around(measure.grid, x, y, reach)
    count = 0
    for row in range(top, bottom):
        for column in range(left, right):
            k = measure.heads[row * measure.grid.columns + column]
            while k >= 0:
                measure.near[count] = k  # always written, so that the test below needs no branch
                if squared_distance(measure.sources[k].spot, x, y) < reach * reach:
                    count += 1
                k = measure.sources[k].following
    return count


@kernel
def clear(measure: Measure) -> None:
    for cell in range(measure.grid.rows * measure.grid.columns):
        measure.heads[cell] = -1
    measure.slots, measure.free = 0, -1


@kernel
def mark_changed(f: Fit, spot: Spot) -> None:
    """Have the next scan look again wherever this source bears on a score."""
    for v in range(f.view_count):
        view, seen = f.views[v], f.views[v].brush.spot
        see(f, v, spot, seen)
        left, right, top, bottom = cells_around(view.grid, seen.x, seen.y, plane_of(view.psf, seen).link)
        for row in range(top, bottom):
            for column in range(left, right):
                view.search.changed[row * view.grid.columns + column] = 1


@kernel
def lift(measure: Measure, k: int) -> None:
    """Take a source out of the grid. Its core left the models with the patches'."""
    source = measure.sources[k]
    if measure.heads[source.cell] == k:
        measure.heads[source.cell] = source.following
        return
    before = measure.sources[measure.heads[source.cell]]
    while before.following != k:
        before = measure.sources[before.following]
    before.following = source.following


@kernel
def place(f: Fit, k: int, spot: Spot) -> None:
    """Put a source into the grid, and its core into the models."""
    measure, source = f.measure, f.measure.sources[k]
    copy_spot(spot, source.spot)
    for v in range(f.view_count):
        see(f, v, spot, f.views[v].brush.spot)
        paint_core(f.views[v])
    column, _, row, _ = cells_around(measure.grid, spot.x, spot.y, 0.0)
    source.cell = row * measure.grid.columns + column
    source.following = measure.heads[source.cell]
    measure.heads[source.cell] = k


@kernel
def has_tails(f: Fit) -> bool:
    planes = 0
    for v in range(f.view_count):
        planes += f.views[v].psf.tails.planes
    return planes > 0


@kernel
def add_tails(f: Fit, spot: Spot, sign: float) -> None:
    for v in range(f.view_count):
        if f.views[v].psf.tails.planes:
            see(f, v, spot, f.views[v].brush.spot)
            paint_tails(f.views[v], sign)


@kernel
def move_tails(f: Fit, k: int) -> None:
    source = f.measure.sources[k]
    add_tails(f, source.tails, -1.0)
    copy_spot(source.spot, source.tails)
    add_tails(f, source.tails, 1.0)


@kernel
def has_room(f: Fit) -> bool:
    """Room ends where there would be more unknowns than pixels, or when the frame has had its share of work."""
    return (f.measure.free >= 0 or f.measure.slots < f.measure.capacity) and f.work < f.most_work


@kernel
def take_slot(measure: Measure) -> int:
    if measure.free < 0:
        measure.slots += 1
        return measure.slots - 1
    k = measure.free
    measure.free = measure.sources[k].following
    return k


@kernel
def insert(f: Fit, spot: Spot) -> int:
    k = take_slot(f.measure)
    source = f.measure.sources[k]
    source.alive = source.unsettled = source.may_split = source.may_drop = source.may_exchange = 1
    source.doubt = 0.0
    copy_anchor(f.no_anchor, source.anchor)
    copy_spot(spot, source.tails)
    add_tails(f, spot, 1.0)
    place(f, k, spot)
    mark_changed(f, spot)
    return k


@kernel
def remove(f: Fit, k: int) -> None:
    measure, source = f.measure, f.measure.sources[k]
    lift(measure, k)
    add_tails(f, source.tails, -1.0)
    mark_changed(f, source.spot)
    source.alive = source.unsettled = source.may_split = source.may_drop = 0
    source.following, measure.free = measure.free, k
