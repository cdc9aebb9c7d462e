"""What a source pays beside a brighter one: the nats that it could gain merely from the PSF's error."""

from __future__ import annotations

from .jit import kernel
from .layout.fit import Fit
from .layout.sources import Spot
from .measure import find_near
from .psf import plane_of
from .spots import squared_distance
from .views import first_psf

TWINS = 2.6  # widths
NOBODY = -1  # in place of a source's index


@kernel
def surcharge(f: Fit, spot: Spot, itself: int) -> float:
    measure, psf, worst = f.measure, first_psf(f), 0.0
    links = 3 if f.rules.misfit > 1e-3 else 2
    for i in range(find_near(measure, spot.x, spot.y, links * psf.link)):
        other = measure.sources[measure.near[i]].spot
        if measure.near[i] != itself and other.w >= spot.w:
            apart = squared_distance(other, spot.x, spot.y) / plane_of(psf, other).link ** 2
            worst = max(worst, (other.w + spot.w) / (1 + apart * apart))
    return f.rules.misfit * worst


@kernel
def twin_surcharge(f: Fit, k: int) -> float:
    """What one of the window's atoms could gain merely as half of a stretched spot."""
    w, spot, worst = f.window, f.window.atoms[k].spot, 0.0
    for i in range(w.count):
        if i != k:
            other = w.atoms[i].spot
            apart = (squared_distance(other, spot.x, spot.y) / (TWINS * first_psf(f).sigma) ** 2) ** 2
            worst = max(worst, (spot.w + other.w) / (1 + apart * apart * apart))
    return f.rules.twin_misfit * worst
