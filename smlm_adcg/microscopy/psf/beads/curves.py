"""From each bead's fits to one set of smooth curves. A track is (planes, 4): σx, σy, x, y in pixels, NaN if unknown."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import BSpline, make_lsq_spline

from .stacks import MIN_PLANES

KNOT_SPACING_NM = 125.0  # finer than the depth of focus, so the curves can follow aberrations
MAX_GAP_NM = 60.0
UNLIKE_RATIO = 3.0  # a bead this much further from the median curve than most is a clump
UNLIKE_FLOOR = 0.04  # in ln σ
MIN_SPEED_PER_NM = 3e-4  # of (ln σx, ln σy); slower than this, a molecule's z is uncertain by hundreds of nm


def median_track(tracks: np.ndarray) -> np.ndarray:
    """The median over beads, NaN in planes where fewer than half of them have a fit."""
    known = 2 * np.isfinite(tracks[..., 0]).sum(0) >= len(tracks)
    median = np.full(tracks.shape[1:], np.nan)
    median[known] = np.nanmedian(tracks[:, known], axis=0)
    return median


def _moved(track: np.ndarray, offset: float) -> np.ndarray:
    """The track read at plane + offset."""
    planes = np.arange(len(track))
    return np.column_stack([np.interp(planes + offset, planes, curve, np.nan, np.nan) for curve in track.T])


def _distance(track: np.ndarray, reference: np.ndarray) -> float:
    errors = np.log(track[:, :2] / reference[:, :2])
    errors = errors[np.isfinite(errors[:, 0])]
    return float(np.abs(errors).mean()) if len(errors) >= MIN_PLANES - 2 else np.inf


def align(tracks: np.ndarray, focal_planes: np.ndarray, step_nm: float) -> np.ndarray:
    """Slide each bead along z onto the median bead, since coverslips tilt, and take out where it sits in x and y."""
    offsets = focal_planes - np.round(np.median(focal_planes))
    for reach_nm in (200.0, 40.0, 10.0):
        reference = median_track(np.array([_moved(*pair) for pair in zip(tracks, offsets, strict=True)]))
        trials = np.array(sorted(np.linspace(-reach_nm, reach_nm, 21) / step_nm, key=abs))
        for bead, track in enumerate(tracks):
            distances = [_distance(_moved(track, offsets[bead] + trial), reference) for trial in trials]
            offsets[bead] += trials[np.argmin(distances)]
        offsets -= np.median(offsets)
    aligned = np.array([_moved(*pair) for pair in zip(tracks, offsets, strict=True)])
    for _ in range(2):
        common = np.nan_to_num(median_track(aligned)[:, 2:])
        aligned[..., 2:] -= np.ma.median(np.ma.masked_invalid(aligned[..., 2:] - common), axis=1).filled(0)[:, None]
    return aligned


def like_the_rest(tracks: np.ndarray) -> np.ndarray:
    reference = median_track(tracks)
    distances = np.array([_distance(track, reference) for track in tracks])
    return np.isfinite(distances) & (distances <= max(UNLIKE_RATIO * np.median(distances), UNLIKE_FLOOR))


def measured_planes(track: np.ndarray, step_nm: float) -> np.ndarray:
    """The planes with a fit in the longest span that has no wide gap."""
    planes = np.flatnonzero(np.isfinite(track[:, 0]))
    breaks = np.flatnonzero(np.diff(planes) > max(2, MAX_GAP_NM / step_nm)) + 1
    return max(np.split(planes, breaks), key=len)


def smooth(z_nm: np.ndarray, values: np.ndarray) -> BSpline:
    """A least-squares cubic spline through (planes, 4), with at least two planes between knots."""
    pieces = int(np.clip(round(np.ptp(z_nm) / KNOT_SPACING_NM), 1, (len(z_nm) - 3) // 2))
    knots = np.quantile(z_nm, np.linspace(0, 1, pieces + 1))
    return make_lsq_spline(z_nm, values, np.pad(knots, 3, mode="edge"))


def telling_range(z_nm: np.ndarray, widths: np.ndarray) -> slice:
    """The planes round the focus over which the two widths name one z: they keep changing, and never turn back."""
    points = np.log(widths)
    focus = int(points.sum(1).argmin())
    ends = []
    for direction in (-1, 1):
        plane = focus
        while 0 <= plane + direction < len(points):
            move = points[plane + direction] - points[plane]
            too_slow = np.linalg.norm(move) < MIN_SPEED_PER_NM * abs(z_nm[plane + direction] - z_nm[plane])
            if too_slow or move @ (points[plane] - points[focus]) < 0:
                break
            plane += direction
        ends.append(plane)
    return slice(ends[0], ends[1] + 1)
