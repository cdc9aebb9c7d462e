"""Calibrates a PSF of any shape from z stacks of beads."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ....errors import InputError
from ...camera.frames import Frames
from ..astigmatic import MIN_ASPECT_SWING
from ..spline import SplinePsf
from .averaging import average_beads
from .readback import ReadBack, precision_nm, read_back, smooth_mean, twin_share
from .stacks import (
    MIN_USABLE_NM,
    TABLE_SPACING_NM,
    BeadSettings,
    common_warnings,
    count_planes,
    narrowed,
    no_usable_bead,
)
from .volume import TAPER_PX, Volume, core_moments, taper
from .windows import Bead, cut_windows, radii

APERTURE_NM = 600.0  # the focus is where most light passes a Gaussian aperture of this width
MIN_LIGHT, MIN_PEAK = 0.4, 0.01  # of the best plane's, for a plane to be usable
FAINT_PER_UM2 = 1e-3  # of a photon; the table ends where all planes are fainter
MAX_BOUND_NM = 250.0  # in z, for the typical molecule at the better depths
MISFIT_LIMITS = (0.005, 0.03)  # nats per photon: a warning, and a refusal
Z_ERROR_LIMIT_NM = 50.0
MAX_JUMP = 0.75  # squared difference between neighbouring planes, over that between any two
MANY_TWINS = 0.25
GOOD_BEADS = "Give a z stack of bright, single beads on a dark ground, that lie still and at least 2 µm apart."


@dataclass(frozen=True)
class SplineCalibration:
    psf: SplinePsf
    settings: BeadSettings
    zero_plane: float
    n_planes: int
    n_beads: int
    z_nm: np.ndarray  # by the stage, for each plane that was read back
    z_errors_nm: np.ndarray
    projection: np.ndarray  # of the first stack
    xy: np.ndarray  # the beads used in the first stack
    left_out: dict[str, int]

    @property
    def median_z_error_nm(self) -> float:
        return float(np.median(np.abs(self.z_errors_nm)))

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = common_warnings(self.n_beads, self.psf.z_range_nm, self.settings)
        if twin_share(self.psf) > MANY_TWINS:
            warnings.append(
                "The PSF looks alike above and below the focus, so it cannot tell the sign of z; x and y still hold. "
                "For 3D, put in a cylindrical lens or a phase mask, and sweep once through the focus, "
                "or keep one side with --z-range."
            )
        elif self.median_z_error_nm > Z_ERROR_LIMIT_NM:
            warnings.append(
                f"z is read back from the beads with a median error of {self.median_z_error_nm:.0f} nm. "
                "Use brighter beads, and check in the plot that the stack runs evenly and in order."
            )
        if self.psf.misfit > MISFIT_LIMITS[0]:
            warnings.append(
                f"The beads are faint or differ ({self.psf.misfit:.2g} nats per photon), so close pairs will be told "
                "apart less well. Use bright, single beads from the part of the field that you will image."
            )
        return tuple(warnings)

    def describe(self) -> dict[str, Any]:
        return {
            "beads": self.n_beads,
            "left_out": self.left_out,
            "planes": self.n_planes,
            "z_step_nm": float(self.settings.z_step_nm),
            "zero_plane": round(self.zero_plane, 2),
            "flip_z": self.settings.flip_z,
            "reach_px": self.psf.reach_px,
            "misfit": self.psf.misfit,
            "median_z_error_nm": round(self.median_z_error_nm, 1),
        }


def calibrate_spline(stacks: Sequence[Frames], settings: BeadSettings) -> SplineCalibration:
    """Measure the PSF from one or more stacks of equally many planes, such as several fields of view."""
    names, pixel_nm = ", ".join(stack.name for stack in stacks), settings.pixel_size_nm
    n_planes = count_planes(stacks, settings)
    found = cut_windows(stacks, n_planes, settings)
    if not found.beads:
        raise no_usable_bead(names, found.left_out)
    _check_order(found.beads, names)
    try:
        with np.errstate(over="raise", invalid="raise"):
            average = average_beads(found.beads, found.heights_nm)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise InputError(f"{names}: the spots cannot be brought onto each other. {GOOD_BEADS}") from None
    volume = smooth_mean(average)
    focus_nm = _focus(volume, pixel_nm)
    plane = settings.zero_plane or (n_planes + 1) / 2
    zero_nm = focus_nm if isinstance(plane, str) else settings.height_nm(plane, n_planes)
    low, high = _usable_span(volume, focus_nm, names)
    low, high = narrowed(low - zero_nm, high - zero_nm, settings.z_range_nm, names)
    z_nm = np.linspace(low, high, int(np.ceil((high - low) / TABLE_SPACING_NM - 1e-6)) + 1)
    tried = read_back(average, found.heights_nm, (low + zero_nm, high + zero_nm))
    _check_agreement(tried, names)
    samples = _samples(volume, z_nm + zero_nm, np.clip(0, low, high) + zero_nm, pixel_nm)
    psf = SplinePsf(pixel_nm, z_nm, samples, round(tried.misfit, 6))
    _check_depth(psf, pixel_nm, names)
    left_out = found.left_out + Counter({"unlike the rest": len(found.beads) - len(average.beads)})
    xy = np.array([bead.source.pixel for bead in average.beads if bead.stack == 0]).reshape(-1, 2)
    return SplineCalibration(
        psf,
        settings,
        settings.plane(zero_nm, n_planes),
        n_planes,
        len(average.beads),
        tried.heights_nm - zero_nm,
        tried.errors_nm,
        found.projection,
        xy,
        dict(left_out),
    )


def _focus(volume: Volume, pixel_nm: float) -> float:
    """Where an astigmatic spot is round; for any other, where it is most compact."""
    compact_nm = volume.focus_nm(APERTURE_NM / pixel_nm)
    heights_nm = np.unique(np.clip(compact_nm + np.arange(-400, 401, 10), *volume.span_nm))
    ellipticity = core_moments(volume.at(heights_nm))[1]
    along = (ellipticity * np.exp(-1j * np.angle(ellipticity[-1] - ellipticity[0]))).real
    crossings = np.flatnonzero(np.diff(along > 0))
    if len(crossings) == 1 and np.ptp(along) > 2 * MIN_ASPECT_SWING:
        pair = slice(crossings[0], crossings[0] + 2)
        if np.abs(ellipticity[pair]).min() < np.ptp(along) / 4:  # a double helix turns, and is never round
            return float(np.interp(0, along[pair], heights_nm[pair]))
    return compact_nm


def _usable_span(volume: Volume, focus_nm: float, names: str) -> tuple[float, float]:
    """The span round the focus in which the window holds enough of the light, and a molecule could be seen."""
    heights_nm = np.linspace(*volume.span_nm, 4 * len(volume.images))
    images = volume.at(heights_nm)
    light, peak = images.sum((1, 2)) / 4, images.max((1, 2))
    spans = ndimage.label((light > MIN_LIGHT) & (peak > MIN_PEAK * peak.max()))[0]
    usable = heights_nm[(spans > 0) & (spans == spans[np.abs(heights_nm - focus_nm).argmin()])]
    if not len(usable) or np.ptp(usable) < MIN_USABLE_NM:
        raise InputError(
            f"{names}: the beads can be seen over less than {MIN_USABLE_NM:g} nm. "
            "Check the z step, and that the stack shows bright beads on a dark ground, once through the focus."
        )
    return float(usable[0]), float(usable[-1])


def _samples(volume: Volume, heights_nm: np.ndarray, origin_nm: float, pixel_nm: float) -> np.ndarray:
    """The table. One shift serves all planes, so a spot that wanders with z keeps doing so."""
    centre = core_moments(volume.at(np.array([origin_nm])))[0][0]
    images = volume.with_images(volume.seen(-np.array([centre.real, centre.imag]), 0.5)).at(heights_nm)
    rings, index = radii(images.shape[1], 0.5).round().astype(int), np.arange(volume.reach_px + 1)
    brightest = np.max([ndimage.mean(image, rings, index) for image in images], 0)
    lit_px = np.flatnonzero(brightest >= min(FAINT_PER_UM2 * (pixel_nm / 1000) ** 2, brightest.max()))[-1]
    reach_px = min(int(lit_px + TAPER_PX), volume.reach_px)
    keep = slice(2 * (volume.reach_px - reach_px), 2 * (volume.reach_px + reach_px) + 1)
    samples = np.maximum(images[:, keep, keep], 0) * taper(reach_px)
    # The brightest plane may owe its light to a flicker of the laser, so a quarter of the planes count as full.
    light = samples.sum((1, 2), keepdims=True) / 4
    return samples / np.maximum(light, np.quantile(light, 0.75))


def _check_order(beads: list[Bead], names: str) -> None:
    """In a sweep, each plane is more like the next than like the rest."""
    jumps = []
    for bead in beads:
        planes = ndimage.gaussian_filter((bead.planes - bead.planes.mean(0)) * bead.share, (0, 1.5, 1.5))
        jumps.append(np.mean(np.diff(planes, axis=0) ** 2, dtype=float) / (2 * planes.var(dtype=float) + 1e-300))
    if np.median(jumps) > MAX_JUMP:
        raise InputError(
            f"{names}: the spots do not change smoothly from plane to plane. Check that this is a z stack of bright "
            "beads, that the stage moved, and that the planes are in order."
        )


def _check_agreement(tried: ReadBack, names: str) -> None:
    if tried.misfit > MISFIT_LIMITS[1]:
        raise InputError(
            f"{names}: the spots differ too much to be one PSF ({tried.misfit:.2g} nats per photon). " + GOOD_BEADS
        )


def _check_depth(psf: SplinePsf, pixel_nm: float, names: str) -> None:
    if np.quantile(precision_nm(psf, pixel_nm)[:, 2], 0.25) > MAX_BOUND_NM:
        raise InputError(
            f"{names}: the beads look the same in every plane, so they do not tell z. "
            "Check that the stage moved, and the z step."
        )
