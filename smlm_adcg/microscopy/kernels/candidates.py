"""From a peak of the score to a source that could have made it."""

from __future__ import annotations

import math

from .jit import kernel
from .layout.fit import Fit, Peak
from .layout.psf import Guess
from .layout.sizes import FLOOR
from .layout.sources import Spot
from .layout.view import View
from .measure import has_room
from .patch import fill_image, lay_patch, look_at_probe, nowhere, patch_bounds, patch_loss, project, widened
from .psf import box_core, whole
from .scan import TRY_BESIDE, locate_peak
from .spots import clear_modes
from .views import mapped, see, set_usual_shares, share_in


@kernel
def look_at(f: Fit, spot: Spot) -> None:
    """Lay each view's patch around a spot, so that it can be weighed."""
    for v in range(f.view_count):
        see(f, v, spot, f.views[v].patch.probe.spot)
        look_at_probe(f.views[v])


@kernel
def weigh(f: Fit, spot: Spot) -> float:
    """Set a new spot's weight by one Newton step on the patches' residuals, and return the decrease promised."""
    pull = power = 0.0
    for v in range(f.view_count):
        view, probe, share = f.views[v], f.views[v].patch.probe, share_in(f, v, spot)
        see(f, v, spot, probe.spot)
        box_core(view.psf, probe, patch_bounds(view))
        fill_image(view, probe)
        its_pull, its_power = project(view.patch, probe)
        pull, power = pull + share * its_pull, power + share * share * its_power
    spot.w = pull / (power + 1e-20)
    return 0.5 * max(pull, 0.0) * spot.w


@kernel
def take_guess(view: View, guess: Guess, x: float, y: float, spot: Spot) -> None:
    """Put a spot where the guess has it, for a peak at a point of the view."""
    spot.x, spot.y = mapped(view.to_sources, x + guess.dx, y + guess.dy)
    spot.s = guess.s


@kernel
def cover_guesses(f: Fit, finder: View, x: float, y: float, spot: Spot) -> None:
    """Lay each view's patch over all that may have made a peak at a point of the view that found it."""
    for v in range(f.view_count):
        view, probe = f.views[v], f.views[v].patch.probe
        bounds = nowhere(view)
        for i in range(finder.psf.guess_count):
            take_guess(finder, finder.psf.guesses[i], x, y, spot)
            see(f, v, spot, probe.spot)
            box_core(view.psf, probe, whole(view))
            bounds = widened(bounds, probe.box)
        lay_patch(view, bounds)
        patch_loss(view)


@kernel
def guess_source(f: Fit, peak: Peak, spot: Spot) -> float:
    """Make a spot the guess for a peak that promises most, and return that decrease."""
    view = f.views[peak.view_index]
    x, y = locate_peak(view, peak.pixel)
    clear_modes(spot)
    set_usual_shares(f, spot)
    cover_guesses(f, view, x, y, spot)
    best, most, weight = 0, -1.0, 0.0
    for i in range(view.psf.guess_count):
        take_guess(view, view.psf.guesses[i], x, y, spot)
        promise = weigh(f, spot)
        if promise > most:
            best, most, weight = i, promise, spot.w
    take_guess(view, view.psf.guesses[best], x, y, spot)
    spot.w = weight
    return most


@kernel
def mask_spike(view: View, at: int, promise: float) -> bool:
    """Leave out a pixel that explains a peak better on its own than a spot does: a hot pixel or a cosmic ray."""
    pearson, worst = view.search.pearson, at
    for row in range(at - view.stride, at + 2 * view.stride, view.stride):
        for other in range(row - 1, row + 2):
            if pearson[other] > pearson[worst]:
                worst = other
    excess = view.data[worst] - view.model[worst]
    if excess <= 0 or view.limit[worst] == -math.inf:
        return False
    if 0.5 * excess**2 / max(view.model[worst], FLOOR) < 1.2 * promise + 2:
        return False
    view.limit[worst] = -math.inf
    return True


@kernel
def propose(f: Fit, peak: Peak) -> float:
    """Make `candidate` of a peak, as the models now stand. Return the decrease it promises."""
    if not has_room(f):
        return 0.0
    promise = guess_source(f, peak, f.candidate)
    if promise > TRY_BESIDE * f.rules.threshold and mask_spike(f.views[peak.view_index], peak.pixel, promise):
        return guess_source(f, peak, f.candidate)
    return promise
