"""From two tables of the same beads to the map between their channels."""

from __future__ import annotations

from typing import Literal, NamedTuple, cast

import numpy as np
import pandas as pd

from ...errors import InputError
from ..beads import Bead, locate_beads
from ..points import Box, Unit, channels_of, depths_nm, field_of, known_median, positions_nm, unit_of
from ..settings import CHANNEL_MODELS
from ..tracking import Radii, find_emitters, means_by, sightings_of
from .fitting import LEAST_PAIRS, MODELS, fit_without_outliers
from .pairing import Pairing, candidate_pairings, mutual_nearest, reach_of
from .transform import Transform

LEAST_BEADS, MOST_BEADS = LEAST_PAIRS["affine"], 5000  # in one field
LEAST_EVIDENCE = 13.0  # beyond the logarithm of the number of possible pairs, which chance alone comes to
SPOT_RADIUS_NM = 150.0
NO_OUTLIER_NM = 1.0
POOR_NM = 20.0


class Spots(NamedTuple):
    """`position` is (n, 3), in nm. Only spots of one `field` can be partners: the stage may move between frames."""

    position: np.ndarray
    field: np.ndarray
    beads: tuple[Bead, ...] = ()


def calibrate_channels(fixed: pd.DataFrame, moving: pd.DataFrame, *, model: str = "auto") -> Transform:
    """The map that lays the beads of `moving` on those of `fixed`. It needs no first guess.

    `model` is "affine", "polynomial", or "auto" for the simplest that the beads bear out.
    Raises InputError unless one pairing stands out from chance and from all others.
    """
    if model not in CHANNEL_MODELS:
        raise InputError(f"model is {model!r}. Use one of: {', '.join(CHANNEL_MODELS)}.")
    unit = unit_of(fixed)
    if unit_of(moving) != unit:
        raise InputError("One table is in nm and the other in camera pixels. Give --pixel-size NM.")
    spots = _spots(fixed, "fixed"), _spots(moving, "moving")
    low, high = spots[1].position[:, :2].min(axis=0), spots[1].position[:, :2].max(axis=0)
    centre, scale = (low + high) / 2, float((high - low).max() / 2)
    scaled = (spots[1].position[:, :2] - centre) / max(scale, 1e-9)
    in_fixed, in_moving = _pairs(*spots, scaled)
    if len(in_fixed) < (least := LEAST_PAIRS[MODELS[model][0]]):
        raise InputError(
            f"A polynomial takes {least} pairs of beads, and {len(in_fixed)} were found. Use --model affine."
        )
    target, source = _at_shared_times(*spots, in_fixed, in_moving)
    fit, kept = fit_without_outliers((source[:, :2] - centre) / scale, target[:, :2], model, NO_OUTLIER_NM)
    target, source, field = target[kept], source[kept], field_of(fixed)
    box = Box(*source[:, :2].min(axis=0), *np.ptp(source[:, :2], axis=0))
    error_nm, has_z = float(np.sqrt(np.mean(fit.left_out**2))), all(depths_nm(t) is not None for t in (fixed, moving))
    n_spots = min(len(each.field) for each in spots)
    return Transform(
        unit=cast(Literal["nm", "px"], unit.name),
        model=fit.model,
        centre=(float(centre[0] / unit.nm), float(centre[1] / unit.nm)),
        scale=scale / unit.nm,
        x=tuple((fit.factors[:, 0] / unit.nm).tolist()),
        y=tuple((fit.factors[:, 1] / unit.nm).tolist()),
        z_shift_nm=round(float(known_median(target - source)[2]), 2) if has_z else None,
        n_beads=len(kept),
        left_out_error=round(error_nm / unit.nm, 5),
        map_error=round(fit.map_error / unit.nm, 5),
        beads_box=_in_unit(box, unit),
        field=_in_unit(field, unit) if field else None,
        fixed_size={key: fixed.attrs[key] for key in ("pixel_size_nm", "width_px", "height_px") if key in fixed.attrs},
        warnings=tuple(_warnings(error_nm, len(kept), n_spots, source, field_of(moving), unit)),
    )


def _spots(table: pd.DataFrame, name: str) -> Spots:
    """Beads that stay throughout, also among blinking molecules; or else every emitter, by the frame it appears in."""
    if channels_of(table) is not None:
        raise InputError(f"The {name} table holds several channels. Take one out with adcg filter, as in channel=1.")
    if "frame" not in table or table["frame"].nunique() < 2:
        z = depths_nm(table)
        position = np.column_stack([*positions_nm(table), np.zeros(len(table)) if z is None else z])
        position = np.unique(position[np.isfinite(position[:, :2]).all(axis=1)], axis=0)
        spots = Spots(position, np.zeros(len(position), int))
    elif len(beads := locate_beads(table).found) >= LEAST_BEADS:
        position = np.array([np.average(bead.position, 0, bead.durations) for bead in beads])
        spots = Spots(position, np.zeros(len(beads), int), beads)
    else:
        spots = _emitters(table)
    if len(spots.field) < LEAST_BEADS:
        raise InputError(
            f"The {name} table shows {len(spots.field)} beads, and a map takes {LEAST_BEADS}. Record more."
        )
    return spots


def _emitters(table: pd.DataFrame) -> Spots:
    seen = sightings_of(table, "pairing beads")
    emitter, first = find_emitters(seen, Radii(SPOT_RADIUS_NM), 2)
    z = np.zeros(len(table)) if seen.z is None else seen.z
    position = np.column_stack([means_by(emitter, values, seen.weights) for values in (seen.x, seen.y, z)])
    known = np.isfinite(position[:, :2]).all(axis=1)
    steady = known & (np.bincount(emitter, seen.lengths()) > np.ptp(seen.frames) / 2 + 0.5)
    if steady.sum() >= LEAST_BEADS:  # a movie too short for the bead finder
        return Spots(position[steady], np.zeros(steady.sum(), int))
    return Spots(position[known], seen.frames[first][known])


def _pairs(fixed: Spots, moving: Spots, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A first pairing in the fullest field, and then those of all fields under the map as it improves."""
    counts = pd.concat([pd.Series(spots.field).value_counts() for spots in (fixed, moving)], axis=1).fillna(0)
    fullest = counts.min(axis=1).idxmax()
    rows = [np.flatnonzero(spots.field == fullest) for spots in (fixed, moving)]
    if not LEAST_BEADS <= min(map(len, rows)) <= max(map(len, rows)) <= MOST_BEADS:
        raise InputError(
            f"The tables show {len(rows[0]):,} and {len(rows[1]):,} spots at one time, and pairing takes "
            f"{LEAST_BEADS} to {MOST_BEADS:,} in each. Give two tables of the same beads."
        )
    pairings = candidate_pairings(fixed.position[rows[0], :2], moving.position[rows[1], :2])
    best = _clear_best(pairings, LEAST_EVIDENCE + np.log(len(rows[0]) * len(rows[1])))
    in_fixed, in_moving, reach = rows[0][best.fixed], rows[1][best.moving], reach_of(fixed.position[rows[0], :2])
    apart = np.column_stack([fixed.position[:, :2], 2 * reach * fixed.field])
    for _ in range(3):
        fit = fit_without_outliers(scaled[in_moving], fixed.position[in_fixed, :2], "auto", NO_OUTLIER_NM)[0]
        near = min(reach, max(10 * float(np.median(fit.left_out)), SPOT_RADIUS_NM))
        pairs = mutual_nearest(apart, np.column_stack([fit.map(scaled), 2 * reach * moving.field]), near)
        if len(pairs[0]) >= LEAST_BEADS:
            in_fixed, in_moving = pairs
    return in_fixed, in_moving


def _clear_best(pairings: list[Pairing], least_evidence: float) -> Pairing:
    if not pairings or pairings[0].evidence < least_evidence or len(pairings[0].fixed) < LEAST_BEADS:
        raise InputError(
            "No map lays the beads of one table on those of the other. Check that both show the same beads, "
            "preferably twenty or more, and that the pixel sizes are right."
        )
    best, own = pairings[0], set(zip(pairings[0].fixed, pairings[0].moving, strict=True))
    for rival in pairings[1:]:
        shared = len(own.intersection(zip(rival.fixed, rival.moving, strict=True)))
        if rival.evidence > max(0.75 * best.evidence, least_evidence) and shared < len(rival.fixed) / 2:
            raise InputError(
                "The beads form a regular pattern, which fits on itself in several ways. Use beads that lie at random."
            )
    return best


def _at_shared_times(
    fixed: Spots, moving: Spots, in_fixed: np.ndarray, in_moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs' positions. Beads are averaged over the frames in which both are seen, so that drift cancels."""
    target, source = fixed.position[in_fixed], moving.position[in_moving]
    if fixed.beads and moving.beads:
        for index, (i, j) in enumerate(zip(in_fixed, in_moving, strict=True)):
            one, other = fixed.beads[i], moving.beads[j]
            shared = one.frames[(one.frames >= other.frames[0]) & (one.frames <= other.frames[-1])]
            if len(shared) > len(one.frames) / 10:
                target[index], source[index] = one.at(shared).mean(axis=0), other.at(shared).mean(axis=0)
    return target, source


def _in_unit(box: Box, unit: Unit) -> tuple[float, float, float, float]:
    return Box(*(round(float(side) / unit.nm, 6) for side in box))[:]


def _warnings(
    error_nm: float, n_pairs: int, n_spots: int, source: np.ndarray, field: Box | None, unit: Unit
) -> list[str]:
    warnings = []
    if error_nm > POOR_NM:
        warnings.append(
            f"Beads that were left out miss their partners by {unit.text(error_nm)}. Use brighter beads that lie apart "
            "and in focus, and --model auto."
        )
    if n_pairs < n_spots / 2:
        warnings.append(f"Only {n_pairs:,} of {n_spots:,} beads have a partner. Check an overlay of the two tables.")
    # The area of a rectangle over which points with this covariance would be spread evenly.
    area = 12 * np.sqrt(max(np.linalg.det(np.cov(source[:, :2].T)), 0))
    if field and area < field.area / 5:
        warnings.append(f"The beads cover {area / field.area:.0%} of the field. The map is a guess beyond them.")
    return warnings
