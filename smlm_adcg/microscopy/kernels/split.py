"""Trying a source as a pair. Two close emitters fitted as one leave no peak, since the one has moved between them."""

from __future__ import annotations

import math

from .jit import kernel
from .layout.fit import Fit
from .layout.sources import LOG_WIDTH, ONE_SHAPE, Quality, Source
from .layout.view import View
from .measure import has_room
from .moves import MARGIN, admit
from .objective import shape_penalty, weight_prior
from .psf import plane_of
from .quality import measure_moments
from .spots import clamp, clear_modes
from .views import see, turned
from .window import GROUP, add_atom, gather, open_window


@kernel
def elongation_in(view: View, has_shape: bool, quality: Quality) -> tuple[float, float, float]:
    """The decrease that splitting the probe's spot promises, and how far each half should move in x and y.

    Halves at ±d add ½ w d² ∂²ψ along d. The residual's three second moments give the best d; each has variance
    Σ (∂x∂yψ)² / variance.
    """
    spot, psf = view.patch.probe.spot, view.psf
    xx, yy, xy, variance = measure_moments(view, quality)
    uneven = math.sqrt(0.25 * (xx - yy) ** 2 + xy * xy) + 1e-20
    least = 1.4 * uneven if has_shape else 0.0  # a free shape has taken up the moments' mean
    pull = max(0.5 * (xx + yy) + uneven, least)
    promise, sigma, turn = 0.25 * pull * pull / variance, plane_of(psf, spot).sigma, psf.mode_turn
    # The halves' second moment, as a vector at twice their angle. They also take over what the modes explain.
    scale, of_modes = pull / (variance * max(spot.w, 1e-6) * uneven), 4 * psf.sigma**2
    along = 0.5 * (xx - yy) * scale + of_modes * (spot.e[0] * turn[0] - spot.e[1] * turn[1])
    across = xy * scale + of_modes * (spot.e[0] * turn[1] + spot.e[1] * turn[0])
    moment = math.sqrt(along * along + across * across) + 1e-20
    distance, cosine = clamp(math.sqrt(moment), 0.3 * sigma, 1.3 * sigma), clamp(along / moment, -1.0, 1.0)
    dx, dy = distance * math.sqrt(0.5 + 0.5 * cosine), distance * math.sqrt(0.5 - 0.5 * cosine)
    return promise, dx, dy if across > 0 else -dy


@kernel
def elongation(f: Fit, source: Source) -> tuple[float, float, float]:
    """What all views promise together, and the halves' offset by the one that promises most."""
    promise, most, dx, dy = 0.0, -1.0, 0.0, 0.0
    for v in range(f.view_count - 1, -1, -1):  # the first view comes last, as its moments are the ones to keep
        view = f.views[v]
        see(f, v, source.spot, view.patch.probe.spot)
        its_promise, its_dx, its_dy = elongation_in(view, f.unknowns.shape != ONE_SHAPE, source.quality)
        promise += its_promise
        if its_promise > most:
            most = its_promise
            dx, dy = turned(view.to_sources, its_dx, its_dy)
    return promise, dx, dy


@kernel
def chance(log_odds: float) -> float:
    """The probability of a move that is turned down, which is at most a half."""
    against = 1 - min(log_odds, 0.0) / 64
    for _ in range(6):
        against *= against
    return 1 / (1 + against)


@kernel
def try_split(f: Fit, k: int) -> bool:
    rules, w, source = f.rules, f.window, f.measure.sources[k]
    spot = source.spot
    promise, dx, dy = elongation(f, source)
    extra = rules.misfit * spot.w
    cost = rules.price + extra + 2 * weight_prior(rules, 0.5 * spot.w)[0] - weight_prior(rules, spot.w)[0]
    source.doubt = chance(promise - cost - rules.twin_misfit * spot.w) * 0.5 * (dx * dx + dy * dy)
    if f.unknowns.shape == LOG_WIDTH and spot.s > 0:  # a pair may hide in a spot that is wide or stretched
        promise += 2 * shape_penalty(f, spot)
    gather(f, spot, GROUP)
    if (1.5 + 0.5 * (w.count - 1)) * promise < min(cost, rules.threshold + extra) or not has_room(f):
        return False
    goal = open_window(f) - extra - MARGIN
    first, second = w.atoms[0].spot, w.atoms[w.count].spot
    first.w *= 0.5
    clear_modes(first)
    if f.unknowns.shape == LOG_WIDTH and first.s > 0:
        first.s *= 0.3
    add_atom(w, first)
    first.x, first.y, second.x, second.y = first.x + dx, first.y + dy, first.x - dx, first.y - dy
    return admit(f, goal)
