"""Choosing the sources to fit together, and writing a fit back to the frame."""

from __future__ import annotations

from .descent import find_variances
from .jit import kernel
from .layout.fit import Atom, Fit, Window
from .layout.sizes import MAX_ATOMS, MAX_SIDE
from .layout.sources import Source, Spot
from .measure import find_near, has_tails, insert, lift, mark_changed, move_tails, place
from .objective import penalty, price
from .patch import draw, fill_image, lay_patch, nowhere, patch_loss, project, widened, write_base_back
from .psf import box_core, plane_of
from .spots import copy_spot, squared_distance
from .views import first_psf, see, share_in

GROUP = MAX_ATOMS - 1  # atoms in a window, before one is added
STIRRED = 4.0  # squared change, in standard deviations, that makes a source worth another look


@kernel
def link_of(f: Fit, spot: Spot) -> float:
    return max(plane_of(first_psf(f), spot).link, first_psf(f).link)


@kernel
def gather(f: Fit, spot: Spot, most: int) -> None:
    """Make the sources linked to a spot the window's atoms, nearest first."""
    w, measure, x, y = f.window, f.measure, spot.x, spot.y
    w.count = 0
    for i in range(find_near(measure, x, y, link_of(f, spot))):
        k = measure.near[i]
        distance = squared_distance(measure.sources[k].spot, x, y)
        if w.count < most:
            w.count += 1
        elif w.atoms[most - 1].distance <= distance:
            continue
        at = w.count - 1
        while at > 0 and w.atoms[at - 1].distance > distance:
            w.atoms[at].source, w.atoms[at].distance = w.atoms[at - 1].source, w.atoms[at - 1].distance
            at -= 1
        w.atoms[at].source, w.atoms[at].distance = k, distance
    for i in range(w.count):
        copy_spot(measure.sources[w.atoms[i].source].spot, w.atoms[i].spot)


@kernel
def add_atom(w: Window, spot: Spot) -> None:
    w.atoms[w.count].source = -1
    copy_spot(spot, w.atoms[w.count].spot)
    w.count += 1


@kernel
def drop_atom(w: Window, k: int) -> None:
    w.count -= 1
    for i in range(k, w.count):
        w.atoms[i].source = w.atoms[i + 1].source
        copy_spot(w.atoms[i + 1].spot, w.atoms[i].spot)


@kernel
def cover_atoms(f: Fit, v: int) -> None:
    """Lay a view's patch over all the atoms' pixels, as far as it reaches from the first atom."""
    view, footprints = f.views[v], f.views[v].patch.footprints
    for k in range(f.window.count):
        see(f, v, f.window.atoms[k].spot, footprints[k].spot)
    focus = footprints[0].spot
    left, top = max(int(focus.x) - MAX_SIDE // 2, 0), max(int(focus.y) - MAX_SIDE // 2, 0)
    within, bounds = (left, min(left + MAX_SIDE, view.width), top, min(top + MAX_SIDE, view.height)), nowhere(view)
    for k in range(f.window.count):
        box_core(view.psf, footprints[k], within)
        bounds = widened(bounds, footprints[k].box)
    lay_patch(view, bounds)


@kernel
def release_atoms(f: Fit, v: int) -> None:
    """Take the atoms that a view's model holds out of its patch's `base`, so that they can move."""
    view, patch = f.views[v], f.views[v].patch
    for k in range(f.window.count):
        if f.window.atoms[k].source >= 0:
            fill_image(view, patch.footprints[k])
            draw(patch, patch.footprints[k], -1.0, patch.base)


@kernel
def power_of(f: Fit, k: int) -> float:
    power = 0.0
    for v in range(f.view_count):
        patch = f.views[v].patch
        power += share_in(f, v, f.window.atoms[k].spot) ** 2 * project(patch, patch.footprints[k])[1]
    return power


@kernel
def open_window(f: Fit) -> float:
    """Get ready to fit the atoms. Return the objective as the models have it, without the new ones."""
    value = 0.0
    for v in range(f.view_count):
        cover_atoms(f, v)
        value += patch_loss(f.views[v])
        release_atoms(f, v)
    for k in range(f.window.count):
        atom = f.window.atoms[k]
        if atom.source >= 0:
            atom.power = power_of(f, k)
            value += penalty(f, atom) + price(f, atom)
    return value


@kernel
def stir(f: Fit, spot: Spot) -> None:
    """A source changed: its neighbours need fitting and testing again, and its surroundings scanning."""
    mark_changed(f, spot)
    for i in range(find_near(f.measure, spot.x, spot.y, 1.25 * plane_of(first_psf(f), spot).link)):
        source = f.measure.sources[f.measure.near[i]]
        source.unsettled = source.may_split = source.may_drop = 1


@kernel
def change(new: Spot, old: Spot, variance: Spot) -> float:
    moved = (new.x - old.x) ** 2 / variance.x + (new.y - old.y) ** 2 / variance.y
    return moved + (new.w - old.w) ** 2 / variance.w + (new.s - old.s) ** 2 / max(variance.s, 1e-12)


@kernel
def is_enclosed(f: Fit, k: int) -> bool:
    """Whether every source linked to an atom was fitted with it."""
    w, spot = f.window, f.window.atoms[k].spot
    reach = link_of(f, spot)
    inside = 0
    for other in range(w.count):
        if squared_distance(w.atoms[other].spot, spot.x, spot.y) < reach * reach:
            inside += 1
    return inside >= find_near(f.measure, spot.x, spot.y, reach)


@kernel
def keep_variances(atom: Atom, source: Source) -> None:
    copy_spot(atom.variance, source.variance)
    copy_spot(atom.own_variance, source.own_variance)


@kernel
def write_atom_back(f: Fit, atom: Atom) -> bool:
    """Put it into the measure and the models. Say whether it is new or went far."""
    sources = f.measure.sources
    if atom.source < 0:
        atom.source = insert(f, atom.spot)
        keep_variances(atom, sources[atom.source])
        return True
    went_far = change(atom.spot, sources[atom.source].spot, atom.variance) > STIRRED
    lift(f.measure, atom.source)
    place(f, atom.source, atom.spot)
    if has_tails(f) and change(atom.spot, sources[atom.source].tails, atom.variance) > STIRRED:
        move_tails(f, atom.source)
    return went_far


@kernel
def commit(f: Fit) -> None:
    """Write the fitted atoms back. The first, and those fitted with all their neighbours, are then settled."""
    w = f.window
    find_variances(f)
    for v in range(f.view_count):
        write_base_back(f.views[v])
    lags = False  # tails stood still during the fit, so one that went far needs another
    for k in range(w.count):
        if write_atom_back(f, w.atoms[k]):
            stir(f, w.atoms[k].spot)
            lags = has_tails(f)
    for k in range(w.count):
        if k == 0 or is_enclosed(f, k):
            source = f.measure.sources[w.atoms[k].source]
            source.unsettled = lags
            keep_variances(w.atoms[k], source)
