"""Escaping a wrong depth or wrongly paired lobes, which no descent can leave, by guessing a source anew."""

from __future__ import annotations

from ...simd import load, store
from .candidates import take_guess, weigh
from .descent import descend
from .jit import kernel
from .layout import LANES, MAX_ATOMS, Frame, Spot
from .measure import remove
from .moves import MARGIN, drop_atom
from .objective import window_loss
from .psf import copy_spot, draw
from .window import GROUP, commit, gather, open_window, stir

ALIKE = 0.1  # share of the range of depths within which a descent finds its way
YIELDED = 0.5  # share of their light that the neighbours are taken to hold wrongly


@kernel
def look_without(f: Frame, count: int, kept: float) -> None:
    """Put the residual into the window, without the first atoms and with a share of the others."""
    w = f.window
    for at in range(0, w.rows * w.columns, LANES):
        store(w.residual, at, load(w.base, at))
    for k in range(count, w.count):
        draw(w, w.atoms[k], kept * w.atoms[k].spot.w, w.residual)
    window_loss(f)


@kernel
def guess_at(f: Frame, x: float, y: float, old: Spot, apart: float, best: Spot, most: float) -> float:
    """Replace `best` by any guess for a lobe at a point that promises more and lies apart from the old source."""
    spot = f.candidate
    for i in range(f.psf.guess_count):
        take_guess(f, i, x, y, spot)
        if abs(spot.s - old.s) >= apart or (spot.x - old.x) ** 2 + (spot.y - old.y) ** 2 > (2 * f.psf.sigma) ** 2:
            promise = weigh(f, spot)
            if promise > most:
                most = promise
                copy_spot(spot, best)
    return most


@kernel
def guess_on_lobes(f: Frame, old: Spot, apart: float, best: Spot) -> float:
    nearest, most = f.psf.guesses[0].s, 0.0
    for i in range(f.psf.guess_count):
        if abs(f.psf.guesses[i].s - old.s) < abs(nearest - old.s):
            nearest = f.psf.guesses[i].s
    for i in range(f.psf.guess_count):
        lobe = f.psf.guesses[i]
        if lobe.s == nearest:
            most = guess_at(f, old.x - lobe.dx, old.y - lobe.dy, old, apart, best, most)
    return most


@kernel
def try_exchange(f: Frame, k: int, count: int) -> bool:
    """Put one new guess in the place of a source that has neighbours, or of it and the nearest of them."""
    w, old = f.window, f.sources[k].spot
    gather(f, old, GROUP)
    if w.count < 2 or w.atoms[0].source != k or f.sources[k].anchor.price:
        return False
    partner = w.atoms[1].source
    other, best = f.sources[partner].spot, w.atoms[MAX_ATOMS].kept
    if count == 2 and (other.w > old.w or f.sources[partner].anchor.price):
        return False
    goal = open_window(f) - MARGIN
    look_without(f, count, YIELDED if count == 1 else 1.0)
    most = guess_on_lobes(f, old, ALIKE * (f.psf.high - f.psf.low) * (count == 1), best)
    if count == 2:
        share = other.w / (old.w + other.w)
        most = guess_at(f, old.x + share * (other.x - old.x), old.y + share * (other.y - old.y), old, 0.0, best, most)
        drop_atom(w, 1)
    if most < f.rules.threshold:
        return False
    copy_spot(best, w.atoms[0].spot)
    if not descend(f, goal):
        return False
    commit(f)
    stir(f, old)
    if count == 2:
        remove(f, partner)
        stir(f, other)
    return True
