"""Score a table of localizations against the truth."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...io.tables.columns import INTENSITY, Z
from ..points import depths_nm, durations_of, frames_of, numbers, positions_nm, unit_of
from .matching import MATCHERS, Pairs, candidates

RADII_NM = (10.0, 20.0, 30.0, 40.0, 50.0)
AXIAL_NM = 500.0
LONGEST_RADIUS_NM = 10_000.0
MOST_SIGHTINGS = 100_000_000

PROTOCOLS = ("plain", "challenge2016")
CHALLENGE_RADIUS_NM = 250.0
CHALLENGE_BORDER_NM = 450.0
CHALLENGE_FIELD_NM = (6400.0, 6400.0)
CHALLENGE_DIM_SHARE = 0.25
CHALLENGE_Z_WEIGHT = 0.5


@dataclass(frozen=True, kw_only=True)
class Scoring:
    """The rules of one evaluation; `evaluate` explains them."""

    radii_nm: tuple[float, ...] | None = None
    matching: str = "closest"
    protocol: str = "plain"
    frames: tuple[int, int | None] | tuple[int, int | None, int] | None = None
    use_z: bool | None = None
    axial_nm: float | None = None
    field_nm: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name, choices in (("matching", MATCHERS), ("protocol", PROTOCOLS)):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}. Use one of: {', '.join(choices)}.")
        if not self.radii or not all(0 < radius <= LONGEST_RADIUS_NM for radius in self.radii):
            raise InputError(f"Give one or more radii in nm, each above 0 and at most {LONGEST_RADIUS_NM:,.0f}.")
        if self.frames and not 1 <= self.frames[0] <= (math.inf if self.frames[1] is None else self.frames[1]):
            raise InputError("Frames count from 1, and a range holds both its ends. Write it as 1..64.")
        if self.axial_nm is not None and not 0 < self.axial_nm < math.inf:
            raise InputError(f"The axial tolerance is {self.axial_nm:g}. Give a positive number of nm.")
        if self.axial_nm is not None and self.use_z is False:
            raise InputError("An axial tolerance has no meaning in 2D. Leave out one of the two.")
        if self.field_nm and not self.is_challenge:
            raise InputError("The field's size serves only the border of the protocol challenge2016. Leave it out.")
        if self.field_nm and not all(2 * CHALLENGE_BORDER_NM < side < math.inf for side in self.field_nm):
            raise InputError(f"Nothing of the field lies inside its {CHALLENGE_BORDER_NM:g} nm border. Give it in nm.")

    @property
    def is_challenge(self) -> bool:
        return self.protocol == "challenge2016"

    @property
    def radii(self) -> tuple[float, ...]:
        if self.radii_nm is not None:
            return self.radii_nm
        return (CHALLENGE_RADIUS_NM,) if self.is_challenge else RADII_NM

    def settled(self, tables: list[pd.DataFrame], truth: pd.DataFrame) -> Scoring:
        """These rules, with what was left open decided for all the tables alike."""
        use_z = self.use_z
        if use_z is None:
            use_z = self.axial_nm is not None or (Z in truth and all(depths_nm(table) is not None for table in tables))
        field_nm = self.field_nm or (_field_nm([truth, *tables]) if self.is_challenge else None)
        return replace(self, use_z=use_z, axial_nm=(self.axial_nm or AXIAL_NM) if use_z else None, field_nm=field_nm)


def evaluate(
    table: pd.DataFrame,
    truth: pd.DataFrame,
    radii_nm: float | Iterable[float] | None = None,
    *,
    matching: str = Scoring.matching,
    protocol: str = Scoring.protocol,
    frames: tuple[int, int | None] | tuple[int, int | None, int] | None = None,
    use_z: bool | None = None,
    axial_nm: float | None = None,
    field_nm: tuple[float, float] | None = None,
) -> pd.DataFrame:
    """One row for each radius: radius_nm, found, true, matched, f1, precision, recall, jaccard and rmse_nm.

    `matching` is "closest" (the closest pair first) or "optimal". `frames` is the first and the last to score,
    counted from 1, and perhaps a step.

    Where both tables have z, and `use_z` is not false, a pair must also lie within `axial_nm`, and
    rmse_z_nm and median_z_error_nm are added. The protocol "challenge2016" cuts a border from `field_nm`
    (width, height), excuses dim emitters and adds the efficiency. A row with `detections` counts in that many
    consecutive frames.
    """
    if radii_nm is not None:
        radii_nm = tuple(map(float, radii_nm if isinstance(radii_nm, Iterable) else [radii_nm]))
    rules = Scoring(
        radii_nm=radii_nm,
        matching=matching,
        protocol=protocol,
        frames=frames,
        use_z=use_z,
        axial_nm=axial_nm,
        field_nm=field_nm,
    )
    return score(table, truth, rules.settled([table], truth))


def score(table: pd.DataFrame, truth: pd.DataFrame, rules: Scoring) -> pd.DataFrame:
    """`evaluate` under rules that are already settled."""
    found, true = points_of(table, use_z=bool(rules.use_z)), points_of(truth, use_z=bool(rules.use_z))
    scored = is_scored(true, rules)
    dim = _is_dim(truth, scored) if rules.is_challenge else np.zeros(scored.sum(), bool)
    points = _Points(found[is_scored(found, rules)], true[scored], dim)
    near = candidates(points.found, points.truth, max(rules.radii), rules.axial_nm or math.inf)
    match = MATCHERS[rules.matching]
    rows = [
        {"radius_nm": radius, **_figures(points, match(near.take(near.lateral_nm <= radius)), rules)}
        for radius in rules.radii
    ]
    return pd.DataFrame(rows)


def points_of(table: pd.DataFrame, *, use_z: bool) -> np.ndarray:
    """Rows of (frame, x, y), with z after them on request. A blink's row is repeated for each of its frames."""
    if unit_of(table).name != "nm":
        raise InputError("The positions are in camera pixels, and radii are in nm. Give --pixel-size NM.")
    if use_z and Z not in table:
        raise InputError("There is no z column, which scoring in 3D needs. Leave out the axial tolerance.")
    columns = [frames_of(table, "scoring"), *positions_nm(table), *([numbers(table, Z)] if use_z else [])]
    points = np.column_stack(columns)
    if not np.isfinite(points).all():
        raise InputError("Some positions are empty or infinite. Remove those rows, or mend them.")
    durations = durations_of(table)
    if durations is None:
        return points
    if durations.sum() > MOST_SIGHTINGS:
        raise InputError(f"The column 'detections' adds up to {durations.sum():,} frames. Mend it, or score a part.")
    points = np.repeat(points, durations, axis=0)
    points[:, 0] += np.arange(len(points)) - np.repeat(np.cumsum(durations) - durations, durations)
    return points


def _photons_a_frame(truth: pd.DataFrame) -> np.ndarray:
    photons, durations = numbers(truth, INTENSITY), durations_of(truth)
    return photons if durations is None else np.repeat(photons / durations, durations)


def is_scored(points: np.ndarray, rules: Scoring) -> np.ndarray:
    first, last, *step = rules.frames or (-math.inf, None)
    scored = (points[:, 0] >= first) & (points[:, 0] <= (last or math.inf))
    if step:
        scored &= (points[:, 0] - first) % step[0] == 0
    if rules.field_nm:
        xy_nm = points[:, 1:3]
        scored &= ((xy_nm > CHALLENGE_BORDER_NM) & (xy_nm < np.array(rules.field_nm) - CHALLENGE_BORDER_NM)).all(axis=1)
    return scored


class _Points(NamedTuple):
    found: np.ndarray
    truth: np.ndarray
    dim: np.ndarray  # true emitters that are excused, along with their partners


def _figures(points: _Points, pairs: Pairs, rules: Scoring) -> dict[str, Any]:
    excused = points.dim[pairs.truth]
    pairs = pairs.take(~excused)
    n_found, n_true = len(points.found) - int(excused.sum()), int((~points.dim).sum())
    hits = len(pairs.found)
    figures = {
        "found": n_found,
        "true": n_true,
        "matched": hits,
        "f1": 2 * hits / max(n_found + n_true, 1),
        "precision": hits / max(n_found, 1),
        "recall": hits / max(n_true, 1),
        "jaccard": hits / max(n_found + n_true - hits, 1),
        "rmse_nm": _rms(pairs.lateral_nm),
    }
    if rules.use_z:
        dz_nm = points.found[pairs.found, 3] - points.truth[pairs.truth, 3]
        figures["rmse_z_nm"] = _rms(dz_nm)
        figures["median_z_error_nm"] = float(np.median(np.abs(dz_nm))) if hits else math.nan
    if rules.is_challenge:
        axial_error = CHALLENGE_Z_WEIGHT * figures.get("rmse_z_nm", 0)
        figures["efficiency"] = 100 - math.hypot(100 * (1 - figures["jaccard"]), figures["rmse_nm"], axial_error)
    return figures


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2)) if len(values) else math.nan


def _is_dim(truth: pd.DataFrame, scored: np.ndarray) -> np.ndarray:
    photons = _photons_a_frame(truth)[scored] if INTENSITY in truth else np.array([math.nan])
    if not np.isfinite(photons).all():
        raise InputError("The protocol challenge2016 needs the brightness of every true emitter. Score without it.")
    if not len(photons):
        return np.zeros(0, bool)
    # As the challenge does: MATLAB's quantile, rounded down, and the limit itself counts as dim.
    dim = photons <= np.floor(np.quantile(photons, CHALLENGE_DIM_SHARE, method="hazen"))
    if dim.all():
        raise InputError("The true emitters are equally bright, so challenge2016 would excuse all. Score without it.")
    return dim


def _field_nm(tables: list[pd.DataFrame]) -> tuple[float, float]:
    """The size that a table records, or else the challenge's own if the truth, which comes first, fits it."""
    for table in tables:
        width_px, height_px, pixel_nm = (table.attrs.get(key) for key in ("width_px", "height_px", "pixel_size_nm"))
        if width_px and height_px and pixel_nm:
            return width_px * pixel_nm, height_px * pixel_nm
    reach_nm = points_of(tables[0], use_z=False)[:, 1:].max(axis=0, initial=0)
    if (reach_nm > np.array(CHALLENGE_FIELD_NM) + CHALLENGE_BORDER_NM).any():
        raise InputError(
            "The truth reaches beyond the challenge's field, so the place of the border is unknown. "
            "Give the field's size in nm, as in --field 12800x12800."
        )
    return CHALLENGE_FIELD_NM
