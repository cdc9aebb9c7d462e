"""A PSF that was measured against z, made ready for the fitter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels.layout.sizes import MAX_REACH
from ..kernels.layout.sources import DEPTH
from ..rows import Rows
from .astigmatic import HALO_WIDTHS, AstigmaticPsf
from .files import MeasuredPsf
from .table import GUESS, PLANE, WIDER_THAN_A_SPOT, PsfTable, coefficients, gaussian, knots_px, packed, taper

_PLANE_STEP_NM = 15.0  # of an astigmatic Gaussian's table
_HALO_REACH = 10.0  # widths
_OUTSIDE_CORE = 1e-4  # share of Σψ², which is what a faint spot's fit rests on
_ALIKE = 0.9  # correlation between the planes of neighbouring guesses
_LOBE = 0.6  # of the highest peak
_FILTER_WIDTHS = (1.0, 1.2, 1.45, 1.75, 2.1)  # times the sharpest plane's


def _sample_astigmatic(psf: AstigmaticPsf) -> tuple[np.ndarray, np.ndarray]:
    low, high = psf.z_range_nm
    z_nm = np.linspace(low, high, int(np.clip((high - low) / _PLANE_STEP_NM, 32, 160)) + 1)
    sigma_x, sigma_y, shift_x, shift_y = (each[:, None] for each in psf.shape_at(z_nm))
    reach_px = (_HALO_REACH if any(psf.halo) else 4) * max(sigma_x.max(), sigma_y.max())
    knots = knots_px(reach_px + 1 + max(np.abs(shift_x).max(), np.abs(shift_y).max()))
    samples = np.zeros((len(z_nm), len(knots), len(knots)), np.float32)
    for share, width in ((1.0, 1.0), *zip(psf.halo, HALO_WIDTHS, strict=True)):
        if share:
            across, down = gaussian(knots - shift_x, width * sigma_x), gaussian(knots - shift_y, width * sigma_y)
            samples += share * down[:, :, None] * across[:, None]
    return z_nm, samples


def _reach_px(squares: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """For each plane, from Σψ² along one axis."""
    middle = len(knots) // 2
    outside = np.cumsum((squares + squares[:, ::-1])[:, :middle], axis=1) / squares.sum(axis=1, keepdims=True)
    return -knots[np.count_nonzero(outside < _OUTSIDE_CORE, axis=1)]


def _smoothed(values: np.ndarray) -> np.ndarray:
    """A step in the core's size from one plane to the next would pass for information on z."""
    taps = np.hanning(2 * (len(values) // 8) + 3)
    return np.convolve(np.pad(values, len(taps) // 2, "edge"), taps / taps.sum(), "valid")


def _fading(knots: np.ndarray, reach_px: np.ndarray) -> np.ndarray:
    """As `taper`, for each plane, but changing smoothly with the reach."""
    return np.clip((reach_px[:, None] - 1 - np.abs(knots)) / 1.5, 0.0, 1.0).astype(np.float32)


def _summits(image: np.ndarray) -> np.ndarray:
    """Rows and columns of an image's lobes."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(image, 1), (3, 3)).max(axis=(2, 3))
    places = np.argwhere((image == around) & (image > _LOBE * image.max()))
    return places[np.argsort(-image[tuple(places.T)], kind="stable")[:4]]


def _filtered(units: np.ndarray, knots: np.ndarray, sigma_px: float) -> np.ndarray:
    taps = np.exp(-0.5 * (knots - knots[:, None]) ** 2 / (sigma_px**2 + 1 / 12))
    taps = np.where(taps > 1e-6, taps / np.linalg.norm(taps[len(knots) // 2]), 0.0).astype(np.float32)
    return taps @ units @ taps


def _search(z_nm: np.ndarray, samples: np.ndarray, knots: np.ndarray, sigma_px: float) -> dict[str, Any]:
    """The Gaussian filter that best finds the PSF at all depths, and what each of its peaks may stand for."""
    units = samples / np.linalg.norm(samples, axis=(1, 2), keepdims=True)
    chosen = [0]
    for i in range(1, len(units)):
        if np.vdot(units[i], units[chosen[-1]]) < _ALIKE or i - chosen[-1] > len(units) / 6:
            chosen.append(i)
    chosen = [(a + b) // 2 for a, b in zip(chosen, [*chosen[1:], len(units) - 1], strict=True)]
    power = np.square(samples[chosen]).sum(axis=(1, 2))
    scores = {width: _filtered(units[chosen], knots, width * sigma_px) for width in _FILTER_WIDTHS}
    width = max(scores, key=lambda each: float(np.sqrt(power) @ scores[each].max(axis=(1, 2))))
    guesses = [
        (z_nm[i], -knots[column], -knots[row])
        for i, score in zip(chosen, scores[width], strict=True)
        for row, column in _summits(score)
    ]
    sensitivity = float(np.quantile(scores[width].max(axis=(1, 2)) ** 2, 0.25))
    return {"guesses": np.array(guesses, GUESS), "filter_sigma_px": width * sigma_px, "sensitivity": sensitivity}


def _tabulate(z_nm: np.ndarray, samples: np.ndarray) -> PsfTable:
    """`samples` lie at `knots_px`."""
    knots = knots_px((samples.shape[1] - 5) / 4)
    squares, planes = np.square(samples), np.zeros(len(z_nm), PLANE)
    power = squares.sum(axis=(1, 2))
    slopes = sum(np.square(2 * np.diff(samples, axis=axis)).sum(axis=(1, 2)) for axis in (1, 2))
    planes["sigma"] = np.sqrt(np.maximum(power / slopes - 1 / 12, 0.1))  # for a Gaussian, Σψ² / Σ|∇ψ|² = σ²
    extent = np.sqrt((squares.sum(axis=1) + squares.sum(axis=2)) @ knots**2 / power)
    planes["link"] = np.minimum(2 * (extent + planes["sigma"]), MAX_REACH)
    for name, axis in (("reach_x", 1), ("reach_y", 2)):
        reach_px = np.maximum(_reach_px(squares.sum(axis=axis), knots), 3 * planes["sigma"]) + 2.25
        planes[name] = _smoothed(np.minimum(reach_px, knots[-3]))
    focus, span = int(np.argmax(power)), z_nm[-1] - z_nm[0]
    offset, precision = z_nm - z_nm[len(z_nm) // 2], (2 / span) ** 2
    planes["penalty"], planes["slope"], planes["stiffness"] = 0.5 * precision * offset**2, precision * offset, precision
    rim = taper(knots, knots[-3], 0.5)
    whole = coefficients(samples) * np.outer(rim, rim)
    across, down = (_fading(knots, planes[name]) for name in ("reach_x", "reach_y"))
    core = whole * down[:, :, None] * across[:, None]
    cut = len(knots) - len(knots_px(max(planes["reach_x"].max(), planes["reach_y"].max()) - 1e-6))
    inner, sigma_px = slice(cut // 2, len(knots) - cut // 2), float(planes["sigma"][focus])
    return PsfTable(
        shape=DEPTH,
        core=packed(core[:, inner, inner]),
        tails=packed(whole - core),
        planes=planes,
        low=z_nm[0],
        high=z_nm[-1],
        longest_step=0.15 * span,
        sigma_px=sigma_px,
        link_px=float(np.median(planes["link"])),
        **_search(z_nm, samples[:, inner, inner], knots[inner], sigma_px),
    )


@dataclass(frozen=True, eq=False)
class DepthPsf:
    """The shape parameter is z in nm."""

    measured: MeasuredPsf

    shape_spread = 0.6

    @cached_property
    def _tabulated(self) -> tuple[PsfTable, float]:
        if isinstance(self.measured, AstigmaticPsf):
            z_nm, samples = _sample_astigmatic(self.measured)
            return _tabulate(z_nm, samples), float(samples.sum(axis=(1, 2)).max()) / 4
        return _tabulate(self.measured.z_nm, np.pad(self.measured.samples, ((0, 0), (2, 2), (2, 2)))), 1.0

    @property
    def table(self) -> PsfTable:
        return self._tabulated[0]

    def table_at(self, x_px: float, y_px: float) -> PsfTable:
        return self.table

    @property
    def known_misfit(self) -> float:
        return self.measured.misfit

    @property
    def light(self) -> float:
        return self._tabulated[1]

    @property
    def sigma_px(self) -> float:
        return self.table.sigma_px

    @property
    def usual_widths_px(self) -> tuple[float, float]:
        return self.sigma_px, WIDER_THAN_A_SPOT * self.sigma_px

    @property
    def margin_px(self) -> float:
        return 1.5 * float(np.quantile(self.table.planes["link"], 0.8))

    def columns(self, rows: Rows) -> dict[str, np.ndarray]:
        z_nm = rows["spot"]["s"].copy()
        if isinstance(self.measured, AstigmaticPsf):
            widths = self.measured.shape_at(z_nm)[:2]
        else:
            x, y = (np.sqrt(np.maximum(rows["quality"][f"square_width_{axis}"] - 1 / 12, 0.01)) for axis in "xy")
            widths = x, y
        return {
            "z_nm": z_nm,
            "sigma1_px": widths[0],
            "sigma2_px": widths[1],
            "uncertainty_z_nm": np.sqrt(rows["variance"]["s"]),
        }

    def is_emitter(self, rows: Rows) -> np.ndarray:
        return (rows["spot"]["s"] > self.table.low) & (rows["spot"]["s"] < self.table.high)

    def describe(self) -> dict[str, Any]:
        return {"width_spread": 0.0, "light_in_tails": 1 - 1 / self.light}
