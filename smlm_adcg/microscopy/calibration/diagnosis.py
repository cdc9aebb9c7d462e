"""What is wrong with a movie, each finding with its remedy. A good movie has none."""

from __future__ import annotations

import math

import numpy as np

from ..psf.learnt import LearntPsf
from ..settings import FitSettings
from .findings import Findings
from .misfit import MEASURING_MISFIT
from .pairs import Pairs
from .spot_statistics import FEW

CONSTANT = "Every frame is constant, so there is nothing to find."
INVERTED = (
    "The movie shows dark spots on a bright background, so nothing was fitted. "
    "If it was inverted on export, fit the raw movie, or subtract this one from its largest value."
)
_PAIR_SHARE = 0.02  # of all spots, from which false pairs are worth a warning
_PARTNER_SHARE = 0.12  # pairs per spot
_LENS_STRETCH = 0.19  # stray astigmatism stays below this; a lens for 3D gives 0.2 to 0.35
_USUAL_SIGMA_NM, _USUAL_SIGMA_PX = (55.0, 290.0), (0.5, 3.6)
_MOST_WIDTH_SPREAD = 0.27  # in log width, among the spots in focus
_UNSURE_GAIN = 0.15
_MOST_MISFIT = 1.5 * MEASURING_MISFIT
_SATURATED_SHARE = 0.01


def _close_pairs(found: Findings) -> Pairs:
    return Pairs.within(2.0, found.census, found.spots.sigma_px)


def _lens(found: Findings) -> str | None:
    if not isinstance(psf := found.spots.psf, LearntPsf):
        return None
    along, across = (*psf.mode_spreads, 0.0, 0.0)[:2]
    if not (along > max(_LENS_STRETCH, 2 * across) or _close_pairs(found).form_crosses(_PAIR_SHARE)):
        return None
    return (
        "Some spots are long one way and some the other, as behind a cylindrical lens. Fitted in 2D, they have no z "
        "and some may be split. Measure the PSF with `adcg calibrate psf`, and give it as --psf."
    )


def _pairs(found: Findings) -> str | None:
    pairs = _close_pairs(found)
    share = f"{2 * pairs.found / max(pairs.sources, 1):.0%} of the spots have a partner within two widths"
    remedy = "They may be single spots of an unusual shape: look at `adcg inspect`, and check the optics."
    if pairs.have_a_direction(_PAIR_SHARE):
        angle = math.degrees(np.angle(pairs.resultant)) / 2 % 180
        return f"{share}, mostly along one direction ({angle:.0f}° from x). {remedy}"
    if pairs.are_too_many(_PAIR_SHARE):
        return f"{share}, {pairs.found / max(pairs.expected, 1):.0f} times as many as chance would give. {remedy}"
    if found.census.extra_partners > _PARTNER_SHARE and isinstance(found.spots.psf, LearntPsf):
        return (
            f"About {min(2 * found.census.extra_partners, 1):.0%} of the spots come and go in pairs. "
            "If the PSF has two lobes, like a double helix, measure it with `adcg calibrate psf` and give it as --psf."
        )
    return None


def _still(found: Findings) -> str | None:
    if not found.census.is_still:
        return None
    return (
        "Nothing blinks in this movie: its light is steady, so any rows are beads or structure and not single "
        "molecules. Check the file, --channel and --frames."
    )


def _poor_fit(found: Findings) -> str | None:
    if found.is_hopeless:
        return (
            "Many frames are paved with sources and were given up, so the rows are not to be trusted. The movie is too "
            "dense, or its light is not of single molecules. Look at `adcg inspect`, and try other --frames or --roi."
        )
    if isinstance(found.spots.psf, LearntPsf) or found.sources < FEW or found.spots.misfit < _MOST_MISFIT:
        return None
    return (
        "The spots do not match the measured PSF, or lie too densely to tell. Dim molecules beside bright ones are "
        "therefore left out. Look at `adcg inspect`, and check that the beads were recorded with the same optics."
    )


def _width(found: Findings, size_nm: float | None) -> str | None:
    if not isinstance(found.spots.psf, LearntPsf) or found.sources < FEW:
        return None
    sigma, (low, high) = found.spots.sigma_px * (size_nm or 1.0), _USUAL_SIGMA_NM if size_nm else _USUAL_SIGMA_PX
    if found.spots.psf.widths.spread > _MOST_WIDTH_SPREAD:
        return (
            "The spots have no common width, so many rows may be noise or pieces of a changing background. "
            "Look at `adcg inspect`, filter the table by sigma, or fit only the part with molecules (--frames, --roi)."
        )
    if low <= sigma <= high:
        return None
    cause = "out of focus, or pieces of a changing background" if sigma > high else "hot pixels or camera spikes"
    return (
        f"The spots have a sigma of {sigma:.3g} {'nm' if size_nm else 'pixels'}, where a molecule has {low:g} to "
        f"{high:g}. They may be {cause}. Check --pixel-size and look at `adcg inspect`; if you know it, give --sigma."
    )


def _noise(settings: FitSettings, found: Findings) -> str | None:
    remedy = "For true photon counts, give --offset and --adu-per-photon."
    if found.law.is_noiseless:
        return (
            "The movie has no noise, so the threshold and the uncertainties mean little. Fit the camera's raw frames."
        )
    if settings.given_gain is not None or not found.sources:
        return None
    if found.law.slope_error > _UNSURE_GAIN:
        return f"There are too few frames, or too little contrast in them, to measure the camera's gain. {remedy}"
    return None


def _saturation(found: Findings) -> str | None:
    if found.saturated_share < _SATURATED_SHARE or found.saturated_share * found.sources < 3:
        return None
    return (
        f"{found.saturated_share:.0%} of the spots are saturated. They are fitted on their flanks, less precisely. "
        "Lower the camera's gain or the exposure."
    )


def diagnose(settings: FitSettings, found: Findings, pixel_size_nm: float | None) -> tuple[str, ...]:
    shape = _width(found, pixel_size_nm) or _lens(found) or _pairs(found)
    findings = (
        _still(found),
        shape,
        _poor_fit(found),
        _noise(settings, found),
        _saturation(found),
    )
    return tuple(filter(None, findings))
