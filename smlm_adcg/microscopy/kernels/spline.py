"""Images of a cubic B-spline and of its derivatives, at any position on the pixel grid.

All pixels lie alike between the knots, so an image is the coefficients filtered by four taps along each axis.
"""

from __future__ import annotations

from typing import Any

from ...simd import Vector, if_less, load, multiply_add, ramp, splat, store
from .jit import kernel
from .layout.psf import Spline
from .layout.sizes import BY_MODE, BY_WEIGHT, BY_X, BY_Y, LANES, STAMP
from .layout.sources import Spot
from .layout.view import Box, Footprint

Taps = tuple[Any, Any, Any, Any]


@kernel
def basis(t: float, order: int, gain: float) -> Taps:
    """The four B-splines at `t` past a knot, or their first or second derivative by the source's position."""
    u = 1 - t
    if order == 0:
        gain /= 6
        return gain * u * u * u, gain * (4 - t * t * (6 - 3 * t)), gain * (4 - u * u * (6 - 3 * u)), gain * t * t * t
    if order == 1:
        return gain * u * u, gain * t * (4 - 3 * t), -gain * u * (4 - 3 * u), -gain * t * t
    return 4 * gain * u, 4 * gain * (3 * t - 2), 4 * gain * (3 * u - 2), 4 * gain * t


@kernel
def spread(taps: Taps, lanes: int) -> Taps:
    """As vectors that are zero past the first few lanes."""
    mask = if_less(ramp(), lanes, 1.0, 0.0)
    return mask * taps[0], mask * taps[1], mask * taps[2], mask * taps[3]


@kernel
def knot(spline: Spline, first: int, stop: int, position: float) -> tuple[int, float]:
    """The first coefficient that bears on pixel `first`, and the pixel's place between the knots."""
    place = 2 * (first + 0.5 - position) + (spline.side - 1) // 2
    index = max(min(int(place), spline.side - 1 - 2 * (stop - first)), 1)
    return index - 1, place - index


@kernel
def locate(spline: Spline, plane: int, spot: Spot, box: Box) -> tuple[int, int, float, float]:
    """Where the first and the second coefficient of the box's first pixel lie, and its place along x and y."""
    column, tx = knot(spline, box.left, box.right, spot.x)
    row, ty = knot(spline, box.top, box.bottom, spot.y)
    start = (plane * spline.side + row) * 2 * spline.half
    first = start + (column & 1) * spline.half + (column >> 1)
    second = start + (~column & 1) * spline.half + (column + 1 >> 1)
    return first, second, tx, ty


@kernel
def mix(a: Vector, b: Vector, c: Vector, d: Vector, taps: Taps) -> Vector:
    return multiply_add(a, taps[0], b * taps[1]) + c * taps[2] + d * taps[3]


@kernel
def along(table: Any, first: int, second: int, taps: Taps) -> Vector:
    return mix(load(table, first), load(table, second), load(table, first + 1), load(table, second + 1), taps)


@kernel
def add_image(
    spline: Spline,
    plane: int,
    spot: Spot,
    box: Box,
    orders: tuple[int, int],
    gain: float,
    image: Any,
    corner: int,
    stride: int,
) -> None:
    """Add a plane, or a derivative of it, to an image that holds the box's first pixel at `corner`."""
    table, row, rows = spline.coefficients, 2 * spline.half, box.bottom - box.top
    first, second, tx, ty = locate(spline, plane, spot, box)
    down = spread(basis(ty, orders[1], gain), LANES)
    for j in range(0, box.right - box.left, LANES):
        across = spread(basis(tx, orders[0], 1.0), box.right - box.left - j)
        p, q, at = first + j, second + j, corner + j
        a, b = along(table, p, q, across), along(table, p + row, q + row, across)
        for _ in range(rows):
            p, q = p + 2 * row, q + 2 * row
            c, d = along(table, p, q, across), along(table, p + row, q + row, across)
            store(image, at, load(image, at) + mix(a, b, c, d, down))
            a, b, at = c, d, at + stride


@kernel
def accumulate(stamps: Any, at: int, value: Vector, is_first: bool) -> None:
    store(stamps, at, value if is_first else load(stamps, at) + value)


@kernel
def add_stamps(
    spline: Spline,
    plane: int,
    footprint: Footprint,
    stamps: Any,
    gain: float,
    unknown: int,
    rate: float,
    is_first: bool,
) -> None:
    """Add a plane to a footprint's image and its derivatives by x and y, and at `rate` to that by one more unknown.

    The first plane replaces what the stamps held, and so does a mode in its own stamp.
    """
    box, table, row, stride = footprint.box, spline.coefficients, 2 * spline.half, footprint.columns
    first, second, tx, ty = locate(spline, plane, footprint.spot, box)
    down, down_slope = spread(basis(ty, 0, 1.0), LANES), spread(basis(ty, 1, gain), LANES)
    gains, rates, rows = splat(gain), splat(rate), box.bottom - box.top
    for j in range(0, stride, LANES):
        lanes = box.right - box.left - j
        across, slope = spread(basis(tx, 0, 1.0), lanes), spread(basis(tx, 1, gain), lanes)
        p, q, at = first + j, second + j, footprint.stamps + j
        a, b = along(table, p, q, across), along(table, p + row, q + row, across)
        e, f = along(table, p, q, slope), along(table, p + row, q + row, slope)
        for _ in range(rows):
            p, q = p + 2 * row, q + 2 * row
            c, d = along(table, p, q, across), along(table, p + row, q + row, across)
            g, h = along(table, p, q, slope), along(table, p + row, q + row, slope)
            value = mix(a, b, c, d, down)
            accumulate(stamps, at + BY_X * STAMP, mix(e, f, g, h, down), is_first)
            accumulate(stamps, at + BY_Y * STAMP, mix(a, b, c, d, down_slope), is_first)
            accumulate(stamps, at + BY_WEIGHT * STAMP, value * gains, is_first)
            if rate != 0:
                accumulate(stamps, at + unknown * STAMP, value * rates, is_first or unknown >= BY_MODE)
            a, b, e, f, at = c, d, g, h, at + stride
