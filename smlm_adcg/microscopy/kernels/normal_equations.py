"""Gauss-Newton's normal equations for a window: the sum of its views' equations and of the priors'.

An atom's unknowns are w·δx, w·δy, δw, w·δs, w·δe and w·δshare, so that no derivative carries the weight. Only the upper
triangle is filled, and minus the gradient stands in the column after it.
"""

from __future__ import annotations

from typing import Any

from ...simd import add_totals, if_less, load, ramp, splat, store
from .jit import kernel
from .layout.fit import Fit
from .layout.sizes import BLOCK, BY_MODE, BY_SHAPE, BY_WEIGHT, BY_X, BY_Y, LANES, ROW_LENGTH, STAMP
from .layout.sources import ONE_SHAPE
from .layout.view import Footprint, Patch
from .objective import anchor_of, shape_prior, weight_prior
from .patch import corner_in
from .views import chain_terms, first_psf

Four = tuple[int, int, int, int]
SHARE_TETHER = 1.0  # precision; it keeps the share of a source that one view misses determined


@kernel
def pixel_in(footprint: Footprint, x: int, y: int) -> int:
    """Where a footprint's first stamp holds a pixel."""
    return footprint.stamps + (y - footprint.box.top) * footprint.columns + x - footprint.box.left


@kernel
def four_stamps(footprint: Footprint, first: int, count: int) -> Four:
    """From a footprint's first stamp to four in a row, of which those past its last are the blank one."""
    blank = -footprint.stamps
    return (
        first * STAMP,
        (first + 1) * STAMP if first + 1 < count else blank,
        (first + 2) * STAMP if first + 2 < count else blank,
        (first + 3) * STAMP if first + 3 < count else blank,
    )


@kernel
def add_block(patch: Patch, a: Footprint, b: Footprint, rows: Four, columns: Four, normal: Any, at: int) -> None:
    """The weighted inner products of three of a's stamps with four of b's, where the two overlap."""
    left, right = max(a.box.left, b.box.left), min(a.box.right, b.box.right)
    top, bottom = max(a.box.top, b.box.top), min(a.box.bottom, b.box.bottom)
    stamps, weights, steps = patch.stamps, patch.weight, (patch.columns, a.columns, b.columns)
    p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = r0 = r1 = r2 = r3 = splat(0.0)
    for x in range(left, right, LANES):
        inside = if_less(ramp(), right - x, 1.0, 0.0)
        here, i, j = (top - patch.top) * patch.columns + x - patch.left, pixel_in(a, x, top), pixel_in(b, x, top)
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
    add_totals(normal, at, p0, p1, p2, p3)
    add_totals(normal, at + ROW_LENGTH, q0, q1, q2, q3)
    add_totals(normal, at + 2 * ROW_LENGTH, r0, r1, r2, r3)


@kernel
def add_pair(patch: Patch, k: int, other: int, count: int, normal: Any) -> None:
    a, b = patch.footprints[k], patch.footprints[other]
    if a.box.left < b.box.right and b.box.left < a.box.right and a.box.top < b.box.bottom and b.box.top < a.box.bottom:
        for i in range(0, count, BLOCK - 1):
            for j in range(0, count, BLOCK):
                at = (k * count + i) * ROW_LENGTH + other * count + j
                add_block(patch, a, b, four_stamps(a, i, count), four_stamps(b, j, count), normal, at)


@kernel
def find_pulls(patch: Patch, a: Footprint, count: int) -> None:
    stamps, residual = patch.stamps, patch.residual
    for first in range(0, count, LANES):
        store(patch.pulls, first, 0.0)
    for first in range(0, count, BLOCK):
        to = four_stamps(a, first, count)
        p = q = r = s = splat(0.0)
        for j in range(0, a.columns, LANES):
            here, at = corner_in(patch, a) + j, a.stamps + j
            for _ in range(a.box.bottom - a.box.top):
                pull = load(residual, here)
                p, q = p + pull * load(stamps, at + to[0]), q + pull * load(stamps, at + to[1])
                r, s = r + pull * load(stamps, at + to[2]), s + pull * load(stamps, at + to[3])
                here, at = here + patch.columns, at + a.columns
        add_totals(patch.pulls, first, p, q, r, s)


@kernel
def clear_equations(normal: Any, size: int) -> None:
    for i in range(size):
        for j in range(0, size + 1, LANES):
            store(normal, i * ROW_LENGTH + j, 0.0)


@kernel
def fill_from_stamps(patch: Patch, atoms: int, count: int, normal: Any) -> None:
    """One view's equations, in which an atom's unknowns are the multiples of its `count` stamps."""
    clear_equations(normal, atoms * count)
    for k in range(atoms):
        for other in range(k, atoms):
            add_pair(patch, k, other, count, normal)
    for k in range(atoms):
        find_pulls(patch, patch.footprints[k], count)
        for i in range(count):
            normal[(k * count + i) * ROW_LENGTH + atoms * count] = patch.pulls[i]


@kernel
def add_term_of_view(f: Fit, own: Any, k: int, t: int) -> None:
    """Carry what one term of an atom contributes to its row from a view's own equations into the window's."""
    w, normal, stamps, unknowns = f.window, f.window.equations.normal, f.unknowns.first_share, f.unknowns.count
    term = w.atoms[k].terms[t]
    i, row = k * stamps + term.stamp, k * unknowns + term.unknown
    normal[row * ROW_LENGTH + w.count * unknowns] += term.factor * own[i * ROW_LENGTH + w.count * stamps]
    for other in range(k, w.count):
        for u in range(w.atoms[other].term_count):
            partner = w.atoms[other].terms[u]
            j, column = other * stamps + partner.stamp, other * unknowns + partner.unknown
            if row <= column:
                product = own[min(i, j) * ROW_LENGTH + max(i, j)]
                normal[row * ROW_LENGTH + column] += term.factor * partner.factor * product


@kernel
def add_view(f: Fit, v: int) -> None:
    w, patch = f.window, f.views[v].patch
    fill_from_stamps(patch, w.count, f.unknowns.first_share, patch.normal)
    for k in range(w.count):
        chain_terms(f, v, w.atoms[k])
    for k in range(w.count):
        for t in range(w.atoms[k].term_count):
            add_term_of_view(f, patch.normal, k, t)


@kernel
def add_prior(f: Fit, row: int, slope: float, curvature: float, scale: float) -> None:
    normal = f.window.equations.normal
    normal[row * (ROW_LENGTH + 1)] += curvature * scale * scale
    normal[row * ROW_LENGTH + f.window.count * f.unknowns.count] -= slope * scale


@kernel
def add_priors(f: Fit, k: int) -> None:
    """Add the priors' terms, and a slight pull that keeps a vanishing atom's position determined."""
    atom, psf, row = f.window.atoms[k], first_psf(f), k * f.unknowns.count
    spot, anchor = atom.spot, anchor_of(f, atom)
    atom.power = f.window.equations.normal[(row + BY_WEIGHT) * (ROW_LENGTH + 1)]
    per_weight, tether = 1.0 / spot.w, 0.25 / psf.sigma**2
    add_prior(f, row + BY_X, anchor.x_precision * (spot.x - anchor.x), anchor.x_precision + tether, per_weight)
    add_prior(f, row + BY_Y, anchor.y_precision * (spot.y - anchor.y), anchor.y_precision + tether, per_weight)
    _, slope, curvature = (0.0, 0.0, 0.0) if anchor.price else weight_prior(f.rules, spot.w)
    add_prior(f, row + BY_WEIGHT, slope, curvature + 0.01 * per_weight**2, 1.0)
    if f.unknowns.shape != ONE_SHAPE:
        _, slope, curvature = shape_prior(psf, spot.s)
        slope += anchor.s_precision * (spot.s - anchor.s)
        add_prior(f, row + BY_SHAPE, slope, curvature + anchor.s_precision, per_weight)
    for i in range(f.unknowns.modes):
        add_prior(f, row + BY_MODE + i, psf.mode_precision[i] * spot.e[i], psf.mode_precision[i], per_weight)
    for i in range(f.unknowns.shares):
        add_prior(f, row + f.unknowns.first_share + i, 0.0, SHARE_TETHER, per_weight)


@kernel
def linearise(f: Fit) -> None:
    """Build the equations at the point last evaluated."""
    w, normal = f.window, f.window.equations.normal
    if f.view_count == 1:  # whose stamps are the derivatives by the sources' own unknowns
        fill_from_stamps(f.views[0].patch, w.count, f.unknowns.count, normal)
    else:
        clear_equations(normal, w.count * f.unknowns.count)
        for v in range(f.view_count):
            add_view(f, v)
    for k in range(w.count):
        add_priors(f, k)
