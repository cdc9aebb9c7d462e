"""The filter's settings, with its mask."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from .. import settings


@dataclass(frozen=True)
class FilterSettings(settings.FilterSettings):
    mask: Path | None = None
    drawn_on: Path | None = None  # the movie or rendered picture whose pixels the mask is in

    def __post_init__(self) -> None:
        if self.drawn_on and not self.mask:
            raise InputError("A picture is named that the mask was drawn on, but no mask. Give the mask too.")
