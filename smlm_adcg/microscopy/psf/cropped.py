"""Makes a whole table of a PSF that another tool has cut off at a small box.

A fitter of overlapping emitters would explain the step at the box's edge, and the light beyond it, with more emitters.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...errors import InputError
from .beads.averaging import molecule_weights
from .beads.readback import UNSEEN_MISFIT
from .beads.stacks import TABLE_SPACING_NM
from .beads.volume import Volume, core_moments, sinc_weights, stiffened, taper
from .spline import MAX_REACH_PX, MIN_DEPTH_NM, SplinePsf

EXTRA_PX = 12
POWERS = np.geomspace(3, 12, 25)  # the rings of an aperture fade as 1/r³, and nothing fades more slowly
TAIL_ERROR = 0.3  # of the light put beyond the box
MAX_DEPTH_NM = 40_000.0


def from_cropped(planes: np.ndarray, z_nm: np.ndarray, pixel_size_nm: float | None) -> SplinePsf:
    """`planes` is (z, y, x) at whole pixels, in any unit, with the emitter in the middle of an odd square."""
    if not np.isfinite(planes).all() or planes.sum((1, 2)).min() <= 0:
        raise InputError("The spline holds values that are not finite, or planes without light. Calibrate again.")
    if not MIN_DEPTH_NM <= z_nm[-1] - z_nm[0] <= MAX_DEPTH_NM:
        raise InputError(f"The spline spans {z_nm[-1] - z_nm[0]:.3g} nm. Calibrate again with the z step in nm.")
    spare = max(planes.shape[1] // 2 - MAX_REACH_PX, 0)
    planes = planes[:, spare : planes.shape[1] - spare, spare : planes.shape[1] - spare]
    reach_px = min(planes.shape[1] // 2 + EXTRA_PX, MAX_REACH_PX)
    table_nm = np.linspace(z_nm[0], z_nm[-1], max(int(np.ceil(np.ptp(z_nm) / TABLE_SPACING_NM)), 3) + 1)
    volume = Volume.empty(z_nm, reach_px)
    basis = volume.basis(z_nm).astype(float)  # fewer splines than planes, or noise would become stripes in z
    smoothing = volume.basis(table_nm) @ np.linalg.solve(stiffened(basis.T @ basis), basis.T)
    boxed = np.tensordot(smoothing, planes / np.abs(planes).max(), 1)
    tails = _tails(boxed, reach_px)
    whole = tails + np.pad(boxed, [(0, 0), *[(reach_px - boxed.shape[1] // 2,) * 2] * 2])
    # The tools leave their reference bead's place within its pixel in the table, which would move every position.
    centre = core_moments(_resampled(whole[[np.abs(table_nm).argmin()]], 0j))[0][0]
    samples = np.maximum(_resampled(whole, centre), 0) * taper(reach_px)
    photons = samples.sum((1, 2)).max() / 4
    doubt = 0.5 * (TAIL_ERROR * tails / photons) ** 2 * molecule_weights(tails / photons)
    return SplinePsf(
        pixel_size_nm, table_nm, samples / photons, round(UNSEEN_MISFIT + float(doubt.sum((1, 2)).mean()), 6)
    )


def _resampled(planes: np.ndarray, centre: complex) -> np.ndarray:
    """At every half pixel from `centre`, which is x + iy from the middle."""
    size = planes.shape[1]
    distances = np.arange(2 * size - 1)[:, None] / 2 - np.arange(size)
    return sinc_weights(distances + centre.imag) @ planes @ sinc_weights(distances + centre.real).T


def _tails(boxed: np.ndarray, reach_px: int) -> np.ndarray:
    """Beyond the box, its edge's light fades along each ray as a power of the distance.

    Defocus moves light and loses none, so each plane takes the power that gives it the total of the fullest plane.
    """
    half = boxed.shape[1] // 2
    offsets = np.indices((2 * reach_px + 1,) * 2) - reach_px
    outward = np.maximum(np.abs(offsets).max(0) / half, 1)
    edges = np.array(
        [ndimage.map_coordinates(plane, half + offsets / outward, order=1, mode="nearest") for plane in boxed]
    )
    edges = np.maximum(edges, 0)
    fades = np.where(outward > 1, outward ** -POWERS[:, None, None], 0)
    totals = boxed.sum((1, 2))[:, None] + np.tensordot(edges, fades, ((1, 2), (1, 2)))
    wanted = totals[boxed.sum((1, 2)).argmax(), 0]
    powers = np.array([np.interp(-wanted, -row, POWERS) for row in totals])
    powers = ndimage.gaussian_filter1d(powers, 4, mode="nearest")
    return edges * np.where(outward > 1, outward ** -powers[:, None, None], 0)
