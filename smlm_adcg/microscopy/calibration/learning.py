"""The loop that learns a movie's noise and spots: fit a few clips, re-estimate everything from the fit, repeat."""

from __future__ import annotations

import math
from dataclasses import replace

from ..camera.bad_pixels import find_bad_pixels
from ..camera.counts import Camera
from ..camera.noise import NoiseLaw
from ..sampling import Frames
from ..settings import FitSettings
from . import spot_learning
from .census import NOBODY, take_census
from .findings import Findings
from .misfit import MEASURING_MISFIT, estimate_misfit
from .spot_learning import LeastMisfits
from .survey import Survey

_MAX_PASSES = 8
_SETTLED_NOISE = 0.15  # in log slope


def _with_noise(camera: Camera, law: NoiseLaw, settings: FitSettings) -> Camera:
    """A given gain is the slope, unless the movie rules that out: then it only scales the photons."""
    gain, offset = settings.given_gain, settings.offset_adu
    given = None if gain is None else gain * settings.excess_noise
    slope = law.slope if given is None or law.contradicts(given) else given
    intercept = law.variance - slope * law.level
    if law.is_noiseless and given is not None and offset is not None and settings.camera_maps is None:
        intercept = max(intercept, -slope * offset)  # a computed image is weighted as the camera would have it
    return replace(camera, slope=slope, intercept=intercept)


class _Noise:
    """The law of the finest noise, and the factor from that to a spot's scale."""

    def __init__(self, survey: Survey, camera: Camera) -> None:
        self._finest = survey.noise(camera)
        self.correlation = 1.0 if self._finest.is_noiseless else survey.correlation(camera)

    @property
    def law(self) -> NoiseLaw:
        return self._finest.scaled(self.correlation)

    def update(self, survey: Survey, camera: Camera) -> None:
        """From the residuals of the latest fit."""
        if (law := survey.noise(camera)).slope_error < 3 * self._finest.slope_error:
            self._finest = law
        self.correlation = 1.0 if self._finest.is_noiseless else survey.correlation(camera)


def learn(movie: Frames, settings: FitSettings, survey: Survey) -> Findings:
    camera, spots = Camera(1.0, 0.0, settings.camera_maps), spot_learning.first_spots(settings)
    noise, least = _Noise(survey, camera), LeastMisfits(MEASURING_MISFIT if settings.psf else 0.0)
    camera = _with_noise(camera, noise.law, settings)
    survey.grow(camera, spots)
    camera = replace(camera, bad_pixels=find_bad_pixels(movie, camera))
    for done in range(_MAX_PASSES):
        old_slope, old, census = camera.slope, spots, take_census(survey.fits, spots.sigma_px)
        noise.update(survey, camera)
        camera = _with_noise(camera, noise.law, settings)
        spots = spot_learning.next_spots(old, census, survey.residuals)
        if settings.psf and done == 1:  # the first fit that is no rough one
            least = LeastMisfits(estimate_misfit(census.rows, spots.psf, survey.residual() ** 2))
        if done >= _MAX_PASSES // 2 or (done and spot_learning.has_its_shape(old, spots)):  # before, the PSF is rough
            least = least.after(census, old)
        spots = least.applied_to(spots)
        noise_change = abs(math.log(camera.slope / old_slope))
        is_settled = done > 0 and spot_learning.is_settled(old, spots) and noise_change < _SETTLED_NOISE
        if math.isfinite(spots.weight_spread):
            spots = replace(spots, weight=spots.weight * old_slope / camera.slope)
        if is_settled or done == _MAX_PASSES - 1 or (done > 1 and survey.is_hopeless):
            break
        spots = spot_learning.for_measuring(spots)
        is_far = abs(math.log(spots.sigma_px / old.sigma_px)) > 0.35 or noise_change > 0.7
        if done == 0:
            survey.trim()
        survey.refit(camera, spots, afresh=is_far or done == 0)  # only now is it known what a bead looks like
    spots = spot_learning.for_fitting(spots, old, census, survey.residuals)
    return Findings(camera, spots, noise.law, census, noise.correlation, survey.saturated_share(), survey.is_hopeless)


def nothing_found(settings: FitSettings) -> Findings:
    law = NoiseLaw(1.0, 0.0, 1.0, math.inf)
    camera = _with_noise(Camera(1.0, 0.0, settings.camera_maps), law, settings)
    return Findings(camera, spot_learning.first_spots(settings), law, NOBODY)
