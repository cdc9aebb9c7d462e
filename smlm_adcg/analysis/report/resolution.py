"""Resolution by Fourier ring correlation, without what would flatter it, and withheld where it cannot be trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..beads import Beads, locate_beads
from ..points import bounding_box, positions_nm, uncertainty_nm, unit_of
from ..tracking import Radii, default_radius_nm, find_emitters, means_by, sightings_of
from .rings import APART, FAR, NEAR, PARTS, SIDE, THRESHOLD, Blinks, Rings, fitting_rings

LEAST_BLINKS = 100
MOST_GAP = 2  # dark frames within one blink
LONG_SHARE = 0.1  # of the movie: what shines for longer does not blink
FEW_SPOTS, SPOT_NM = 5, 100.0
TOLERATED_CHANGE, TOLERATED_FADING = 1.25, 0.1

TOO_FEW = "The table has too few blinks."
NO_STRUCTURE = "Early and late parts of the movie show no common structure, so the picture may be noise or too sparse."
NOTHING_BLINKS = "Nothing blinks, so the rows are not single molecules."
CHANGES = (
    "Parts of the movie share more detail the nearer they are in time. Either the sample drifts or moves, "
    "or the detail is only the same molecules returning."
)
ON_FEW_SPOTS = (
    f"The finest detail comes from {FEW_SPOTS} spots or fewer, such as dim beads or hot pixels. Filter them out."
)


@dataclass(frozen=True, eq=False)
class Frc:
    """`resolution` is in `unit`, and `frequency` in cycles per `unit`."""

    resolution: float
    unit: str
    frequency: np.ndarray
    correlation: np.ndarray
    n_blinks: int = 0


def frc(table: pd.DataFrame) -> Frc | None:
    """The period at which the correlation first falls below 1/7, without beads and with each blink counted once.

    None if it cannot be trusted; the report says why.
    """
    result = measure_resolution(table, locate_beads(table) if "frame" in table else None)
    return None if isinstance(result, str) else result


def measure_resolution(table: pd.DataFrame, beads: Beads | None) -> Frc | str:
    """The resolution, or the reason why there is none. `beads` is None for a table without frames."""
    unit = unit_of(table)
    x, y, lasting = (*positions_nm(table), 0.0) if beads is None else _blinks(table, beads)
    if lasting > 0.5:
        return NOTHING_BLINKS
    box = bounding_box(x, y)
    inside = np.flatnonzero(box.holds(x, y))
    if len(inside) < LEAST_BLINKS or not min(box.width, box.height) > 0:
        return TOO_FEW
    if beads is None or table["frame"].nunique() < PARTS:  # the rows' order is then one of place, not of time
        inside = np.random.default_rng(0).permutation(inside)
    blinks = Blinks(x[inside], y[inside], np.arange(len(inside)) * PARTS // len(inside))
    rings = fitting_rings(blinks, box)
    lags = FAR if _fades_with_time(rings) else APART
    if lags == FAR and not _has_faded(rings):
        return CHANGES
    if not rings.shows_structure(lags):
        return NO_STRUCTURE
    resolution_nm = rings.period_nm / rings.crossing(lags)
    if (others := _without_few_spots(blinks, resolution_nm)) is not None:
        again = fitting_rings(others, box)
        if not again.shows_structure(lags) or again.period_nm / again.crossing(lags) > TOLERATED_CHANGE * resolution_nm:
            return ON_FEW_SPOTS
    frequency = np.arange(SIDE // 2) / rings.period_nm * unit.nm
    return Frc(resolution_nm / unit.nm, unit.name, frequency, rings.curve(lags), len(inside))


def _blinks(table: pd.DataFrame, beads: Beads) -> tuple[np.ndarray, np.ndarray, float]:
    """Their x and y in the order of time, and the share of the sightings that belong to lasting emitters instead."""
    seen = sightings_of(table, "FRC")._replace(z=None)
    seen = seen.select(~beads.covered) if beads.found else seen
    if len(seen.x) < LEAST_BLINKS:
        return seen.x, seen.y, float(beads.covered.sum() > len(seen.x))
    blink, _ = find_emitters(seen, Radii(default_radius_nm(uncertainty_nm(table))), MOST_GAP)
    lit, n_frames = np.bincount(blink, seen.lengths()), (seen.frames + seen.lengths()).max() - seen.frames.min()
    lasting = lit[lit > max(LONG_SHARE * n_frames, min(20, 0.8 * n_frames), 3)].sum() / lit.sum()
    return means_by(blink, seen.x, seen.weights), means_by(blink, seen.y, seen.weights), float(lasting)


def _fades_with_time(rings: Rings) -> bool:
    """Whether far parts share less of the finest detail than near ones. That of a still structure does not fade."""
    if not rings.shows_structure(NEAR):
        return False
    (near, near_noise), (far, far_noise) = (rings.near_crossing(lags, of=NEAR) for lags in (NEAR, FAR))
    return bool(near - far > max(TOLERATED_FADING * near, 3.5 * np.hypot(near_noise, far_noise)))


def _has_faded(rings: Rings) -> bool:
    """Whether it has all but stopped falling by the far parts, so that what they share is structure.

    Drift leaves nothing of the finest detail to fall, but goes on blurring the coarser detail that far parts share.
    """
    for detail in (NEAR, FAR) if rings.shows_structure(FAR) else (NEAR,):
        groups = [rings.near_crossing(lags, of=detail) for lags in ((2, 3), (4, 5), (6, 7))]
        (first, _), (second, second_noise), (third, third_noise) = groups
        if second - third > max(min(first - second, THRESHOLD) / 3, 2 * np.hypot(second_noise, third_noise)):
            return False
    return True


def _without_few_spots(blinks: Blinks, resolution_nm: float) -> Blinks | None:
    """None unless a few spots hold a tenth of the close pairs between the two halves of the movie."""
    side_nm = max(resolution_nm, 20.0)
    cell, places = pd.factorize(np.floor(blinks.x / side_nm) + 1j * np.floor(blinks.y / side_nm))
    late = blinks.part >= PARTS // 2
    pairs = np.bincount(cell, late) * np.bincount(cell, ~late)
    fullest = np.argsort(pairs)[-FEW_SPOTS:]
    if pairs[fullest].sum() < 0.1 * pairs.sum():
        return None
    away = np.abs(places[:, None] - places[fullest]).min(axis=1) > max(SPOT_NM / side_nm, 1.5)
    return Blinks._make(column[away[cell]] for column in blinks)
