"""The one form in which the fitter knows a PSF: planes of spline coefficients, one for each value of a shape parameter.

A PSF's *core* moves with a source during a fit. Its *tails*, which are faint and wide, follow afterwards.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from ..kernels.layout.psf import Guess, Plane
from ..kernels.layout.sizes import LANES, MAX_MODES, MAX_REACH
from ..kernels.layout.sources import ONE_SHAPE
from ..rows import Rows

PLANE, GUESS = np.dtype(Plane), np.dtype(Guess)
WIDER_THAN_A_SPOT = 1.4  # times the usual width; midway by ratio between a molecule and a granule twice as wide
_erf = np.vectorize(math.erf, otypes=[float])


@dataclass(frozen=True)
class PsfTable:
    """The fields are those of `kernels.layout.psf.Psf`. `core` and `tails` come from `packed`."""

    shape: int  # what the shape parameter is: ONE_SHAPE, LOG_WIDTH or DEPTH
    core: np.ndarray
    tails: np.ndarray
    planes: np.ndarray
    low: float
    high: float
    longest_step: float
    guesses: np.ndarray
    sigma_px: float
    link_px: float
    filter_sigma_px: float
    sensitivity: float = 1.0
    mode_spreads: tuple[float, ...] = ()
    mode_angle: float = 0.0
    glow_shape: float = 0.0

    def __post_init__(self) -> None:
        modes, reach_px = len(self.mode_spreads), max(self.planes["reach_x"].max(), self.planes["reach_y"].max())
        assert self.has_shape == (len(self.planes) > 1) and len(self.core) == len(self.planes) + modes
        assert modes <= (MAX_MODES if self.has_shape else 0) and reach_px <= MAX_REACH + 1e-6

    @property
    def has_shape(self) -> bool:
        return self.shape != ONE_SHAPE

    @property
    def unknowns(self) -> int:
        """Of one source: x, y and the weight, the shape parameter if it has one, and the modes."""
        return 4 + len(self.mode_spreads) if self.has_shape else 3


class Psf(Protocol):
    """What calibration, tiling, the frame solver and the table's columns need of a PSF."""

    @property
    def table(self) -> PsfTable:
        """The typical one, which sets lengths and unknowns for the whole field."""

    def table_at(self, x_px: float, y_px: float) -> PsfTable:
        """The one for a region of the frame that has its centre there."""

    @property
    def sigma_px(self) -> float:
        """The width of its sharpest usual spot."""

    @property
    def usual_widths_px(self) -> tuple[float, float]:
        """The least and the most that a single emitter's peak commonly has."""

    @property
    def shape_spread(self) -> float:
        """By what share its spots differ in shape, which gives noise more to resemble."""

    @property
    def margin_px(self) -> float:
        """How far a fit feels its surroundings."""

    @property
    def known_misfit(self) -> float:
        """The nats per count by which it was wrong where it was measured."""

    @property
    def light(self) -> float:
        """The counts in a source of weight 1."""

    def columns(self, rows: Rows) -> dict[str, np.ndarray]:
        """What fitted sources' shapes mean."""

    def is_emitter(self, rows: Rows) -> np.ndarray:
        """False for sources that only stand for light from far out of focus, or from beyond the range of z."""

    def describe(self) -> dict[str, Any]: ...


def knots_px(reach_px: float) -> np.ndarray:
    """Distances from the emitter, along either axis, of the entries of a table with this reach."""
    half = 2 * math.ceil(min(reach_px, MAX_REACH)) + 2
    return np.arange(-half, half + 1) / 2


def gaussian(offsets_px: np.ndarray, sigma_px: np.ndarray | float) -> np.ndarray:
    """The share of a Gaussian's light in a row of pixels centred on offsets that are half a pixel apart."""
    edges = np.concatenate([offsets_px[..., :2] - 0.5, offsets_px + 0.5], axis=-1)
    mass = 0.5 * _erf(edges / (math.sqrt(2) * np.asarray(sigma_px)))
    return mass[..., 2:] - mass[..., :-2]


@lru_cache(16)
def prefilter(side: int) -> np.ndarray:
    """The symmetric matrix that turns samples into the coefficients of the cubic B-spline through them."""
    inverse = np.linalg.inv((4 * np.eye(side) + np.eye(side, k=1) + np.eye(side, k=-1)) / 6)
    return np.where(np.abs(inverse) > 1e-9, inverse, 0.0).astype(np.float32)


def coefficients(samples: np.ndarray) -> np.ndarray:
    matrix = prefilter(samples.shape[-1])
    return matrix @ samples.astype(np.float32) @ matrix


def taper(knots: np.ndarray, reach_px: np.ndarray | float, length_px: float) -> np.ndarray:
    """Falls to 0 over a length, soon enough that a spline whose coefficients it scales ends within reach."""
    last = np.floor(2 * np.minimum(reach_px, MAX_REACH)) / 2 - 0.5
    return np.clip((last - np.abs(knots)) / length_px, 0.0, 1.0).astype(np.float32)


def packed(planes: np.ndarray) -> np.ndarray:
    """Coefficients as `kernels.layout.psf.Spline` holds them. Specks are dropped, as denormal floats are slow."""
    count, side, _ = planes.shape
    result = np.zeros((count, side, 2, side // 2 + 1 + LANES), np.float32)
    planes = np.where(np.abs(planes) > 1e-12, planes, 0.0)
    result[:, :, 0, : side // 2 + 1], result[:, :, 1, : side // 2] = planes[..., ::2], planes[..., 1::2]
    return result


NO_TAILS = packed(np.zeros((0, 5, 5)))
