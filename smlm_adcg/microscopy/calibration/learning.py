"""The loop that learns a movie's noise and spots: fit a few clips, re-estimate everything from the fit, repeat."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..camera import correlation
from ..camera.bad_pixels import find_bad_pixels
from ..camera.counts import Camera
from ..camera.noise import NoiseLaw
from ..sampling import Frames
from ..settings import FitSettings
from . import spot_learning
from .census import NOBODY, take_census
from .findings import Findings
from .survey import Survey

_LEAST_COUNT = 2.0  # in the dark, noise is far from Poisson's, and the least error of the background would count
_MAX_PASSES = 8


def _with_noise(camera: Camera, law: NoiseLaw, settings: FitSettings) -> Camera:
    """A given gain is the slope, unless the movie rules that out: then it only scales the photons."""
    gain, offset = settings.given_gain, settings.offset_adu
    given = None if gain is None else gain * settings.excess_noise
    slope = law.slope if given is None or law.contradicts(given) else given
    intercept = law.variance - slope * law.level
    if law.is_noiseless and given is not None and offset is not None and settings.camera_maps is None:
        intercept = max(intercept, -slope * offset)  # a computed image is weighted as the camera would have it
    darkest = (law.darkest + intercept / slope) / slope
    return replace(
        camera, slope=slope, intercept=intercept, lift=float(np.clip(_LEAST_COUNT - darkest, 0.0, _LEAST_COUNT))
    )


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


def learn(movie: Frames, settings: FitSettings, survey: Survey) -> Findings:
    camera, spots = Camera(1.0, 0.0, settings.camera_maps), spot_learning.first_spots(settings)
    noise, least = _Noise(survey.noise(camera), survey.correlation(camera)), spot_learning.LeastMisfits()
    camera = _with_noise(camera, noise.law, settings)
    survey.grow(camera, spots)
    camera = replace(camera, bad_pixels=find_bad_pixels(movie, camera))
    for done in range(_MAX_PASSES):
        old_slope, old, census = camera.slope, spots, take_census(survey.fits, spots.sigma_px)
        noise.update(survey, camera, is_first=done == 0)
        camera = _with_noise(camera, noise.law, settings)
        if done:
            least = least.after(census, old)
        spots = spot_learning.next_spots(old, census, survey.residuals, least)
        is_settled = spot_learning.is_settled(old, spots) and not noise.is_moving
        if math.isfinite(spots.weight_spread):
            spots = replace(spots, weight=spots.weight * old_slope / camera.slope)
        if is_settled or done == _MAX_PASSES - 1 or (done > 1 and survey.is_hopeless):
            break
        spots = spot_learning.for_measuring(spots)
        is_far = abs(math.log(spots.sigma_px / old.sigma_px)) > 0.35 or abs(math.log(camera.slope / old_slope)) > 0.7
        if done == 0:
            survey.trim()
        survey.refit(camera, spots, afresh=is_far or done == 0)  # only now is it known what a bead looks like
    spots = spot_learning.for_fitting(spots, old, census, survey.residuals)
    return Findings(
        camera,
        spots,
        noise.law,
        census,
        noise.correlation,
        survey.residual(),
        survey.saturated_share(),
        survey.is_hopeless,
    )


def nothing_found(settings: FitSettings) -> Findings:
    law = NoiseLaw(1.0, 0.0, 1.0, math.inf)
    camera = _with_noise(Camera(1.0, 0.0, settings.camera_maps), law, settings)
    return Findings(camera, spot_learning.first_spots(settings), law, NOBODY)
