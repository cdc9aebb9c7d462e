"""Calibrates an astigmatic PSF from z stacks of beads."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.spatial import KDTree

from ....errors import InputError
from ...camera.frames import Frames
from ..astigmatic import MIN_ASPECT_SWING, AstigmaticPsf
from .curves import align, like_the_rest, measured_planes, median_track, smooth, telling_range
from .finding import FoundBeads, find_beads
from .gaussian_fit import fit_bead
from .halo import measure_halo
from .stacks import (
    MIN_PLANES,
    MIN_USABLE_NM,
    TABLE_SPACING_NM,
    BeadSettings,
    common_warnings,
    count_planes,
    narrowed,
    no_usable_bead,
)

MANY_PLANES = 0.25


@dataclass(frozen=True)
class BeadCalibration:
    psf: AstigmaticPsf
    settings: BeadSettings
    zero_plane: float
    z_nm: np.ndarray  # (planes,), rising
    tracks: np.ndarray  # (beads, planes, 4): σx, σy and both shifts, in pixels; NaN without a fit
    projection: np.ndarray  # of the first stack
    xy: np.ndarray  # the beads used in the first stack
    left_out: dict[str, int]

    def z_errors_nm(self) -> np.ndarray:
        """(beads, planes): z read back from each fit's widths, minus the stage's z. NaN outside the usable range."""
        low, high = self.psf.z_range_nm
        grid = np.linspace(low, high, 2000)
        known = np.isfinite(self.tracks[..., 0]) & (self.z_nm >= low) & (self.z_nm <= high)
        curve = KDTree(np.log(np.column_stack(self.psf.shape_at(grid)[:2])))
        found = np.full(known.shape, np.nan)
        found[known] = grid[curve.query(np.log(self.tracks[known][:, :2]))[1]]
        return found - self.z_nm

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = common_warnings(len(self.tracks), self.psf.z_range_nm, self.settings)
        low, high = self.psf.z_range_nm
        fitted_nm = self.z_nm[np.isfinite(median_track(self.tracks)[:, 0])]
        if self.settings.z_range_nm is None and np.mean((fitted_nm < low) | (fitted_nm > high)) > MANY_PLANES:
            warnings.append(
                "Many planes were fitted but do not continue the curves. "
                "Check in the plot that the stack runs once, evenly and in order, through the focus."
            )
        return tuple(warnings)

    def describe(self) -> dict[str, Any]:
        return {
            "beads": len(self.tracks),
            "left_out": self.left_out,
            "planes": len(self.z_nm),
            "z_step_nm": float(self.settings.z_step_nm),
            "zero_plane": round(self.zero_plane, 2),
            "flip_z": self.settings.flip_z,
            "light_in_halo": round(sum(self.psf.halo) / (1 + sum(self.psf.halo)), 3),
            "median_z_error_nm": round(float(np.nanmedian(np.abs(self.z_errors_nm()))), 1),
        }


def calibrate_psf(stacks: Sequence[Frames], settings: BeadSettings) -> BeadCalibration:
    """Measure the PSF from one or more stacks of equally many planes, such as several fields of view."""
    names = ", ".join(stack.name for stack in stacks)
    n_planes = count_planes(stacks, settings)
    found = [find_beads(stack, settings.pixel_size_nm, settings.frames_per_plane) for stack in stacks]
    windows = [window for beads in found for window in beads.windows]
    fits = [fit_bead(window) for window in windows]
    tracks, used, left_out = _select(found, fits, settings.z_step_nm, names)
    if settings.flip_z:
        tracks = tracks[:, ::-1]
    height_nm = np.arange(n_planes) * float(settings.z_step_nm)
    curves, span = _fit_curves(height_nm, median_track(tracks), settings.z_step_nm, names)
    zero_nm = _zero_height(curves, span, n_planes, settings, names)
    low, high = narrowed(span[0] - zero_nm, span[1] - zero_nm, settings.z_range_nm, names)
    z_nm = np.linspace(low, high, round((high - low) / TABLE_SPACING_NM) + 1).round(2)
    centre = curves(np.clip(0, low, high) + zero_nm) * [0, 0, 1, 1]
    table = (curves(z_nm + zero_nm) - centre).round(5) + 0.0
    halo, misfit = measure_halo([(windows[i], fits[i][0]) for i in np.flatnonzero(used)], table[:, :2])
    sigma_x, sigma_y, shift_x, shift_y = map(tuple, table.T)
    try:
        psf = AstigmaticPsf(settings.pixel_size_nm, tuple(z_nm), sigma_x, sigma_y, shift_x, shift_y, halo, misfit)
    except InputError as error:
        raise InputError(f"{names}: {error}") from None
    zero_plane = settings.plane(zero_nm, n_planes)
    xy = found[0].xy[used[: len(found[0].xy)]]
    return BeadCalibration(
        psf, settings, zero_plane, height_nm - zero_nm, tracks - centre, found[0].projection, xy, left_out
    )


def _select(
    found: list[FoundBeads], fits: list[tuple[np.ndarray, int]], step_nm: float, names: str
) -> tuple[np.ndarray, np.ndarray, dict[str, int]]:
    """The aligned tracks of the good beads, which of the found beads those are, and why others were left out."""
    used = np.array([len(measured_planes(track, step_nm)) >= MIN_PLANES for track, _ in fits], bool)
    left_out = sum((beads.left_out for beads in found), Counter({"too faint or no spot": int((~used).sum())}))
    if used.any():
        tracks, focal_planes = (np.array(column)[used] for column in zip(*fits, strict=True))
        tracks = align(tracks, focal_planes, step_nm)
        alike = like_the_rest(tracks)
        left_out["unlike the rest"] = int((~alike).sum())
        used[used] = alike
    if not used.any():
        raise no_usable_bead(names, left_out)
    return tracks[alike], used, dict(+left_out)


def _fit_curves(height_nm: np.ndarray, track: np.ndarray, step_nm: float, names: str) -> tuple[BSpline, list[float]]:
    """The four curves against the height above the lowest plane, and the span of heights in which they tell z."""
    planes = measured_planes(track, step_nm)
    if len(planes) < MIN_PLANES:
        raise InputError(f"{names}: the beads can be fitted in too few planes. Use brighter beads or a finer z step.")
    curves = smooth(height_nm[planes], track[planes])
    heights = height_nm[planes[0] : planes[-1] + 1]
    widths = np.maximum(curves(heights)[:, :2], 1e-3)
    if np.ptp(np.log(widths[:, 0] / widths[:, 1])) < 2 * MIN_ASPECT_SWING:
        raise InputError(
            f"{names}: the beads show no astigmatism: their widths in x and y change alike, so they do not tell z. "
            "Check that the stage moved, and that the cylindrical lens is in, with its axis along the rows or columns."
        )
    usable = heights[telling_range(heights, widths)]
    if np.ptp(usable) < MIN_USABLE_NM:
        raise InputError(
            f"{names}: the widths tell z over only {np.ptp(usable):.0f} nm. "
            "Check the z step, and that the stack runs once, evenly, through the focus."
        )
    return curves, [usable[0], usable[-1]]


def _zero_height(curves: BSpline, span: list[float], n_planes: int, settings: BeadSettings, names: str) -> float:
    if isinstance(settings.zero_plane, str):
        heights = np.arange(span[0], span[1], 0.5)
        sigma_x, sigma_y = curves(heights).T[:2]
        crossings = np.flatnonzero(np.diff(sigma_x > sigma_y))
        if not len(crossings):
            raise InputError(f"{names}: the two widths are nowhere equal. Give the zero plane as a number.")
        return float(heights[crossings[sigma_x[crossings].argmin()]])
    return settings.height_nm(settings.zero_plane or (n_planes + 1) / 2, n_planes)
