"""The camera and the spots of one movie: what the user gave, and the rest as learnt from the movie."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from ...crew import Crew
from ...errors import InputError
from ..camera.counts import Camera, excess_noise, given_gain
from ..psf.spots import Spots, threshold
from ..quantiles import median
from ..sampling import Frames
from ..settings import FitSettings
from .contradictions import contradictions
from .learning import learn, nothing_found
from .tails import light_in_tails

SMALLEST_SIDE = 6


@dataclass(frozen=True)
class Calibration:
    """Everything that `fit_block` needs besides the frames."""

    settings: FitSettings
    camera: Camera
    spots: Spots
    warnings: tuple[str, ...] = ()

    @property
    def sigma_px(self) -> float:
        return self.spots.sigma_px

    @property
    def min_decrease(self) -> float:
        return threshold(self.settings, self.spots)

    @property
    def photons_estimated(self) -> bool:
        return given_gain(self.settings) is None

    @property
    def adu_per_photon(self) -> float:
        return given_gain(self.settings) or self.camera.slope / excess_noise(self.settings)

    @property
    def photons_per_count(self) -> float:
        return self.camera.slope / self.adu_per_photon

    @property
    def offset_adu(self) -> float:
        """Unless it is given, the level at which the noise would vanish: too low by read noise² / slope."""
        if self.settings.camera_maps is not None:
            return median(self.settings.camera_maps.offset_adu)
        given = self.settings.offset_adu
        return -self.camera.intercept / self.camera.slope if given is None else given

    @property
    def dark_level(self) -> float:
        """The level of a pixel that sees no light."""
        return self.offset_adu if self.settings.camera_maps is None else 0.0

    def describe(self) -> dict[str, Any]:
        spots, photons = self.spots, self.photons_per_count
        values = {
            "sigma_px": spots.sigma_px,
            "width_spread": spots.widths.overall_spread,
            "light_in_tails": light_in_tails(spots) / (1 + light_in_tails(spots)),
            "psf_misfit": spots.misfit,
            "noise_slope": self.camera.slope,
            "noise_intercept": self.camera.intercept,
            "offset_adu": self.offset_adu,
            "adu_per_photon": self.adu_per_photon,
            "min_decrease": self.min_decrease,
            "min_decrease_for_bright_sources": min(spots.price, self.min_decrease),
        }
        if math.isfinite(spots.weight_spread):
            values |= {"typical_photons": spots.weight * photons, "photon_spread": spots.weight_spread}
        rounded: dict[str, Any] = {name: float(f"{value:.5g}") for name, value in values.items()}
        return rounded | {"photons_estimated": self.photons_estimated, "bad_pixels": len(self.camera.bad_pixels[0])}


def calibrate(movie: Frames, settings: FitSettings, *, threads: int = 1) -> Calibration:
    """The result depends on the movie and the settings, and not on `threads`."""
    if min(movie.shape) < SMALLEST_SIDE:
        raise InputError(
            f"{getattr(movie, 'name', 'The movie')}: frames of {movie.shape[1]}×{movie.shape[0]} pixels are too small "
            f"to tell a spot from noise. Use at least {SMALLEST_SIDE} pixels a side."
        )
    found = learn(movie, settings, Crew(threads))
    warnings = contradictions(settings, found) if found else ("Every frame is constant, so there is nothing to find.",)
    found = found or nothing_found(settings)
    spots = found.spots
    if settings.sigma_px is not None and settings.psf is None:
        spots = replace(spots, sigma_px=settings.sigma_px)
    if settings.min_decrease is not None:  # a threshold given in nats is the whole rule
        spots = replace(spots, price=math.inf, weight_spread=math.inf)
    return Calibration(settings, found.camera, spots, warnings)
