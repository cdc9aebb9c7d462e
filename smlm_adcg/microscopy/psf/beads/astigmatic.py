"""Calibrates an astigmatic PSF from z stacks of beads."""

from __future__ import annotations

import math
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
from .curves import MIN_PLANES, align, like_the_rest, measured_planes, median_track, smooth, telling_range
from .finding import MIN_REACH_PX, FoundBeads, find_beads
from .gaussian_fit import fit_bead
from .halo import measure_halo

TABLE_SPACING_NM = 25.0
STEP_LIMITS_NM = (1.0, 250.0)
MIN_USABLE_NM = 200.0
FEW_BEADS = 3
MANY_PLANES = 0.25


@dataclass(frozen=True, kw_only=True)
class BeadSettings:
    """`zero_plane` counts from 1; None means the middle plane, and "focus" where the two widths are equal."""

    z_step_nm: float
    pixel_size_nm: float
    zero_plane: float | str | None = None
    flip_z: bool = False
    z_range_nm: tuple[float, float] | None = None
    frames_per_plane: int = 1

    def __post_init__(self) -> None:
        low, high = STEP_LIMITS_NM
        if not low <= self.z_step_nm <= high:
            raise InputError(
                f"The z step is {self.z_step_nm:g} nm, outside {low:g} to {high:g}. Give the distance between "
                "planes in nm, not µm; for a stack that runs downwards, flip z."
            )
        if not 1 <= self.pixel_size_nm < math.inf:
            raise InputError(f"The pixel size is {self.pixel_size_nm:g} nm. Give it in nm, such as 100.")
        if isinstance(self.zero_plane, str) and self.zero_plane != "focus":
            raise InputError(f"The zero plane is {self.zero_plane!r}. Give a plane number or 'focus'.")
        if self.z_range_nm is not None and not self.z_range_nm[0] + MIN_USABLE_NM <= self.z_range_nm[1]:
            raise InputError(f"The z range must span at least {MIN_USABLE_NM:g} nm. Give it in nm, low end first.")
        if self.frames_per_plane < 1:
            raise InputError(f"frames_per_plane is {self.frames_per_plane}. Give 1 or more.")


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
        warnings = []
        if len(self.tracks) < FEW_BEADS:
            warnings.append(f"Only {len(self.tracks)} usable bead(s), so a clump would go unnoticed. Add more stacks.")
        low, high = self.psf.z_range_nm
        if not low <= 0 <= high:
            warnings.append("z = 0 lies outside the usable range. Consider --zero-plane focus.")
        fitted_nm = self.z_nm[np.isfinite(median_track(self.tracks)[:, 0])]
        if self.settings.z_range_nm is None and np.mean((fitted_nm < low) | (fitted_nm > high)) > MANY_PLANES:
            warnings.append(
                "Many planes were fitted but do not continue the curves. "
                "Check in the plot that the stack runs once, evenly and in order, through the focus."
            )
        if (wanted := self.settings.z_range_nm) and max(low - wanted[0], wanted[1] - high) > self.settings.z_step_nm:
            warnings.append(f"The beads tell z only from {low:.0f} to {high:.0f} nm, less than the range asked for.")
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
    n_planes = _count_planes(stacks, settings)
    found = [find_beads(stack, settings.pixel_size_nm, settings.frames_per_plane) for stack in stacks]
    windows = [window for beads in found for window in beads.windows]
    fits = [fit_bead(window) for window in windows]
    tracks, used, left_out = _select(found, fits, settings.z_step_nm, names)
    if settings.flip_z:
        tracks = tracks[:, ::-1]
    height_nm = np.arange(n_planes) * float(settings.z_step_nm)
    curves, span = _fit_curves(height_nm, median_track(tracks), settings.z_step_nm, names)
    zero_nm = _zero_height(curves, span, n_planes, settings, names)
    low, high = _narrowed(span[0] - zero_nm, span[1] - zero_nm, settings.z_range_nm, names)
    z_nm = np.linspace(low, high, round((high - low) / TABLE_SPACING_NM) + 1).round(2)
    centre = curves(np.clip(0, low, high) + zero_nm) * [0, 0, 1, 1]
    table = (curves(z_nm + zero_nm) - centre).round(5) + 0.0
    halo, misfit = measure_halo([(windows[i], fits[i][0]) for i in np.flatnonzero(used)], table[:, :2])
    sigma_x, sigma_y, shift_x, shift_y = map(tuple, table.T)
    try:
        psf = AstigmaticPsf(settings.pixel_size_nm, tuple(z_nm), sigma_x, sigma_y, shift_x, shift_y, halo, misfit)
    except InputError as error:
        raise InputError(f"{names}: {error}") from None
    steps = zero_nm / settings.z_step_nm
    zero_plane = float(n_planes - steps if settings.flip_z else steps + 1)
    xy = found[0].xy[used[: len(found[0].xy)]]
    return BeadCalibration(
        psf, settings, zero_plane, height_nm - zero_nm, tracks - centre, found[0].projection, xy, left_out
    )


def _count_planes(stacks: Sequence[Frames], settings: BeadSettings) -> int:
    first = stacks[0]
    n_planes, spare = divmod(first.n_frames, settings.frames_per_plane)
    for stack in stacks:
        if stack.n_frames != first.n_frames:
            raise InputError(
                f"{stack.name} has {stack.n_frames} frames and {first.name} {first.n_frames}. "
                "Give stacks taken with the same z steps."
            )
        if min(stack.shape) <= MIN_REACH_PX:
            raise InputError(f"{stack.name} is too small to hold a bead out of focus. Give a larger crop.")
    if spare:
        raise InputError(
            f"{first.name} has {first.n_frames} frames, no multiple of {settings.frames_per_plane}. "
            "Check the number of frames per plane."
        )
    if n_planes < MIN_PLANES or (n_planes - 1) * settings.z_step_nm < MIN_USABLE_NM:
        raise InputError(
            f"{first.name} has {n_planes} plane(s), {settings.z_step_nm:g} nm apart. Give a z stack of at least "
            f"{MIN_PLANES} planes over {MIN_USABLE_NM:g} nm; for one file per plane, give their folder."
        )
    if isinstance(settings.zero_plane, int | float) and not 1 <= settings.zero_plane <= n_planes:
        raise InputError(f"{first.name} has no plane {settings.zero_plane:g}. Give a zero plane from 1 to {n_planes}.")
    return n_planes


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
        reasons = ", ".join(f"{count} {reason}" for reason, count in (+left_out).items())
        raise InputError(
            f"{names}: found no usable bead{f' (left out: {reasons})' if reasons else ''}. Give a z stack of bright, "
            "unsaturated beads at least 2 µm apart, and check the pixel size."
        )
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


def _narrowed(low: float, high: float, wanted: tuple[float, float] | None, names: str) -> tuple[float, float]:
    if wanted is None:
        return low, high
    if min(high, wanted[1]) - max(low, wanted[0]) < MIN_USABLE_NM:
        raise InputError(f"{names}: the beads tell z from {low:.0f} to {high:.0f} nm. Give a z range within that.")
    return max(low, wanted[0]), min(high, wanted[1])


def _zero_height(curves: BSpline, span: list[float], n_planes: int, settings: BeadSettings, names: str) -> float:
    if isinstance(settings.zero_plane, str):
        heights = np.arange(span[0], span[1], 0.5)
        sigma_x, sigma_y = curves(heights).T[:2]
        crossings = np.flatnonzero(np.diff(sigma_x > sigma_y))
        if not len(crossings):
            raise InputError(f"{names}: the two widths are nowhere equal. Give the zero plane as a number.")
        return float(heights[crossings[sigma_x[crossings].argmin()]])
    plane = (n_planes + 1) / 2 if settings.zero_plane is None else settings.zero_plane
    return (n_planes - plane if settings.flip_z else plane - 1) * settings.z_step_nm
