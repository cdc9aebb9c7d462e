"""One step of learning what a movie's spots look like, from the latest fit of its clips."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..psf.depth import DepthPsf
from ..psf.learnt import LearntPsf
from ..psf.widths import WidthPrior
from ..settings import SIGMA_RANGE_PX, FitSettings
from ..spots import LEAST_MISFIT, Spots
from . import spot_statistics as statistics
from . import width_statistics as widths
from .census import Census
from .departure import Residuals, refine_departure
from .misfit import MEASURING_MISFIT
from .pairs import Pairs
from .stretch import estimate_stretch
from .wander import estimate_wander

_FIRST_SIGMA_PX = 1.4  # midway, by ratio, between 0.7 and 3
_FIRST_STRETCH = 0.1
# Misfits, in nats per count.
_FIRST_MISFIT = 0.03  # more than a whole Airy pattern's, since nothing is known of the PSF yet
_FOR_TWINS = 2.0  # per e⁴: what a pair explains of a spot that motion has stretched, and the modes do not
_MOST_FOR_TWINS = 0.008  # what spots about 10% out of round cost; true pairs a width apart gain more
_MOST_FOR_SATELLITES = 0.016


def first_spots(settings: FitSettings) -> Spots:
    """The one place that chooses the kind of PSF. Only one that is learnt from the movie changes from here on."""
    if settings.psf is not None:
        return Spots(DepthPsf(settings.psf), MEASURING_MISFIT)
    psf = LearntPsf(settings.sigma_px or _FIRST_SIGMA_PX, WidthPrior(0.4), mode_spreads=(_FIRST_STRETCH,) * 2)
    return Spots(psf, _FIRST_MISFIT)


def _next_shape(psf: LearntPsf, census: Census, residuals: Residuals) -> Spots:
    rows, crowding = census.rows, census.crowding
    sigma_px, prior = widths.estimate_widths(rows, psf, crowding.density)
    departure, unsure = refine_departure(rows, residuals, psf, crowding)
    spreads, angle, largest = estimate_stretch(rows, psf, crowding)
    psf = LearntPsf(float(np.clip(sigma_px, *SIGMA_RANGE_PX)), prior, departure, spreads, angle)
    # Astigmatism stretches along one line. Motion stretches any way, just as a pair does.
    any_way = spreads[1] / spreads[0] if len(spreads) == 2 else 0.0
    return Spots(psf, unsure, _FOR_TWINS * any_way * largest**4)


class LeastMisfits(NamedTuple):
    """What false neighbours have called for. They only ever rise, and to a limit, so they cannot swing."""

    misfit: float = 0.0
    twin_misfit: float = 0.0

    def after(self, census: Census, fitted: Spots) -> LeastMisfits:
        """Neighbours beyond chance call for twice the misfit under which they were fitted."""
        misfit, twin_misfit = self
        twins, close = (Pairs.within(reach, census, fitted.sigma_px) for reach in (1.2, 2.4))
        if census.extra_satellites > 0:
            misfit = max(misfit, min(2 * fitted.misfit, _MOST_FOR_SATELLITES))
        if twins.are_too_many(0.003) or close.are_too_many(0.005) or close.have_a_direction(0.0):
            twin_misfit = max(twin_misfit, min(2 * fitted.whole_misfit, _MOST_FOR_TWINS))
        return LeastMisfits(misfit, twin_misfit)

    def applied_to(self, spots: Spots) -> Spots:
        return replace(
            spots, misfit=max(spots.misfit, self.misfit), twin_misfit=max(spots.twin_misfit, self.twin_misfit)
        )


def next_spots(old: Spots, census: Census, residuals: Residuals) -> Spots:
    rows, crowding = census.rows, census.crowding.density
    new = _next_shape(old.psf, census, residuals) if isinstance(old.psf, LearntPsf) else Spots(old.psf, 0.0)
    misfit = LEAST_MISFIT + max(new.misfit, new.psf.known_misfit)
    new = replace(old, psf=new.psf, misfit=misfit, twin_misfit=new.twin_misfit)
    if len(rows) < statistics.FEW:
        return new
    crowding *= (new.sigma_px / old.sigma_px) ** 2
    weight, weight_spread = statistics.estimate_brightness(rows, crowding)
    # A site that holds one molecule after another, but never two at once, only looks crowded over time.
    price = statistics.price(min(crowding, 2 * census.density_in_frames))
    return replace(new, weight=weight, weight_spread=weight_spread, price=price)


def _with_widths(spots: Spots, choose: Callable[[WidthPrior], WidthPrior]) -> Spots:
    if not isinstance(psf := spots.psf, LearntPsf):
        return spots
    prior = choose(psf.widths)
    if psf.mode_spreads:  # modes need a free width
        prior = replace(prior, spread=max(prior.spread, 0.02))
    return replace(spots, psf=replace(psf, widths=prior))


def for_measuring(spots: Spots) -> Spots:
    return _with_widths(spots, widths.for_measuring)


def for_fitting(spots: Spots, fitted: Spots, census: Census, residuals: Residuals) -> Spots:
    """`fitted` are the spots under which the census was taken."""
    spots = _with_widths(spots, widths.for_fitting)
    if isinstance(spots.psf, LearntPsf) and isinstance(fitted.psf, LearntPsf) and not census.is_still:
        return replace(spots, psf=replace(spots.psf, wander=estimate_wander(census, residuals, fitted.psf)))
    return spots


def _are_close(before: float, after: float, limit: float) -> bool:
    return abs(math.log(after / before)) < limit


def has_its_shape(old: Spots, new: Spots) -> bool:
    return _are_close(old.sigma_px, new.sigma_px, 0.008) and _are_close(old.psf.light, new.psf.light, 0.015)


def is_settled(old: Spots, new: Spots) -> bool:
    if for_measuring(new).psf.shape_spread < 0.8 * old.psf.shape_spread:
        return False
    has_its_price = _are_close(old.weight, new.weight, 0.05) and _are_close(old.whole_misfit, new.whole_misfit, 0.3)
    return has_its_shape(old, new) and has_its_price
