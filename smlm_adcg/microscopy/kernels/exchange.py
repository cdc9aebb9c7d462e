"""Escaping a wrong depth or wrongly paired lobes, which no descent can leave, by guessing a source anew."""

from __future__ import annotations

from .candidates import take_guess, weigh
from .descent import descend
from .jit import kernel
from .layout.fit import Fit
from .layout.sources import Spot
from .measure import remove
from .moves import MARGIN
from .patch import draw, patch_loss, restart_from_base
from .spots import copy_spot, squared_distance
from .views import first_psf
from .window import GROUP, commit, drop_atom, gather, open_window, stir

ALIKE = 0.1  # share of the range of depths within which a descent finds its way
YIELDED = 0.5  # share of their light that the neighbours are taken to hold wrongly


@kernel
def look_without(f: Fit, count: int, kept: float) -> None:
    """Put the residual into the patches, without the first atoms and with a part of the others."""
    for v in range(f.view_count):
        patch = f.views[v].patch
        restart_from_base(patch)
        for k in range(count, f.window.count):
            draw(patch, patch.footprints[k], kept, patch.residual)
        patch_loss(f.views[v])


@kernel
def guess_at(f: Fit, x: float, y: float, old: Spot, apart: float, most: float) -> float:
    """Make `best_guess` any guess for a lobe at a point that promises more and lies apart from the old source."""
    spot, psf = f.candidate, first_psf(f)
    copy_spot(old, spot)
    for i in range(psf.guess_count):
        take_guess(f.views[0], psf.guesses[i], x, y, spot)
        if abs(spot.s - old.s) >= apart or squared_distance(spot, old.x, old.y) > (2 * psf.sigma) ** 2:
            promise = weigh(f, spot)
            if promise > most:
                most = promise
                copy_spot(spot, f.best_guess)
    return most


@kernel
def guess_on_lobes(f: Fit, old: Spot, apart: float) -> float:
    psf = first_psf(f)
    nearest, most = psf.guesses[0].s, 0.0
    for i in range(psf.guess_count):
        if abs(psf.guesses[i].s - old.s) < abs(nearest - old.s):
            nearest = psf.guesses[i].s
    for i in range(psf.guess_count):
        lobe = psf.guesses[i]
        if lobe.s == nearest:
            most = guess_at(f, old.x - lobe.dx, old.y - lobe.dy, old, apart, most)
    return most


@kernel
def gather_replaceable(f: Fit, k: int) -> bool:
    """Gather a source's window. Say whether it has neighbours and no anchor."""
    source = f.measure.sources[k]
    gather(f, source.spot, GROUP)
    return f.window.count > 1 and f.window.atoms[0].source == k and not source.anchor.price


@kernel
def take_best_guess(f: Fit, promise: float, goal: float) -> bool:
    """Fit the window with `best_guess` as its first atom, and keep the result if it reaches the goal."""
    if promise < f.rules.threshold:
        return False
    copy_spot(f.best_guess, f.window.atoms[0].spot)
    if not descend(f, goal):
        return False
    commit(f)
    return True


@kernel
def try_replace_one(f: Fit, k: int) -> bool:
    if not gather_replaceable(f, k):
        return False
    old, psf = f.measure.sources[k].spot, first_psf(f)
    goal = open_window(f) - MARGIN
    look_without(f, 1, YIELDED)
    if not take_best_guess(f, guess_on_lobes(f, old, ALIKE * (psf.high - psf.low)), goal):
        return False
    stir(f, old)
    return True


@kernel
def try_replace_pair(f: Fit, k: int) -> bool:
    """Put one new guess in the place of a source and its nearest neighbour, if that is the fainter."""
    if not gather_replaceable(f, k):
        return False
    sources, partner = f.measure.sources, f.window.atoms[1].source
    old, other = sources[k].spot, sources[partner].spot
    if other.w > old.w or sources[partner].anchor.price:
        return False
    goal = open_window(f) - MARGIN
    look_without(f, 2, 1.0)
    part = other.w / (old.w + other.w)
    x, y = old.x + part * (other.x - old.x), old.y + part * (other.y - old.y)
    promise = guess_at(f, x, y, old, 0.0, guess_on_lobes(f, old, 0.0))
    drop_atom(f.window, 1)
    if not take_best_guess(f, promise, goal):
        return False
    stir(f, old)
    remove(f, partner)
    stir(f, other)
    return True
