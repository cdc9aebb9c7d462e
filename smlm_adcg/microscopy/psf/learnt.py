"""The PSF of a 2D movie, as the movie itself shows it: a Gaussian, and what the real spot has besides."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels.layout.sizes import MAX_REACH
from ..kernels.layout.sources import LOG_WIDTH, ONE_SHAPE
from ..rows import Rows
from .table import (
    GUESS,
    NO_TAILS,
    PLANE,
    WIDER_THAN_A_SPOT,
    PsfTable,
    coefficients,
    gaussian,
    knots_px,
    packed,
    prefilter,
    taper,
)
from .widths import WidthPrior

NARROWEST_PX, WIDEST_PX = 0.35, 8.0
RADII = np.linspace(0, 10, 26)  # widths; of the rings on which the departure from the Gaussian is tabulated
RING_AREAS = 2 * math.pi * np.maximum(RADII, RADII[1] / 8) * RADII[1]
HARMONICS = 5
_SHAPE_STEP = 0.04  # in log width between planes; interpolation is then good to 0.1%
_WIDEST_REPORTED = 3.0  # typical widths; anything wider is light from out of focus, which is fitted but is no position


def _no_departure() -> np.ndarray:
    return np.zeros((HARMONICS, len(RADII)), complex)


def _reach_px(sigma_px: np.ndarray | float) -> np.ndarray:
    return np.minimum(3.8 * sigma_px + 1.2, MAX_REACH)


@dataclass(frozen=True, eq=False)
class LearntPsf:
    """The shape parameter is log(width / `sigma_px`).

    All spots depart from the Gaussian by Re Σₘ departure[m](r) · exp(imθ), per count and σ², with r at `RADII`.
    Row 0 holds the tails, and the others what is out of round or lopsided.
    Single spots may also be stretched, by up to two *modes*. The first widens a spot along `mode_angle` and narrows it
    across, each by the share e. The second does so at 45° to that. `mode_spreads` are the deviations of their e.
    An emitter lies at `features` · `wander`, as x + iy in pixels, from where its spot was fitted.
    """

    sigma_px: float
    widths: WidthPrior = field(default_factory=WidthPrior)
    departure: np.ndarray = field(default_factory=_no_departure)
    mode_spreads: tuple[float, ...] = ()
    mode_angle: float = 0.0
    wander: np.ndarray = field(default_factory=lambda: np.zeros(3, complex))

    known_misfit = 0.0

    @property
    def usual_widths_px(self) -> tuple[float, float]:
        factor = math.exp(2 * self.widths.spread)
        return self.sigma_px / factor, self.sigma_px * max(factor, WIDER_THAN_A_SPOT)

    @property
    def shape_spread(self) -> float:
        return math.hypot(self.widths.overall_spread, *self.mode_spreads)

    @property
    def margin_px(self) -> float:
        return (8 if self.departure.any() else 6) * self.sigma_px * math.exp(0.7 * min(self.widths.widest, 1.5))

    @property
    def light(self) -> float:
        return 1 + float(RING_AREAS @ self.departure[0].real)

    def stretch(self, rows: Rows) -> np.ndarray:
        """e · exp(2i · angle) of the sources' modes together."""
        e = rows["spot"]["e"]
        return (e[:, 0] + 1j * e[:, 1]) * np.exp(2j * self.mode_angle)

    def seen_stretch(self, rows: Rows) -> np.ndarray:
        """That, and what the residuals' moments add to it."""
        quality, square = rows["quality"], self.sigma_px**2 * np.exp(2 * rows["spot"]["s"])
        return self.stretch(rows) + (quality["xx"] - quality["yy"] + 2j * quality["xy"]) / (4 * square)

    def features(self, rows: Rows) -> np.ndarray:
        """Each source's log width and stretch. A very wide source counts as merely wide."""
        stretch = self.stretch(rows)
        return np.column_stack([rows["spot"]["s"].clip(-0.3, 0.3), stretch.real, stretch.imag])

    def columns(self, rows: Rows) -> dict[str, np.ndarray]:
        spot, shift = rows["spot"], np.sum(self.features(rows) * self.wander, axis=1)
        return {
            "x_px": spot["x"] + shift.real,
            "y_px": spot["y"] + shift.imag,
            "sigma_px": self.sigma_px * np.exp(spot["s"]),
        }

    def is_emitter(self, rows: Rows) -> np.ndarray:
        return rows["spot"]["s"] < (math.log(_WIDEST_REPORTED) if self.widths.wide_share else math.inf)

    def describe(self) -> dict[str, Any]:
        return {
            "width_spread": self.widths.overall_spread,
            "light_in_tails": 1 - 1 / self.light,
            "stretch_spread": math.hypot(*self.mode_spreads),
            "out_of_round": float(RING_AREAS @ np.abs(self.departure[1:]).sum(axis=0)) / math.pi / self.light,
        }

    def _shapes(self) -> np.ndarray:
        """The planes' shape parameters, of which one is 0."""
        widths = self.widths
        if widths.spread == 0:
            return np.zeros(1)
        low = max(-min(max(5 * widths.spread, 0.3), 1.3), math.log(NARROWEST_PX / self.sigma_px))
        high = min(max(1.5 * widths.widest, 0.4), math.log(WIDEST_PX / self.sigma_px))
        return _SHAPE_STEP * np.arange(math.ceil(low / _SHAPE_STEP), math.floor(high / _SHAPE_STEP) + 1)

    def _departure_at(self, knots: np.ndarray) -> np.ndarray:
        points = (knots + 1j * knots[:, None]) / self.sigma_px
        radius, turn = np.abs(points), np.exp(1j * np.angle(points))
        rings = ((m, ring) for m, ring in enumerate(self.departure) if ring.any())
        waves = (np.interp(radius, RADII, ring, right=0.0) * turn**m for m, ring in rings)
        return sum(waves, np.zeros_like(points)).real / self.sigma_px**2

    def _modes_at(self, knots: np.ndarray) -> np.ndarray:
        """σ² (∂x² − ∂y²) of the Gaussian, turned by the angle and by 45° more."""
        points, square = knots + 1j * knots[:, None], self.sigma_px**2 + 1 / 12
        bell = np.exp(-0.5 * np.abs(points) ** 2 / square) / (2 * math.pi * square)
        wave = (points * np.exp(-1j * self.mode_angle)) ** 2 * bell * self.sigma_px**2 / square**2
        return np.array([wave.real, wave.imag])[: len(self.mode_spreads)]

    def _tails(self) -> np.ndarray:
        """The departure beyond the typical core."""
        usual_px, rings = _reach_px(self.sigma_px), np.flatnonzero(self.departure.any(axis=0))
        if not len(rings):
            return NO_TAILS
        knots = knots_px(min(RADII[rings[-1]] + RADII[1], RADII[-1]) * self.sigma_px + 1)
        inner, outer = taper(knots, usual_px, 1.5), taper(knots, knots[-3], 1.0)
        return packed(
            coefficients(self._departure_at(knots)[None]) * (np.outer(outer, outer) * (1 - np.outer(inner, inner)))
        )

    def table_at(self, x_px: float, y_px: float) -> PsfTable:
        return self.table

    @cached_property
    def table(self) -> PsfTable:
        shapes, has_more = self._shapes(), bool(self.departure.any() or self.mode_spreads)
        sigmas = self.sigma_px * np.exp(shapes)
        reach = _reach_px(np.maximum(sigmas, self.sigma_px) if has_more else sigmas)
        knots = knots_px(reach.max())
        profiles = (gaussian(knots, sigmas[:, None]) @ prefilter(len(knots))).astype(np.float32)
        profiles *= taper(knots, reach[:, None], 0.5)
        core = profiles[:, :, None] * profiles[:, None]
        if has_more:
            inner = taper(knots, _reach_px(self.sigma_px), 1.5)
            more = coefficients(np.array([self._departure_at(knots), *self._modes_at(knots)])) * np.outer(inner, inner)
            core += np.exp(-2 * np.maximum(shapes, 0)).astype(np.float32)[:, None, None] * more[0]
            core = np.concatenate([core, more[1:]])
        planes = np.zeros(len(shapes), PLANE)
        planes["reach_x"] = planes["reach_y"] = reach
        planes["sigma"], planes["link"] = sigmas, 4 * sigmas
        if len(shapes) > 1:
            planes["penalty"], planes["slope"], planes["stiffness"] = self.widths.at(shapes)
        low, high = (shapes[0], shapes[-1]) if len(shapes) > 1 else (-1.0, 1.0)
        return PsfTable(
            shape=LOG_WIDTH if len(shapes) > 1 else ONE_SHAPE,
            core=packed(core),
            tails=self._tails(),
            planes=planes,
            low=low,
            high=high,
            longest_step=0.2 * (high - low),
            guesses=np.zeros(1, GUESS),
            sigma_px=self.sigma_px,
            link_px=4 * self.sigma_px,
            filter_sigma_px=self.sigma_px,
            mode_spreads=self.mode_spreads,
            mode_angle=self.mode_angle,
            glow_shape=min(self.widths.far_centre, high),
        )
