"""What a user may say about each step. Flags, a config's `steps:` and the Python functions all build these."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from .ranges import Range

RENDER_METHODS = ("gaussian", "histogram")
PICTURE_FORMATS = {".png": "png", ".tif": "tif", ".tiff": "tif"}
VIEWS = ("xy", "xz", "yz")
SCALE_BAR_PLACES = ("bottom-right", "bottom-left", "top-right", "top-left", "none")
CHANNEL_MODELS = ("auto", "affine", "polynomial")
CHANGE_THE_TABLE = ("filter", "drift", "register", "link")


class Step(NamedTuple):
    name: str
    settings: Any  # one of the classes below


def _check_lengths(settings: object, *names: str) -> None:
    for name in names:
        value = getattr(settings, name)
        if value is not None and not 1e-3 <= value <= 1e9:
            raise InputError(f"{name} is {value}. Give a positive length in nm, or leave it out.")


@dataclass(frozen=True)
class FilterSettings:
    ranges: tuple[Range, ...] = ()
    no_beads: bool = False
    mask: Path | None = None
    drawn_on: Path | None = None  # the movie or rendered picture whose pixels the mask is in

    def __post_init__(self) -> None:
        if self.drawn_on and not self.mask:
            raise InputError("An image is named that the mask was drawn on, but no mask. Give the mask too.")


@dataclass(frozen=True)
class RegisterSettings:
    transform: Path


@dataclass(frozen=True)
class DriftSettings:
    search_nm: float | None = None  # how far one part of the movie may lie from the next
    beads: bool | None = None  # follow only beads, or leave them out; None: where they do better
    trace: Path | None = None  # one that was measured on another table
    stage: Path | None = None  # a table of the stage's z, where the focus was stepped

    def __post_init__(self) -> None:
        _check_lengths(self, "search_nm")
        if self.trace and (self.search_nm or self.beads is not None):
            raise InputError("A trace is taken out as it is. Leave out the search and the beads, or the trace.")
        if self.trace and self.stage:
            raise InputError("A trace holds the stage's z that it was measured with. Leave out the stage.")


@dataclass(frozen=True)
class LinkSettings:
    radius_nm: float | None = None
    radius_z_nm: float | None = None
    max_gap: int = 1  # dark frames allowed between two sightings

    def __post_init__(self) -> None:
        _check_lengths(self, "radius_nm", "radius_z_nm")
        if not 0 <= self.max_gap <= 1_000_000 or self.max_gap != int(self.max_gap):
            raise InputError(f"max_gap is {self.max_gap}. Give a whole number of frames from 0 to 1000000.")


@dataclass(frozen=True, kw_only=True)
class Look:
    """How counts are shown. None of it changes them."""

    contrast: tuple[float | None, ...] | None = None  # black and full brightness, for all channels or for each in turn
    gamma: float = 0.7  # lifts faint structure
    colour_map: str | None = None
    colours: tuple[str, ...] | None = None  # one for each channel
    scale_bar: str | bool = SCALE_BAR_PLACES[0]
    scale_bar_nm: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.scale_bar, bool):  # as YAML reads "off"
            object.__setattr__(self, "scale_bar", SCALE_BAR_PLACES[0] if self.scale_bar else "none")
        _check_lengths(self, "scale_bar_nm")
        if self.scale_bar not in SCALE_BAR_PLACES:
            raise InputError(f"scale_bar is {self.scale_bar!r}. Use one of: {', '.join(SCALE_BAR_PLACES)}.")
        if not 0.05 <= self.gamma <= 20:
            raise InputError(f"gamma is {self.gamma}. Give a number from 0.05 to 20; 1 is linear.")
        if self.colour_map and self.colours:
            raise InputError("Both a colour map and colours are given. Keep one.")
        ends = self.contrast or ()
        if len(ends) % 2 or not all(0 <= low < (math.inf if high is None else high) for low, high in self.limits()):
            raise InputError(
                f"The contrast is {list(ends)}. Give localizations per pixel: from 0 up, low and then high."
            )

    def limits(self) -> list[tuple[float, float | None]]:
        ends = self.contrast or (None, None)
        return [(low or 0.0, high) for low, high in zip(ends[::2], ends[1::2], strict=True)]


@dataclass(frozen=True)
class RenderSettings(Look):
    pixel_nm: float | None = None
    method: str = RENDER_METHODS[0]
    sigma_nm: float | None = None
    region_nm: tuple[float, float, float, float] | None = None  # x, y, width, height
    z_range_nm: tuple[float, float] | None = None
    z_step_nm: float | None = None
    format: str = "png"
    view: str = VIEWS[0]
    tight: bool = False  # the box around the rows, in place of the camera's field
    overlay: tuple[Path, ...] = ()  # in a config: the tables of further channels

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.view not in VIEWS:
            raise InputError(f"view is {self.view!r}. Use one of: {', '.join(VIEWS)}.")
        if self.view != "xy" and self.z_step_nm is not None:
            raise InputError("A side view has z along its height. Leave the z step out.")
        _check_lengths(self, "pixel_nm", "sigma_nm", "z_step_nm")
        if self.method not in RENDER_METHODS:
            raise InputError(f"method is {self.method!r}. Use one of: {', '.join(RENDER_METHODS)}.")
        if self.format not in PICTURE_FORMATS.values():
            raise InputError(f"format is {self.format!r}. Use png or tif.")
        if self.sigma_nm is not None and self.method == "histogram":
            raise InputError("A histogram has no sigma. Leave sigma out, or use the method gaussian.")
        if self.z_step_nm is not None and self.format == "png":
            raise InputError("A PNG holds one plane. Write a TIFF, or leave the z step out.")
        region, z_range = self.region_nm, self.z_range_nm
        if region is not None and not (len(region) == 4 and all(map(math.isfinite, region)) and min(region[2:]) > 0):
            raise InputError(f"The region is {region}. Give x, y, width and height in nm, the last two positive.")
        if z_range is not None and not (len(z_range) == 2 and -math.inf < z_range[0] < z_range[1] < math.inf):
            raise InputError(f"The z range is {z_range}. Give its lower and then its upper end, in nm.")


@dataclass(frozen=True)
class ReportSettings:
    """The report has no settings."""
