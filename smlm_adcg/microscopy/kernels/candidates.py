"""From a peak of the score to a source that could have made it."""

from __future__ import annotations

import math

from .jit import kernel
from .layout import FLOOR, MAX_ATOMS, Frame, Spot
from .measure import has_room
from .objective import window_loss
from .psf import box_atom, copy_spot, core_box, fill_stamp, whole
from .scan import TRY_BESIDE, locate_peak
from .window import add_atom, frame_atoms, image_of, lay_window, project


@kernel
def look_at(f: Frame, spot: Spot) -> None:
    """Put the model's residual and weights around a spot into the window, with the spot as its only atom."""
    f.window.count = 0
    add_atom(f.window, spot)
    frame_atoms(f)
    window_loss(f)


@kernel
def weigh(f: Frame, spot: Spot) -> float:
    """Set a new spot's weight by one Newton step on the window's residual, and return the decrease promised."""
    w, a = f.window, f.window.atoms[MAX_ATOMS]  # which no fit uses
    copy_spot(spot, a.spot)
    box_atom(f.psf, a, (w.left, min(w.left + w.columns, f.width), w.top, w.top + w.rows))
    fill_stamp(f, a, image_of(a), (0, 0))
    pull, power = project(w, a, image_of(a))
    spot.w = pull / (power + 1e-20)
    return 0.5 * max(pull, 0.0) * spot.w


@kernel
def take_guess(f: Frame, i: int, x: float, y: float, spot: Spot) -> None:
    guess = f.psf.guesses[i]
    spot.x, spot.y, spot.s = x + guess.dx, y + guess.dy, guess.s


@kernel
def cover_guesses(f: Frame, x: float, y: float, spot: Spot) -> None:
    """Lay the window over all that may have made a peak at a point."""
    left, right, top, bottom, box = f.width, 0, f.height, 0, f.brush
    for i in range(f.psf.guess_count):
        take_guess(f, i, x, y, spot)
        core_box(f.psf, box, spot, whole(f))
        left, right, top, bottom = (
            min(left, box.left),
            max(right, box.right),
            min(top, box.top),
            max(bottom, box.bottom),
        )
    lay_window(f, left, right, top, bottom)


@kernel
def best_guess(f: Frame, spot: Spot) -> float:
    """Turn a spot at a peak into the guess that promises most, and return that decrease."""
    x, y, best, most, weight = spot.x, spot.y, 0, -1.0, 0.0
    cover_guesses(f, x, y, spot)
    window_loss(f)
    for i in range(f.psf.guess_count):
        take_guess(f, i, x, y, spot)
        promise = weigh(f, spot)
        if promise > most:
            best, most, weight = i, promise, spot.w
    take_guess(f, best, x, y, spot)
    spot.w = weight
    return most


@kernel
def mask_spike(f: Frame, at: int, promise: float) -> bool:
    """Leave out a pixel that explains a peak better on its own than a spot does: a hot pixel or a cosmic ray."""
    worst = at
    for row in range(at - f.stride, at + 2 * f.stride, f.stride):
        for other in range(row - 1, row + 2):
            if f.pearson[other] > f.pearson[worst]:
                worst = other
    excess = f.data[worst] - f.model[worst]
    if excess <= 0 or f.limit[worst] == -math.inf or 0.5 * excess**2 / max(f.model[worst], FLOOR) < 1.2 * promise + 2:
        return False
    f.limit[worst] = -math.inf
    return True


@kernel
def propose(f: Frame, at: int) -> float:
    """Make `candidate` of a peak, as the model now stands. Return the decrease it promises."""
    promise = 0.0
    for attempt in range(2 if has_room(f) else 0):
        locate_peak(f, at, f.candidate)
        promise = best_guess(f, f.candidate)
        if attempt or promise <= TRY_BESIDE * f.rules.threshold or not mask_spike(f, at, promise):
            break
    return promise
