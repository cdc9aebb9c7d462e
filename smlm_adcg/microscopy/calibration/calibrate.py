"""The camera and the spots of one movie: what the user gave, and the rest as learnt from the movie."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

from threadpoolctl import threadpool_limits

from ...errors import InputError
from ..camera.counts import Camera
from ..phases import Phases
from ..psf.learnt import LearntPsf
from ..quantiles import sampled_median
from ..sampling import Frames
from ..settings import FitSettings
from ..spots import Spots, price, threshold
from .contradictions import contradictions
from .diagnosis import CONSTANT, INVERTED, diagnose
from .inversion import is_inverted
from .kinetics import Kinetics, estimate_kinetics
from .learning import learn, nothing_found
from .survey import Survey

SMALLEST_SIDE = 6


@dataclass(frozen=True)
class Calibration:
    """Everything that `fit_block` needs besides the frames."""

    settings: FitSettings
    camera: Camera
    spots: Spots
    warnings: tuple[str, ...] = ()
    kinetics: Kinetics = field(default_factory=Kinetics)
    phases: Phases = field(default_factory=Phases)
    is_void: bool = False  # the movie holds nothing that could be fitted

    @property
    def sigma_px(self) -> float:
        return self.spots.sigma_px

    @property
    def min_decrease(self) -> float:
        return threshold(self.settings, self.spots)

    @property
    def photons_estimated(self) -> bool:
        return self.settings.given_gain is None

    @property
    def adu_per_photon(self) -> float:
        return self.settings.given_gain or self.camera.slope / self.settings.excess_noise

    @property
    def photons_per_count(self) -> float:
        return self.camera.slope / self.adu_per_photon

    @property
    def offset_adu(self) -> float:
        """Unless it is given, the level at which the noise would vanish: too low by read noise² / slope."""
        if self.settings.camera_maps is not None:
            return sampled_median(self.settings.camera_maps.offset_adu)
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
            **spots.psf.describe(),
            "psf_misfit": spots.whole_misfit,
            "noise_slope": self.camera.slope,
            "noise_intercept": self.camera.intercept,
            "offset_adu": self.offset_adu,
            "adu_per_photon": self.adu_per_photon,
            "min_decrease": self.min_decrease,
            "min_decrease_for_bright_sources": price(self.settings, spots),
            **self.kinetics.describe(),
        }
        if math.isfinite(spots.weight_spread):
            values |= {"typical_photons": spots.weight * photons, "photon_spread": spots.weight_spread}
        rounded: dict[str, Any] = {name: float(f"{value:.5g}") for name, value in values.items()}
        if self.phases.period > 1:
            rounded |= {"period": self.phases.period, "kinds_of_frames": [kind + 1 for kind in self.phases.kinds]}
        return rounded | {"photons_estimated": self.photons_estimated, "bad_pixels": len(self.camera.bad_pixels[0])}


def calibrate(
    movie: Frames, settings: FitSettings, pixel_size_nm: float | None = None, *, threads: int = 1
) -> Calibration:
    """The result depends on the movie and the settings, and not on `threads`. The pixel size only informs warnings."""
    if min(movie.shape) < SMALLEST_SIDE:
        raise InputError(
            f"{getattr(movie, 'name', 'The movie')}: frames of {movie.shape[1]}×{movie.shape[0]} pixels are too small "
            f"to tell a spot from noise. Use at least {SMALLEST_SIDE} pixels a side."
        )
    # BLAS rounds differently on other numbers of threads.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads, "adcg") as pool:
        calibration = _calibrate(movie, settings, pixel_size_nm, Survey(movie, pool.map if threads > 1 else map))
        calibration.spots.psf.table  # noqa: B018 (made here, and sent to the workers as it is)
    return calibration


def _calibrate(movie: Frames, settings: FitSettings, pixel_size_nm: float | None, survey: Survey) -> Calibration:
    if not survey.clips or all(is_inverted(clip.frames) for clip in survey.clips):
        found = nothing_found(settings)
        return Calibration(settings, found.camera, found.spots, (INVERTED if survey.clips else CONSTANT,), is_void=True)
    found = learn(movie, settings, survey)
    warnings = (
        *contradictions(settings, found),
        *diagnose(settings, found, pixel_size_nm),
    )
    spots = found.spots
    if settings.sigma_px is not None and isinstance(spots.psf, LearntPsf):
        spots = replace(spots, psf=replace(spots.psf, sigma_px=settings.sigma_px))
    if settings.min_decrease is not None:  # a threshold given in nats is the whole rule
        spots = replace(spots, price=math.inf, weight_spread=math.inf)
    kinetics = estimate_kinetics(found.census.rows, spots.sigma_px)
    return Calibration(settings, found.camera, spots, warnings, kinetics, survey.phases)
