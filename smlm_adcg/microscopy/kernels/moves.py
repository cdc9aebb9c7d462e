"""The moves of local ADCG: refit, add and drop. Each stands only if the objective falls."""

from __future__ import annotations

import math

from .candidates import look_at, propose, weigh
from .descent import descend
from .jit import kernel
from .layout.fit import Fit, Peak
from .layout.sources import Spot
from .measure import has_room, insert, remove
from .scan import TRY_BESIDE, refuse
from .spots import copy_spot
from .surcharge import NOBODY, surcharge, twin_surcharge
from .views import first_psf
from .window import GROUP, add_atom, commit, cover_atoms, drop_atom, gather, open_window, release_atoms, stir

SURE = 3.0  # thresholds that a peak must promise to enter without a trial
MARGIN = 0.3  # nats by which a move must win, so that rounding cannot make two moves undo each other for ever
STAYING = 0.7  # of its surcharges, that a source pays to stay: less than to come in, as they move with the sources


@kernel
def refit(f: Fit, k: int) -> None:
    gather(f, f.measure.sources[k].spot, GROUP)
    for v in range(f.view_count):
        cover_atoms(f, v)
        release_atoms(f, v)
    f.measure.sources[k].unsettled = 0
    descend(f, math.inf)
    commit(f)


@kernel
def admit(f: Fit, goal: float) -> bool:
    """Fit the window, whose last atom is new, and keep the result if it reaches the goal."""
    if not descend(f, goal) or f.window.value + twin_surcharge(f, f.window.count - 1) > goal:
        return False
    commit(f)
    return True


@kernel
def seed(f: Fit, peak: Peak) -> bool:
    """Add a plain peak unfitted, so that its neighbours are in the model before any of them moves."""
    if propose(f, peak) < SURE * f.rules.threshold + surcharge(f, f.candidate, NOBODY):
        return False
    insert(f, f.candidate)
    return True


@kernel
def try_with(f: Fit, spot: Spot, extra: float) -> bool:
    """`extra` is the spot's surcharge."""
    gather(f, spot, GROUP)
    add_atom(f.window, spot)
    return admit(f, open_window(f) - extra - MARGIN)


@kernel
def try_add(f: Fit, peak: Peak) -> bool:
    promise = propose(f, peak)
    extra = surcharge(f, f.candidate, NOBODY)
    if promise > 0.8 * TRY_BESIDE * (f.rules.threshold + extra) and try_with(f, f.candidate, extra):
        return True
    refuse(f, peak)
    return False


@kernel
def try_glow(f: Fit, k: int) -> bool:
    """Put light from far out of focus under a source. If the source was only a piece of it, pruning will tell."""
    if first_psf(f).glow_shape <= 0:
        return False
    spot = f.candidate
    copy_spot(f.measure.sources[k].spot, spot)
    spot.s = first_psf(f).glow_shape
    extra = surcharge(f, spot, NOBODY)
    look_at(f, spot)
    if weigh(f, spot) < TRY_BESIDE * (f.rules.threshold + extra) or not has_room(f):
        return False
    return try_with(f, spot, extra)


@kernel
def bequeath(f: Fit) -> None:
    """Give the first atom's light to its nearest neighbour, if that is close."""
    w = f.window
    lost, heir = w.atoms[0].spot, w.atoms[1].spot
    if w.count > 1 and w.atoms[1].distance < (2.5 * first_psf(f).sigma) ** 2:
        part = lost.w / (lost.w + heir.w)
        heir.x, heir.y, heir.w = heir.x + part * (lost.x - heir.x), heir.y + part * (lost.y - heir.y), heir.w + lost.w


@kernel
def try_drop(f: Fit, k: int) -> bool:
    """Do without a source whose weight is in doubt."""
    source, w = f.measure.sources[k], f.window
    spot = source.spot
    extra = surcharge(f, spot, k)
    if 0.5 * spot.w**2 / source.variance.w > 2 * (f.rules.threshold + extra + 3 * f.rules.twin_misfit * spot.w):
        return False
    gather(f, spot, GROUP + 1)
    if w.atoms[0].source != k:  # it shares its position with another, which is tried in its turn
        return False
    goal = open_window(f) + STAYING * (extra + twin_surcharge(f, 0))
    bequeath(f)
    drop_atom(w, 0)
    if not descend(f, goal):
        return False
    commit(f)
    remove(f, k)
    stir(f, spot)
    return True
