"""The loop that learns a movie's noise and spots: fit a few clips, re-estimate everything from the fit, repeat."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...crew import Crew
from ..camera import correlation
from ..camera.bad_pixels import find_bad_pixels
from ..camera.counts import Camera, excess_noise, given_gain
from ..camera.noise import NoiseLaw
from ..psf.spots import LEAST_MISFIT, Spots, WidthPrior, shape_table
from ..sampling import Frames
from ..settings import SIGMA_RANGE_PX, FitSettings
from . import spot_statistics as statistics
from . import widths
from .survey import Survey
from .tails import refine_tails, tails_of_beads

_FIRST_SIGMA_PX = 1.4  # midway, by ratio, between 0.7 and 3
_FIRST_MISFIT = 0.03  # more than a whole Airy pattern's, since nothing is known of the PSF yet
_MOST_ROUNDNESS_MISFIT = 0.006  # what spots about 8% longer than wide cost; pairs a width apart gain more
_MAX_PASSES = 10


@dataclass(frozen=True)
class Findings:
    camera: Camera
    spots: Spots
    law: NoiseLaw  # as measured, whatever was given
    sources: int
    correlation: float = 1.0  # the factor by which the law was raised for noise that is not white


def _with_noise(camera: Camera, law: NoiseLaw, settings: FitSettings) -> Camera:
    """A given gain is the slope, unless the movie rules that out: then it only scales the photons."""
    gain, offset = given_gain(settings), settings.offset_adu
    given = None if gain is None else gain * excess_noise(settings)
    slope = law.slope if given is None or law.contradicts(given) else given
    intercept = law.variance - slope * law.level
    if law.is_noiseless and given is not None and offset is not None and settings.camera_maps is None:
        intercept = max(intercept, -slope * offset)  # a computed image is weighted as the camera would have it
    return replace(camera, slope=slope, intercept=intercept)


def _first_spots(settings: FitSettings) -> Spots:
    if settings.psf is None:
        return Spots(settings.sigma_px or _FIRST_SIGMA_PX, WidthPrior(0.4), misfit=_FIRST_MISFIT)
    table = shape_table(Spots(1.0), settings)
    sigma_px = float(np.min(table.across[:, 0] + table.down[:, 0])) / 2
    return Spots(sigma_px, tails=tails_of_beads(settings.psf), misfit=_FIRST_MISFIT)


def _next_spots(survey: Survey, spots: Spots, settings: FitSettings, least_misfit: float) -> Spots:
    """The spots as the latest fit shows them."""
    rows = statistics.without_satellites(survey.rows(), spots.sigma_px)
    if settings.psf is None:
        sigma_px, prior = widths.estimate_widths(rows, spots, statistics.estimate_crowding(rows, spots.sigma_px))
        spots = refine_tails(rows, survey.residuals, spots)
        spots = replace(spots, sigma_px=float(np.clip(sigma_px, *SIGMA_RANGE_PX)), widths=prior)
    else:
        spots = replace(spots, misfit=LEAST_MISFIT + settings.psf.misfit)
    spots = replace(spots, misfit=max(spots.misfit, least_misfit))
    if len(rows) < statistics.FEW:
        return spots
    crowding = statistics.estimate_crowding(rows, spots.sigma_px)
    weight, weight_spread = statistics.estimate_brightness(rows, crowding)
    if spots.misfit < _MOST_ROUNDNESS_MISFIT and statistics.has_too_many_twins(rows, spots.sigma_px, crowding):
        spots = replace(spots, misfit=min(4 * spots.misfit, _MOST_ROUNDNESS_MISFIT), is_lopsided=True)
    return replace(spots, weight=weight, weight_spread=weight_spread, price=statistics.price(crowding))


def _is_settled(old: Spots, new: Spots) -> bool:
    pairs = ((old.sigma_px, new.sigma_px, 0.005), (old.weight, new.weight, 0.05), (old.misfit, new.misfit, 0.3))
    narrowing = widths.for_measuring(new.widths).spread < 0.8 * old.widths.spread
    return not narrowing and all(abs(math.log(after / before)) < limit for before, after, limit in pairs)


class _Noise:
    """The noise law as it stands, and whether its last estimate changed it much."""

    def __init__(self, white: NoiseLaw, measured_correlation: float) -> None:
        self._white = white
        self.correlation = correlation.updated(1.0, measured_correlation)
        self.is_moving = self._white.slope_error > 0.05 or self.correlation > 1

    @property
    def law(self) -> NoiseLaw:
        return self._white.scaled(self.correlation)

    def update(self, survey: Survey, camera: Camera, *, is_first: bool) -> None:
        old, factor = self.law, self.correlation
        if is_first or self.is_moving or factor > 1:
            factor = correlation.updated(factor, survey.correlation(camera))
        if not is_first or self.is_moving:  # the first fit is too rough to better a good law
            better = survey.noise(camera)
            if better.slope_error < 3 * self._white.slope_error:
                if factor > 1:  # it was measured against the old law
                    factor = max(factor * self._white.at(better.level) / better.variance, 1.0)
                self._white = better
        self.correlation = factor
        self.is_moving = abs(math.log(self.law.slope / old.slope)) > max(0.1, 3 * min(old.slope_error, 0.1))


def learn(movie: Frames, settings: FitSettings, crew: Crew) -> Findings | None:
    """None if no frame holds a signal."""
    survey = Survey(movie, settings, crew)
    if not survey.clips:
        return None
    camera, spots = Camera(1.0, 0.0, settings.camera_maps), _first_spots(settings)
    noise = _Noise(*crew.run(partial(survey.noise, camera), partial(survey.correlation, camera)))
    camera = _with_noise(camera, noise.law, settings)
    survey.grow(camera, spots)

    def next_camera(camera: Camera, *, is_first: bool) -> Camera:
        if is_first:
            camera = replace(camera, bad_pixels=find_bad_pixels(movie, camera, crew))
        noise.update(survey, camera, is_first=is_first)
        return _with_noise(camera, noise.law, settings)

    for done in range(_MAX_PASSES):
        old_slope, old = camera.slope, spots
        camera, spots = crew.run(
            partial(next_camera, camera, is_first=done == 0),
            partial(_next_spots, survey, old, settings, old.misfit * old.is_lopsided),
        )
        is_settled = _is_settled(old, spots) and not noise.is_moving
        if math.isfinite(spots.weight_spread):
            spots = replace(spots, weight=spots.weight * old_slope / camera.slope)
        if is_settled or done == _MAX_PASSES - 1:
            break
        if settings.psf is None:
            spots = replace(spots, widths=widths.for_measuring(spots.widths))
        is_far = abs(math.log(spots.sigma_px / old.sigma_px)) > 0.35 or abs(math.log(camera.slope / old_slope)) > 0.7
        survey.refit(camera, spots, afresh=is_far)
    spots = replace(spots, widths=widths.for_fitting(spots.widths))
    return Findings(camera, spots, noise.law, len(survey.rows()), noise.correlation)


def nothing_found(settings: FitSettings) -> Findings:
    law = NoiseLaw(1.0, 0.0, 1.0, math.inf)
    camera = _with_noise(Camera(1.0, 0.0, settings.camera_maps), law, settings)
    return Findings(camera, Spots(_first_spots(settings).sigma_px), law, 0)
