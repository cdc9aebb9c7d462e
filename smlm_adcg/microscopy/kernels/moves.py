"""The moves of local ADCG: refit, add, split and drop. Each stands only if the objective falls."""

from __future__ import annotations

import math

from .candidates import look_at, propose, weigh
from .descent import clamp, descend
from .jit import kernel
from .layout import Frame, Source, Spot, Window
from .measure import find_near, has_room, insert, remove, squared_distance
from .objective import shape_penalty, weight_prior
from .psf import copy_spot, plane_of
from .quality import measure_moments
from .scan import TRY_BESIDE
from .window import GROUP, add_atom, commit, frame_atoms, gather, open_window, release_atoms, stir

SURE = 3.0  # thresholds that a peak must promise to enter without a trial
TWINS = 2.6  # widths
MARGIN = 0.3  # nats by which a move must win, so that rounding cannot make two moves undo each other for ever


@kernel
def refit(f: Frame, k: int) -> None:
    spot = f.sources[k].spot
    gather(f, spot, GROUP)
    frame_atoms(f)
    release_atoms(f)
    f.sources[k].unsettled = 0
    descend(f, math.inf)
    commit(f)


@kernel
def misfit(f: Frame, spot: Spot, itself: int) -> float:
    """The nats that a source here could gain merely from the PSF model's error on a brighter neighbour."""
    worst = 0.0
    for i in range(find_near(f, spot.x, spot.y, (3 if f.rules.misfit > 1e-3 else 2) * f.psf.link)):
        other = f.sources[f.near[i]].spot
        if f.near[i] != itself and other.w >= spot.w:
            apart = squared_distance(other, spot.x, spot.y) / plane_of(f.psf, other).link ** 2
            worst = max(worst, (other.w + spot.w) / (1 + apart * apart))
    return f.rules.misfit * worst


@kernel
def twin_misfit(f: Frame, k: int) -> float:
    """The nats that one of the window's atoms could gain merely as half of a stretched spot."""
    w, worst = f.window, 0.0
    for i in range(w.count):
        spot, other = w.atoms[k].spot, w.atoms[i].spot
        apart = (squared_distance(other, spot.x, spot.y) / (TWINS * f.psf.sigma) ** 2) ** 2
        worst = max(worst, (i != k) * (spot.w + other.w) / (1 + apart * apart * apart))
    return f.rules.twin_misfit * worst


@kernel
def admit(f: Frame, goal: float) -> bool:
    """Fit the window, whose last atom is new, and keep the result if it reaches the goal."""
    if not descend(f, goal) or f.window.value + twin_misfit(f, f.window.count - 1) > goal:
        return False
    commit(f)
    return True


@kernel
def seed(f: Frame, at: int) -> bool:
    """Add a plain peak unfitted, so that its neighbours are in the model before any of them moves."""
    if propose(f, at) < SURE * f.rules.threshold + misfit(f, f.candidate, -1):
        return False
    insert(f, f.candidate)
    return True


@kernel
def try_with(f: Frame, spot: Spot, guard: float) -> bool:
    gather(f, spot, GROUP)
    add_atom(f.window, spot)
    return admit(f, open_window(f) - guard - MARGIN)


@kernel
def try_add(f: Frame, at: int) -> bool:
    promise = propose(f, at)
    guard = misfit(f, f.candidate, -1)
    if promise > 0.8 * TRY_BESIDE * (f.rules.threshold + guard) and try_with(f, f.candidate, guard):
        return True
    f.refused_in[at], f.refused_score[at] = f.visit, f.score[at]
    return False


@kernel
def elongation(f: Frame, source: Source) -> tuple[float, float, float]:
    """The decrease that splitting a source promises, and how far each half should move in x and y.

    Halves at ±d add ½ w d² ∂²ψ along d. The residual's three second moments give the best d; each has variance
    Σ (∂x∂yψ)² / variance.
    """
    spot = source.spot
    xx, yy, xy, variance = measure_moments(f, spot, source.quality)
    stretch = math.sqrt(0.25 * (xx - yy) ** 2 + xy * xy) + 1e-20
    pull = max(0.5 * (xx + yy) + stretch, 1.4 * stretch if f.psf.unknowns > 3 else 0.0)
    promise, sigma, turn = 0.25 * pull * pull / variance, plane_of(f.psf, spot).sigma, f.psf.mode_turn
    # The halves' second moment, as a vector at twice their angle. They also take over what the modes explain.
    scale, of_modes = pull / (variance * spot.w * stretch), 4 * f.psf.sigma**2
    along = 0.5 * (xx - yy) * scale + of_modes * (spot.e[0] * turn[0] - spot.e[1] * turn[1])
    across = xy * scale + of_modes * (spot.e[0] * turn[1] + spot.e[1] * turn[0])
    moment = math.sqrt(along * along + across * across) + 1e-20
    distance, cosine = clamp(math.sqrt(moment), 0.3 * sigma, 1.3 * sigma), clamp(along / moment, -1.0, 1.0)
    dx, dy = distance * math.sqrt(0.5 + 0.5 * cosine), distance * math.sqrt(0.5 - 0.5 * cosine)
    return promise, dx, dy if across > 0 else -dy


@kernel
def chance(log_odds: float) -> float:
    """The probability of a move that is turned down, which is at most a half."""
    against = 1 - min(log_odds, 0.0) / 64
    for _ in range(6):
        against *= against
    return 1 / (1 + against)


@kernel
def try_split(f: Frame, k: int) -> bool:
    """Two close emitters fitted as one leave no peak of note, since the one has moved between them."""
    rules, w, spot = f.rules, f.window, f.sources[k].spot
    promise, dx, dy = elongation(f, f.sources[k])
    guard = rules.misfit * spot.w
    cost = rules.price + guard + 2 * weight_prior(rules, 0.5 * spot.w)[0] - weight_prior(rules, spot.w)[0]
    f.sources[k].doubt = chance(promise - cost - rules.twin_misfit * spot.w) * 0.5 * (dx * dx + dy * dy)
    if f.psf.is_width and spot.s > 0:  # a pair may hide in a spot that is wide or stretched
        promise += 2 * shape_penalty(f.psf, spot)
    gather(f, spot, GROUP)
    if (1.5 + 0.5 * (w.count - 1)) * promise < min(cost, rules.threshold + guard) or not has_room(f):
        return False
    goal = open_window(f) - guard - MARGIN
    first, second = w.atoms[0].spot, w.atoms[w.count].spot
    first.w, first.e[0], first.e[1] = 0.5 * first.w, 0.0, 0.0
    if f.psf.is_width and first.s > 0:
        first.s *= 0.3
    add_atom(w, first)
    first.x, first.y, second.x, second.y = first.x + dx, first.y + dy, first.x - dx, first.y - dy
    return admit(f, goal)


@kernel
def drop_atom(w: Window, k: int) -> None:
    w.count -= 1
    for i in range(k, w.count):
        w.atoms[i].source = w.atoms[i + 1].source
        copy_spot(w.atoms[i + 1].spot, w.atoms[i].spot)


@kernel
def bequeath(f: Frame) -> None:
    """Give the first atom's light to its nearest neighbour, if that is close."""
    w = f.window
    lost, heir = w.atoms[0].spot, w.atoms[1].spot
    if w.count > 1 and w.atoms[1].distance < (2.5 * f.psf.sigma) ** 2:
        share = lost.w / (lost.w + heir.w)
        heir.x, heir.y, heir.w = heir.x + share * (lost.x - heir.x), heir.y + share * (lost.y - heir.y), heir.w + lost.w


@kernel
def try_glow(f: Frame, k: int) -> bool:
    """Put light from far out of focus under a source. If the source was only a piece of it, pruning will tell."""
    spot = f.candidate
    copy_spot(f.sources[k].spot, spot)
    spot.s = f.rules.wide_shape
    guard = misfit(f, spot, -1)
    look_at(f, spot)
    if weigh(f, spot) < TRY_BESIDE * (f.rules.threshold + guard) or not has_room(f):
        return False
    return try_with(f, spot, guard)


@kernel
def try_drop(f: Frame, k: int) -> bool:
    """Do without a source whose weight is in doubt."""
    source, w = f.sources[k], f.window
    spot = source.spot
    guard = misfit(f, spot, k)
    if 0.5 * spot.w**2 / source.variance.w > 2 * (f.rules.threshold + guard + 3 * f.rules.twin_misfit * spot.w):
        return False
    gather(f, spot, GROUP + 1)
    if w.atoms[0].source != k:  # it shares its position with another, which is tried in its turn
        return False
    goal = open_window(f) + 0.7 * (
        guard + twin_misfit(f, 0)
    )  # less than it took to come in, as the guard moves with the sources
    bequeath(f)
    drop_atom(w, 0)
    if not descend(f, goal):
        return False
    commit(f)
    remove(f, k)
    stir(f, spot)
    return True
