"""Gauss-Newton's normal equations for a window, from the atoms' stamps.

An atom's unknowns are ordered w·δx, w·δy, δw, w·δs, w·δe, so that no derivative carries the weight. Only the upper
triangle is filled, and the gradient stands in the last column.
"""

from __future__ import annotations

from ...simd import add_totals, if_less, load, ramp, splat, store
from .jit import kernel
from .layout import BY_MODE, BY_SHAPE, BY_WEIGHT, BY_X, BY_Y, LANES, ROW, STAMP, Atom, Frame, Window
from .objective import anchor_of, shape_prior, weight_prior


@kernel
def pixel_in(atom: Atom, x: int, y: int) -> int:
    """Where an atom's first stamp holds a pixel."""
    return atom.stamps + (y - atom.box.top) * atom.columns + x - atom.box.left


@kernel
def four_stamps(atom: Atom, first: int, unknowns: int) -> tuple[int, int, int, int]:
    """From an atom's first stamp to four in a row, of which those past the last unknown are the blank one."""
    blank = -atom.stamps
    return (
        first * STAMP,
        (first + 1) * STAMP if first + 1 < unknowns else blank,
        (first + 2) * STAMP if first + 2 < unknowns else blank,
        (first + 3) * STAMP if first + 3 < unknowns else blank,
    )


@kernel
def add_block(
    w: Window, a: Atom, b: Atom, rows: tuple[int, int, int, int], columns: tuple[int, int, int, int], at: int
) -> None:
    """The weighted inner products of three of a's stamps with four of b's, where the two overlap."""
    left, right = max(a.box.left, b.box.left), min(a.box.right, b.box.right)
    top, bottom = max(a.box.top, b.box.top), min(a.box.bottom, b.box.bottom)
    stamps, weights, steps = w.stamps, w.weight, (w.columns, a.columns, b.columns)
    p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = r0 = r1 = r2 = r3 = splat(0.0)
    for x in range(left, right, LANES):
        inside = if_less(ramp(), right - x, 1.0, 0.0)
        here, i, j = (top - w.top) * w.columns + x - w.left, pixel_in(a, x, top), pixel_in(b, x, top)
        for _ in range(bottom - top):
            weight = load(weights, here) * inside
            p, q = load(stamps, i + rows[0]) * weight, load(stamps, i + rows[1]) * weight
            r = load(stamps, i + rows[2]) * weight
            b0, b1 = load(stamps, j + columns[0]), load(stamps, j + columns[1])
            b2, b3 = load(stamps, j + columns[2]), load(stamps, j + columns[3])
            p0, p1, p2, p3 = p0 + p * b0, p1 + p * b1, p2 + p * b2, p3 + p * b3
            q0, q1, q2, q3 = q0 + q * b0, q1 + q * b1, q2 + q * b2, q3 + q * b3
            r0, r1, r2, r3 = r0 + r * b0, r1 + r * b1, r2 + r * b2, r3 + r * b3
            here, i, j = here + steps[0], i + steps[1], j + steps[2]
    add_totals(w.normal, at, p0, p1, p2, p3)
    add_totals(w.normal, at + ROW, q0, q1, q2, q3)
    add_totals(w.normal, at + 2 * ROW, r0, r1, r2, r3)


@kernel
def add_pair(w: Window, k: int, other: int, unknowns: int) -> None:
    a, b = w.atoms[k], w.atoms[other]
    if a.box.left < b.box.right and b.box.left < a.box.right and a.box.top < b.box.bottom and b.box.top < a.box.bottom:
        for i in range(0, unknowns, 3):
            for j in range(0, unknowns, 4):
                at = (k * unknowns + i) * ROW + other * unknowns + j
                add_block(w, a, b, four_stamps(a, i, unknowns), four_stamps(b, j, unknowns), at)


@kernel
def add_gradient(w: Window, k: int, unknowns: int) -> None:
    a, stamps, residual = w.atoms[k], w.stamps, w.residual
    store(w.step, 0, 0.0)
    for first in range(0, unknowns, 4):
        to = four_stamps(a, first, unknowns)
        p = q = r = s = splat(0.0)
        for j in range(0, a.columns, LANES):
            here, at = (a.box.top - w.top) * w.columns + a.box.left + j - w.left, a.stamps + j
            for _ in range(a.box.bottom - a.box.top):
                pull = load(residual, here)
                p, q = p + pull * load(stamps, at + to[0]), q + pull * load(stamps, at + to[1])
                r, s = r + pull * load(stamps, at + to[2]), s + pull * load(stamps, at + to[3])
                here, at = here + w.columns, at + a.columns
        add_totals(w.step, first, p, q, r, s)
    for i in range(unknowns):
        w.normal[(k * unknowns + i) * ROW + w.count * unknowns] = w.step[i]


@kernel
def add_prior(w: Window, row: int, size: int, slope: float, curvature: float, scale: float) -> None:
    w.normal[row * (ROW + 1)] += curvature * scale * scale
    w.normal[row * ROW + size] -= slope * scale


@kernel
def add_priors(f: Frame, k: int) -> None:
    """Add the priors' terms, and a slight pull that keeps a vanishing atom's position determined."""
    w, psf = f.window, f.psf
    spot, anchor, row, size = w.atoms[k].spot, anchor_of(f, w.atoms[k]), k * psf.unknowns, w.count * psf.unknowns
    w.atoms[k].power = w.normal[(row + BY_WEIGHT) * (ROW + 1)]
    per_weight, tether = 1.0 / spot.w, 0.25 / psf.sigma**2
    add_prior(w, row + BY_X, size, anchor.x_precision * (spot.x - anchor.x), anchor.x_precision + tether, per_weight)
    add_prior(w, row + BY_Y, size, anchor.y_precision * (spot.y - anchor.y), anchor.y_precision + tether, per_weight)
    _, slope, curvature = (0.0, 0.0, 0.0) if anchor.price else weight_prior(f.rules, spot.w)
    add_prior(w, row + BY_WEIGHT, size, slope, curvature + 0.01 * per_weight**2, 1.0)
    if psf.unknowns > BY_SHAPE:
        _, slope, curvature = shape_prior(psf, spot.s)
        slope += anchor.s_precision * (spot.s - anchor.s)
        add_prior(w, row + BY_SHAPE, size, slope, curvature + anchor.s_precision, per_weight)
    for i in range(psf.unknowns - BY_MODE):
        add_prior(w, row + BY_MODE + i, size, psf.mode_precision[i] * spot.e[i], psf.mode_precision[i], per_weight)


@kernel
def linearise(f: Frame) -> None:
    """Build the equations at the point last evaluated."""
    w, unknowns = f.window, f.psf.unknowns
    size = w.count * unknowns
    for i in range(size):
        for j in range(0, size + 1, LANES):
            store(w.normal, i * ROW + j, 0.0)
    for k in range(w.count):
        for other in range(k, w.count):
            add_pair(w, k, other, unknowns)
    for k in range(w.count):
        add_gradient(w, k, unknowns)
        add_priors(f, k)
