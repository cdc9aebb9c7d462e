"""Choosing the sources to fit together, and writing a fit back to the frame."""

from __future__ import annotations

from ...simd import load, splat, store, total
from .descent import find_variances
from .jit import kernel
from .layout import BY_WEIGHT, LANES, MAX_ATOMS, MAX_SIDE, STAMP, Atom, Frame, Source, Spot, Window
from .measure import find_near, insert, lift, mark_changed, move_tails, place, squared_distance
from .objective import penalty, price, window_loss
from .psf import box_atom, copy_spot, draw, fill_stamp, plane_of

GROUP = MAX_ATOMS - 1  # atoms in a window, before one is added
STIRRED = 4.0  # squared change, in standard deviations, that makes a source worth another look


@kernel
def link_of(f: Frame, spot: Spot) -> float:
    return max(plane_of(f.psf, spot).link, f.psf.link)


@kernel
def gather(f: Frame, spot: Spot, most: int) -> None:
    """Make the sources linked to a spot the window's atoms, nearest first."""
    w, x, y = f.window, spot.x, spot.y
    w.count = 0
    for i in range(find_near(f, x, y, link_of(f, spot))):
        k = f.near[i]
        distance = squared_distance(f.sources[k].spot, x, y)
        at = w.count
        while at > 0 and w.atoms[at - 1].distance > distance:
            w.atoms[at].source, w.atoms[at].distance = w.atoms[at - 1].source, w.atoms[at - 1].distance
            at -= 1
        w.atoms[at].source, w.atoms[at].distance = k, distance
        w.count = min(w.count + 1, most)
    for i in range(w.count):
        copy_spot(f.sources[w.atoms[i].source].spot, w.atoms[i].spot)


@kernel
def add_atom(w: Window, spot: Spot) -> None:
    w.atoms[w.count].source = -1
    copy_spot(spot, w.atoms[w.count].spot)
    w.count += 1


@kernel
def frame_atoms(f: Frame) -> None:
    """Lay the window over all its atoms' pixels."""
    w, focus = f.window, f.window.atoms[0].spot
    left, right, top, bottom = f.width, 0, f.height, 0
    low_x, low_y = max(int(focus.x) - MAX_SIDE // 2, 0), max(int(focus.y) - MAX_SIDE // 2, 0)
    for k in range(w.count):
        a = w.atoms[k]
        box_atom(f.psf, a, (low_x, min(low_x + MAX_SIDE, f.width), low_y, min(low_y + MAX_SIDE, f.height)))
        left, right = min(left, a.box.left), max(right, a.box.right)
        top, bottom = min(top, a.box.top), max(bottom, a.box.bottom)
    lay_window(f, left, right, top, bottom)


@kernel
def lay_window(f: Frame, left: int, right: int, top: int, bottom: int) -> None:
    """Copy a rectangle of the model, widened to whole vectors, into `base` and `residual`."""
    w = f.window
    w.columns, w.rows, w.top = max((right - left + LANES - 1) & -LANES, LANES), bottom - top, top
    w.left = max(left - (w.columns - right + left) // 2, 0)
    for i in range(w.rows):
        for j in range(0, w.columns, LANES):
            line = load(f.model, (top + i) * f.stride + w.left + j)
            store(w.base, i * w.columns + j, line)
            store(w.residual, i * w.columns + j, line)


@kernel
def image_of(atom: Atom) -> int:
    return atom.stamps + BY_WEIGHT * STAMP


@kernel
def release_atoms(f: Frame) -> None:
    """Take the atoms that the model holds out of `base`, so that they can move."""
    w = f.window
    for k in range(w.count):
        a = w.atoms[k]
        if a.source >= 0:
            fill_stamp(f, a, image_of(a), (0, 0))
            draw(w, a, -a.spot.w, w.base)


@kernel
def project(w: Window, a: Atom, stamp: int) -> tuple[float, float]:
    """Σ residual · stamp and Σ weight · stamp² over an atom's pixels."""
    stamps, residual, weight = w.stamps, w.residual, w.weight
    pull = power = splat(0.0)
    for j in range(0, a.columns, LANES):
        here, at = (a.box.top - w.top) * w.columns + a.box.left + j - w.left, stamp + j
        for _ in range(a.box.bottom - a.box.top):
            value = load(stamps, at)
            pull, power = pull + load(residual, here) * value, power + load(weight, here) * value * value
            here, at = here + w.columns, at + a.columns
    return total(pull), total(power)


@kernel
def open_window(f: Frame) -> float:
    """Get ready to fit the atoms. Return the objective as the frame's model has it, without the new ones."""
    w = f.window
    frame_atoms(f)
    value = window_loss(f)
    release_atoms(f)
    for k in range(w.count):
        a = w.atoms[k]
        if a.source >= 0:
            a.power = project(w, a, image_of(a))[1]
            value += penalty(f, a) + price(f, a)
    return value


@kernel
def stir(f: Frame, spot: Spot) -> None:
    """A source changed: its neighbours need fitting and testing again, and its surroundings scanning."""
    mark_changed(f, spot)
    for i in range(find_near(f, spot.x, spot.y, 1.25 * plane_of(f.psf, spot).link)):
        source = f.sources[f.near[i]]
        source.unsettled = source.may_split = source.may_drop = 1


@kernel
def change(new: Spot, old: Spot, variance: Spot) -> float:
    moved = (new.x - old.x) ** 2 / variance.x + (new.y - old.y) ** 2 / variance.y
    return moved + (new.w - old.w) ** 2 / variance.w + (new.s - old.s) ** 2 / max(variance.s, 1e-12)


@kernel
def is_enclosed(f: Frame, k: int) -> bool:
    """Whether every source linked to an atom was fitted with it."""
    w, spot = f.window, f.window.atoms[k].spot
    reach = link_of(f, spot)
    inside = 0
    for other in range(w.count):
        inside += squared_distance(w.atoms[other].spot, spot.x, spot.y) < reach * reach
    return inside >= find_near(f, spot.x, spot.y, reach)


@kernel
def keep_variances(atom: Atom, source: Source) -> None:
    copy_spot(atom.variance, source.variance)
    copy_spot(atom.own_variance, source.own_variance)


@kernel
def commit(f: Frame) -> None:
    """Write the fitted atoms back. The first, and those fitted with all their neighbours, are then settled."""
    w = f.window
    find_variances(f)
    for i in range(w.rows):
        for j in range(0, w.columns, LANES):
            store(f.model, (w.top + i) * f.stride + w.left + j, load(w.base, i * w.columns + j))
    lags = False  # tails stood still during the fit, so one that went far needs another
    for k in range(w.count):
        a = w.atoms[k]
        stirred = a.source < 0 or change(a.spot, f.sources[a.source].spot, a.variance) > STIRRED
        if a.source < 0:
            a.source = insert(f, a.spot)
            keep_variances(a, f.sources[a.source])
        else:
            lift(f, a.source)
            place(f, a.source, a.spot)
            if f.psf.tails.planes and change(a.spot, f.sources[a.source].tails, a.variance) > STIRRED:
                move_tails(f, a.source)
        if stirred:
            stir(f, a.spot)
            lags = f.psf.tails.planes > 0
    for k in range(w.count):
        if k == 0 or is_enclosed(f, k):
            f.sources[w.atoms[k].source].unsettled = lags
            keep_variances(w.atoms[k], f.sources[w.atoms[k].source])
