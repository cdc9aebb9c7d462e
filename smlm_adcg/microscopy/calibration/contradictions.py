"""Warnings for given values that the movie contradicts. The given value is used all the same."""

from __future__ import annotations

import math

from ..camera.counts import mean_read_variance
from ..camera.noise import TOLERANCE, NoiseLaw
from ..psf.learnt import LearntPsf
from ..settings import FitSettings
from .findings import Findings
from .spot_statistics import FEW


def _gain(settings: FitSettings, law: NoiseLaw) -> str | None:
    gain, measured = settings.given_gain, law.slope / settings.excess_noise
    if gain is None or not law.contradicts(gain * settings.excess_noise):
        return None
    hint = ""
    if not settings.emccd and abs(math.log(2 * gain / measured)) < TOLERANCE:
        hint = " If the camera is an EMCCD, add --emccd."
    elif abs(math.log(gain * measured)) < TOLERANCE:
        hint = " The given value looks inverted: it must be ADU per photon, not photons per ADU."
    return f"Using the given {gain:.4g} ADU per photon, but the movie's noise says {measured:.3g}.{hint}"


def _offset(settings: FitSettings, law: NoiseLaw) -> str | None:
    """The offset lies above the level at which the noise would vanish, and below the movie's own level."""
    if settings.offset_adu is None or settings.camera_maps is not None:
        return None
    given = f"Using the given offset of {settings.offset_adu:.4g} ADU"
    if settings.offset_adu > law.darkest + 2 * math.sqrt(law.variance):
        return f"{given}, but parts of the movie are darker than that: about {law.darkest:.0f} ADU."
    lowest = -law.intercept / law.slope
    if not law.is_noiseless and settings.offset_adu < lowest - (TOLERANCE + 3 * law.slope_error) * (law.level - lowest):
        return f"{given}, but the movie's noise says about {lowest:.0f} or more."
    return None


def _maps(settings: FitSettings, law: NoiseLaw) -> str | None:
    """Light that the maps' offsets imply must show as noise."""
    gain = settings.given_gain
    if settings.camera_maps is None or gain is None:
        return None
    expected = mean_read_variance(settings.camera_maps) + gain * settings.excess_noise * max(law.level, 0.0)
    if abs(math.log(law.variance / expected)) <= TOLERANCE:
        return None
    return (
        f"The camera maps predict a noise variance of {expected:.3g} ADU², but the movie has {law.variance:.3g}. "
        "Photon and background counts may be off: measure the maps in the same camera mode."
    )


def _width(settings: FitSettings, found: Findings) -> str | None:
    if not isinstance(found.spots.psf, LearntPsf):
        return None
    measured = found.spots.sigma_px
    if settings.sigma_px is None:
        few = f"There were too few spots ({found.sources}) to measure their width well. If you know it, give --sigma."
        if not found.sources:
            return "Calibration found no spots, so the width and the camera values shown are only placeholders."
        return few if found.sources < FEW else None
    if found.sources < FEW or abs(math.log(settings.sigma_px / measured)) <= TOLERANCE / 2:
        return None
    return (
        f"Using the given width of {settings.sigma_px:.3g} pixels, but the movie's spots measure {measured:.3g}. "
        "Sigma is a standard deviation: the FWHM divided by 2.355."
    )


def _correlation(found: Findings) -> str | None:
    if found.correlation < 2.5:
        return None
    return (
        f"The noise is correlated between pixels, with {found.correlation:.1f} times the variance expected at a "
        "spot's scale. That is allowed for, but if the movie was registered or denoised, fit the raw one instead."
    )


def contradictions(settings: FitSettings, found: Findings) -> tuple[str, ...]:
    camera = _gain(settings, found.law) or _maps(settings, found.law)
    return tuple(filter(None, (camera, _offset(settings, found.law), _width(settings, found), _correlation(found))))
