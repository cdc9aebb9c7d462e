"""The frame's sources: adding, moving and removing them, and finding a point's neighbours."""

from __future__ import annotations

from .jit import kernel
from .layout import LANES, Anchor, Frame, Spot
from .psf import copy_spot, paint_core, paint_tails, plane_of


@kernel
def tiles_around(f: Frame, x: float, y: float, reach: float) -> tuple[int, int, int, int]:
    """The half-open ranges of tile rows and columns within reach of a point. Edge tiles extend outwards."""
    last_row, last_column = f.tile_rows - 1, f.tile_columns - 1
    top, bottom = min(max(int(y - reach) // LANES, 0), last_row), min(max(int(y + reach) // LANES, 0), last_row)
    left, right = min(max(int(x - reach) // LANES, 0), last_column), min(max(int(x + reach) // LANES, 0), last_column)
    return top, bottom + 1, left, right + 1


@kernel
def squared_distance(a: Spot, x: float, y: float) -> float:
    return (a.x - x) ** 2 + (a.y - y) ** 2


@kernel
def find_near(f: Frame, x: float, y: float, reach: float) -> int:
    """List the sources within reach of a point in `near`, and count them."""
    top, bottom, left, right = tiles_around(f, x, y, reach)
    count = 0
    for row in range(top, bottom):
        for column in range(left, right):
            k = f.heads[row * f.tile_columns + column]
            while k >= 0:
                f.near[count] = k
                count += squared_distance(f.sources[k].spot, x, y) < reach * reach
                k = f.sources[k].following
    return count


@kernel
def mark_changed(f: Frame, spot: Spot) -> None:
    """Have the next scan look again wherever this source bears on the score."""
    top, bottom, left, right = tiles_around(f, spot.x, spot.y, plane_of(f.psf, spot).link)
    for row in range(top, bottom):
        for column in range(left, right):
            f.changed[row * f.tile_columns + column] = 1


@kernel
def lift(f: Frame, k: int) -> None:
    """Take a source out of the grid. Its core left the model with the window's."""
    source = f.sources[k]
    if f.heads[source.cell] == k:
        f.heads[source.cell] = source.following
        return
    before = f.sources[f.heads[source.cell]]
    while before.following != k:
        before = f.sources[before.following]
    before.following = source.following


@kernel
def place(f: Frame, k: int, spot: Spot) -> None:
    """Put a source into the grid, and its core into the model."""
    source = f.sources[k]
    copy_spot(spot, source.spot)
    paint_core(f, spot)
    row, _, column, _ = tiles_around(f, spot.x, spot.y, 0.0)
    source.cell = row * f.tile_columns + column
    source.following = f.heads[source.cell]
    f.heads[source.cell] = k


@kernel
def move_tails(f: Frame, k: int) -> None:
    source = f.sources[k]
    paint_tails(f, source.tails, -1.0)
    copy_spot(source.spot, source.tails)
    paint_tails(f, source.tails, 1.0)


@kernel
def copy_anchor(source: Anchor, target: Anchor) -> None:
    target.blink, target.price, target.x, target.y, target.s = source.blink, source.price, source.x, source.y, source.s
    target.x_precision, target.y_precision = source.x_precision, source.y_precision
    target.s_precision = source.s_precision


@kernel
def has_room(f: Frame) -> bool:
    """Room ends where there would be more unknowns than pixels, or when the frame has had its share of work."""
    return (f.free >= 0 or f.slots < f.capacity) and f.work < f.rules.most_work


@kernel
def insert(f: Frame, spot: Spot) -> int:
    k = f.slots if f.free < 0 else f.free
    if f.free < 0:
        f.slots += 1
    else:
        f.free = f.sources[k].following
    source = f.sources[k]
    source.alive = source.unsettled = source.may_split = source.may_drop = source.may_exchange = 1
    source.doubt = 0.0
    copy_anchor(f.no_anchor, source.anchor)
    copy_spot(spot, source.tails)
    paint_tails(f, spot, 1.0)
    place(f, k, spot)
    mark_changed(f, spot)
    return k


@kernel
def remove(f: Frame, k: int) -> None:
    source = f.sources[k]
    lift(f, k)
    paint_tails(f, source.tails, -1.0)
    mark_changed(f, source.spot)
    source.alive = source.unsettled = source.may_split = source.may_drop = 0
    source.following, f.free = f.free, k
