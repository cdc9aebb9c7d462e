"""A source's image, from the tabulated PSF: linear between the planes of the shape parameter, plus its modes."""

from __future__ import annotations

from typing import Any

from ...simd import load, store
from .jit import kernel
from .layout import (
    BY_MODE,
    BY_SHAPE,
    BY_WEIGHT,
    LANES,
    MAX_MODES,
    STAMP,
    Atom,
    Box,
    Frame,
    Plane,
    Psf,
    Spline,
    Spot,
    Window,
)
from .spline import add_image, add_stamps


@kernel
def copy_spot(source: Spot, target: Spot) -> None:
    target.x, target.y, target.w, target.s = source.x, source.y, source.w, source.s
    for k in range(MAX_MODES):
        target.e[k] = source.e[k]


@kernel
def between(psf: Psf, s: float) -> tuple[int, float]:
    """The plane below a shape parameter, and the share of the one above."""
    if psf.entries == 1:
        return 0, 0.0
    place = (s - psf.low) * (psf.entries - 1) / (psf.high - psf.low)
    i = min(max(int(place), 0), psf.entries - 2)
    return i, place - i


@kernel
def plane_of(psf: Psf, spot: Spot) -> Plane:
    i, share = between(psf, spot.s)
    return psf.planes[i + (share > 0.5)]


@kernel
def set_box(box: Box, spot: Spot, reach_x: float, reach_y: float, bounds: tuple[int, int, int, int]) -> None:
    """The pixels within reach of a spot and within the bounds. Without rows, it has no columns either."""
    left, right, top, bottom = bounds
    box.top = min(max(int(spot.y - reach_y + 0.5), top), bottom)
    box.bottom = max(min(int(spot.y + reach_y + 0.5), bottom), box.top)
    box.left = min(max(int(spot.x - reach_x + 0.5), left), right)
    box.right = max(min(int(spot.x + reach_x + 0.5), right), box.left) if box.bottom > box.top else box.left


@kernel
def core_box(psf: Psf, box: Box, spot: Spot, bounds: tuple[int, int, int, int]) -> None:
    i = between(psf, spot.s)[0]
    below, above = psf.planes[i], psf.planes[min(i + 1, psf.entries - 1)]
    set_box(box, spot, max(below.reach_x, above.reach_x), max(below.reach_y, above.reach_y), bounds)


@kernel
def whole(f: Frame) -> tuple[int, int, int, int]:
    return 0, f.width, 0, f.height


@kernel
def box_atom(psf: Psf, atom: Atom, bounds: tuple[int, int, int, int]) -> None:
    core_box(psf, atom.box, atom.spot, bounds)
    atom.columns = (atom.box.right - atom.box.left + LANES - 1) & -LANES


@kernel
def fill_stamps(psf: Psf, atom: Atom, stamps: Any) -> None:
    i, share = between(psf, atom.spot.s)
    rate = (psf.entries - 1) / (psf.high - psf.low)
    for k in range(psf.unknowns - 2):  # the plane below, the one above, then the modes
        if k < 2:
            plane, gain, unknown, slope = i + k, share if k else 1 - share, BY_SHAPE, rate if k else -rate
        else:
            plane, gain, unknown, slope = psf.entries + k - 2, atom.spot.e[k - 2], BY_MODE + k - 2, 1.0
        add_stamps(psf.core, plane, atom, stamps, gain, unknown, slope, k == 0)


@kernel
def add_planes(
    psf: Psf,
    spline: Spline,
    modes: int,
    spot: Spot,
    box: Box,
    orders: tuple[int, int],
    gain: float,
    target: tuple[Any, int, int],
) -> None:
    """Add the core or the tails, or a derivative, to a target given as (image, the box's first pixel, stride)."""
    i, share = between(psf, spot.s) if spline.planes > 1 else (0, 0.0)
    for k in range(2 + modes):
        if k < 2:
            plane, part = i + k, share if k else 1 - share
        else:
            plane, part = psf.entries + k - 2, spot.e[k - 2]
        if abs(part) > 1e-6:
            add_image(spline, plane, spot, box, orders, gain * part, target[0], target[1], target[2])


@kernel
def fill_stamp(f: Frame, atom: Atom, at: int, orders: tuple[int, int]) -> None:
    """Put an atom's image or one derivative of it into the stamp that begins at `at`."""
    stamps, modes = f.window.stamps, max(f.psf.unknowns - BY_MODE, 0)
    for i in range(0, (atom.box.bottom - atom.box.top) * atom.columns, LANES):
        store(stamps, at + i, 0.0)
    add_planes(f.psf, f.psf.core, modes, atom.spot, atom.box, orders, 1.0, (stamps, at, atom.columns))


@kernel
def draw(w: Window, atom: Atom, weight: float, image: Any) -> None:
    """Add an atom's stamp to one of the window's images."""
    box, stamps, stride, columns = atom.box, w.stamps, w.columns, atom.columns
    for j in range(0, columns, LANES):
        at, source = (box.top - w.top) * stride + box.left - w.left + j, atom.stamps + BY_WEIGHT * STAMP + j
        for _ in range(box.bottom - box.top):
            store(image, at, load(image, at) + load(stamps, source) * weight)
            at, source = at + stride, source + columns


@kernel
def paint_core(f: Frame, spot: Spot) -> None:
    box, modes = f.brush, max(f.psf.unknowns - BY_MODE, 0)
    core_box(f.psf, box, spot, whole(f))
    add_planes(f.psf, f.psf.core, modes, spot, box, (0, 0), spot.w, (f.model, box.top * f.stride + box.left, f.stride))


@kernel
def paint_tails(f: Frame, spot: Spot, sign: float) -> None:
    """Add a source's tails to the frame's model, or take them out. They stand still during a fit."""
    if f.psf.tails.planes:
        box = f.brush
        set_box(box, spot, f.psf.tail_reach, f.psf.tail_reach, whole(f))
        target = (f.model, box.top * f.stride + box.left, f.stride)
        add_planes(f.psf, f.psf.tails, 0, spot, box, (0, 0), sign * spot.w, target)
