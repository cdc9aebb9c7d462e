"""What a user may say about the camera, the optics and the fit. `None` means: estimate it from the movie."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ..errors import InputError
from .camera.counts import mean_gain
from .camera.maps import CameraMaps
from .psf.files import MeasuredPsf

LOSSES = ("poisson", "squared")
ADCG_METHODS = ("adcg", "cgm", "gf")
BASELINE_METHODS = ("grid", "quickpalm", "cog")
METHODS = ADCG_METHODS + BASELINE_METHODS
SIGMA_RANGE_PX = (0.4, 5.0)


@dataclass(frozen=True)
class FitSettings:
    """Lengths are in camera pixels. `camera_maps` is already cut to the frames that are fitted."""

    sigma_px: float | None = None
    offset_adu: float | None = None
    adu_per_photon: float | None = None
    emccd: bool = False
    loss: str = "poisson"
    method: str = "adcg"
    false_spots_per_megapixel: float = 0.5
    min_decrease: float | None = None  # nats; replaces the threshold that follows from the false-spot rate
    camera_maps: CameraMaps | None = None
    psf: MeasuredPsf | None = None
    blinks: bool = field(default=False, metadata={"unsaid_by_default": True})

    @property
    def excess_noise(self) -> float:
        """An EMCCD's multiplication doubles the variance of the light."""
        return 2.0 if self.emccd else 1.0

    @property
    def given_gain(self) -> float | None:
        maps = self.camera_maps
        return self.adu_per_photon or (mean_gain(maps) if maps is not None and maps.gain is not None else None)

    def __post_init__(self) -> None:
        for name, choices in (("loss", LOSSES), ("method", METHODS)):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}. Use one of: {', '.join(choices)}.")
        for name in ("adu_per_photon", "false_spots_per_megapixel", "min_decrease"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} is {value}. Give a positive number, or leave it out.")
        if self.offset_adu is not None and not math.isfinite(self.offset_adu):
            raise InputError(f"The offset is {self.offset_adu}. Give the camera's dark level in ADU, or leave it out.")
        low, high = SIGMA_RANGE_PX
        if self.sigma_px is not None and not low <= self.sigma_px <= high:
            raise InputError(
                f"sigma comes to {self.sigma_px:.3g} pixels, outside {low} to {high}. "
                "Give the PSF's standard deviation in nm and check the pixel size, or leave sigma out."
            )
        if self.blinks and self.method != "adcg":
            raise InputError(
                f"The method {self.method} fits single frames only. Leave out --blinks, or use --method adcg."
            )
        if self.psf is not None and self.method in BASELINE_METHODS:
            raise InputError(f"The method {self.method} is 2D only. Leave out --psf, or use --method adcg.")
