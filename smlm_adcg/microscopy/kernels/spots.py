"""Small operations on a source's records."""

from __future__ import annotations

from .jit import kernel
from .layout.sizes import MAX_MODES, MAX_VIEWS
from .layout.sources import Anchor, Quality, Spot


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def squared_distance(a: Spot, x: float, y: float) -> float:
    return (a.x - x) ** 2 + (a.y - y) ** 2


@kernel
def copy_spot(source: Spot, target: Spot) -> None:
    target.x, target.y, target.w, target.s = source.x, source.y, source.w, source.s
    for k in range(MAX_MODES):
        target.e[k] = source.e[k]
    for k in range(MAX_VIEWS - 1):
        target.shares[k] = source.shares[k]


@kernel
def clear_modes(spot: Spot) -> None:
    for k in range(MAX_MODES):
        spot.e[k] = 0.0


@kernel
def copy_anchor(source: Anchor, target: Anchor) -> None:
    target.blink, target.price, target.x, target.y, target.s = source.blink, source.price, source.x, source.y, source.s
    target.x_precision, target.y_precision = source.x_precision, source.y_precision
    target.s_precision = source.s_precision


@kernel
def copy_moments(source: Quality, target: Quality) -> None:
    target.square_width_x, target.square_width_y = source.square_width_x, source.square_width_y
    target.xx, target.yy, target.xy, target.variance = source.xx, source.yy, source.xy, source.variance
