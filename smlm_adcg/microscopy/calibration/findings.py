"""What calibration finds in a movie."""

from __future__ import annotations

from dataclasses import dataclass

from ..camera.counts import Camera
from ..camera.noise import NoiseLaw
from ..spots import Spots
from .census import Census


@dataclass(frozen=True)
class Findings:
    camera: Camera
    spots: Spots
    law: NoiseLaw  # as measured, whatever was given
    census: Census
    correlation: float = 1.0  # the factor by which the law was raised for noise that is not white
    saturated_share: float = 0.0  # of the sources
    is_hopeless: bool = False  # many frames call for more sources than the solver will try

    @property
    def sources(self) -> int:
        return len(self.census.rows)
