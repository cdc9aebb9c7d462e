"""A spot's image in one view, from the tabulated PSF: linear between planes of the shape parameter, plus its modes."""

from __future__ import annotations

from typing import Any

from ...simd import store
from .jit import kernel
from .layout.psf import Plane, Psf, Spline
from .layout.sizes import BY_MODE, BY_SHAPE, LANES
from .layout.sources import Spot
from .layout.view import Box, Footprint, View
from .spline import add_image, add_stamps

Bounds = tuple[int, int, int, int]  # left, right, top and bottom


@kernel
def between(psf: Psf, s: float) -> tuple[int, float]:
    """The plane below a shape parameter, and the part of the one above."""
    if psf.entries == 1:
        return 0, 0.0
    place = (s - psf.low) * (psf.entries - 1) / (psf.high - psf.low)
    i = min(max(int(place), 0), psf.entries - 2)
    return i, place - i


@kernel
def plane_of(psf: Psf, spot: Spot) -> Plane:
    i, above = between(psf, spot.s)
    return psf.planes[i + 1 if above > 0.5 else i]


@kernel
def set_box(box: Box, spot: Spot, reach_x: float, reach_y: float, bounds: Bounds) -> None:
    """The pixels within reach of a spot and within the bounds. Without rows, it has no columns either."""
    left, right, top, bottom = bounds
    box.top = min(max(int(spot.y - reach_y + 0.5), top), bottom)
    box.bottom = max(min(int(spot.y + reach_y + 0.5), bottom), box.top)
    box.left = min(max(int(spot.x - reach_x + 0.5), left), right)
    box.right = max(min(int(spot.x + reach_x + 0.5), right), box.left) if box.bottom > box.top else box.left


@kernel
def box_core(psf: Psf, footprint: Footprint, bounds: Bounds) -> None:
    """Give a footprint the box of its spot's core."""
    box, i = footprint.box, between(psf, footprint.spot.s)[0]
    below, above = psf.planes[i], psf.planes[min(i + 1, psf.entries - 1)]
    set_box(box, footprint.spot, max(below.reach_x, above.reach_x), max(below.reach_y, above.reach_y), bounds)
    footprint.columns = (box.right - box.left + LANES - 1) & -LANES


@kernel
def whole(view: View) -> Bounds:
    return 0, view.width, 0, view.height


@kernel
def core_plane(psf: Psf, spot: Spot, k: int, below: int, above: float) -> tuple[int, float]:
    """The k-th of the planes that add up to a core, and its gain: the plane below, the one above, then the modes."""
    if k >= 2:
        return psf.entries + k - 2, spot.e[k - 2]
    return below + k, above if k == 1 else 1 - above


@kernel
def fill_stamps(psf: Psf, footprint: Footprint, stamps: Any) -> None:
    """The core's image and all its first derivatives."""
    below, above = between(psf, footprint.spot.s)
    rate = (psf.entries - 1) / (psf.high - psf.low)
    for k in range(min(psf.entries, 2) + psf.modes):
        plane, gain = core_plane(psf, footprint.spot, k, below, above)
        if k >= 2:
            unknown, slope = BY_MODE + k - 2, 1.0
        else:
            unknown, slope = BY_SHAPE, rate if k == 1 else -rate
        add_stamps(psf.core, plane, footprint, stamps, gain, unknown, slope, k == 0)


@kernel
def add_planes(
    psf: Psf,
    spline: Spline,
    modes: int,
    footprint: Footprint,
    orders: tuple[int, int],
    gain: float,
    target: tuple[Any, int, int],
) -> None:
    """Add the core or the tails, or a derivative, to a target given as (image, the box's first pixel, stride)."""
    image, corner, stride = target
    below, above = between(psf, footprint.spot.s) if spline.planes > 1 else (0, 0.0)
    for k in range(min(spline.planes, 2) + modes):
        plane, part = core_plane(psf, footprint.spot, k, below, above)
        if abs(part) > 1e-6:
            add_image(spline, plane, footprint.spot, footprint.box, orders, gain * part, image, corner, stride)


@kernel
def fill_stamp(view: View, footprint: Footprint, at: int, orders: tuple[int, int]) -> None:
    """Put the core's image, or one derivative of it by x and y, into the stamp that begins at `at`."""
    psf, stamps = view.psf, view.patch.stamps
    for i in range(0, (footprint.box.bottom - footprint.box.top) * footprint.columns, LANES):
        store(stamps, at + i, 0.0)
    add_planes(psf, psf.core, psf.modes, footprint, orders, 1.0, (stamps, at, footprint.columns))


@kernel
def under_brush(view: View) -> tuple[Any, int, int]:
    return view.model, view.brush.box.top * view.stride + view.brush.box.left, view.stride


@kernel
def paint_core(view: View) -> None:
    """Add the core of the brush's spot to the model."""
    psf, brush = view.psf, view.brush
    box_core(psf, brush, whole(view))
    add_planes(psf, psf.core, psf.modes, brush, (0, 0), brush.spot.w, under_brush(view))


@kernel
def paint_tails(view: View, sign: float) -> None:
    """Add the tails of the brush's spot to the model, or take them out. They stand still during a fit."""
    psf, brush = view.psf, view.brush
    set_box(brush.box, brush.spot, psf.tail_reach, psf.tail_reach, whole(view))
    add_planes(psf, psf.tails, 0, brush, (0, 0), sign * brush.spot.w, under_brush(view))
