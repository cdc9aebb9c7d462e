"""Join the sightings of one emitter in consecutive frames into one, more precise, row."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..io.tables.columns import DURATION
from .points import (
    durations_of,
    median,
    numbers,
    positive,
    significant,
    uncertainty_nm,
    unit_of,
)
from .settings import LinkSettings
from .tracking import (
    AXIAL_RATIO,
    RADIUS_IN_UNCERTAINTIES,
    Radii,
    Sightings,
    default_radius_nm,
    find_emitters,
    sightings_of,
)

SUMMED = ("intensity", "offset", "detections")


def link(
    table: pd.DataFrame,
    *,
    radius_nm: float | None = None,
    radius_z_nm: float | None = None,
    max_gap: int = LinkSettings.max_gap,
) -> pd.DataFrame:
    """One row for each run of sightings, in the order of their first frames; `detections` says how many it joins,
    and `duration [frame]` how many frames lie from the first to the last.

    A sighting continues the nearest emitter within `radius_nm` that has been dark for at most `max_gap` frames.
    Without a radius, it follows from the table's uncertainties. Rows of different channels are never joined.
    """
    return link_with(table, LinkSettings(radius_nm, radius_z_nm, max_gap))[0]


def link_with(table: pd.DataFrame, settings: LinkSettings) -> tuple[pd.DataFrame, str]:
    """The linked table, and the limits that were used, in words."""
    unit = unit_of(table)
    unit.check_lengths(radius_nm=settings.radius_nm)
    seen, lateral = sightings_of(table, "linking"), uncertainty_nm(table)
    if DURATION in table:  # a row that was linked across gaps lasts longer than its detections say
        seen = seen._replace(durations=np.fmax(seen.lengths(), numbers(table, DURATION).clip(1, 1e9)).astype(np.int64))
    axial = positive(numbers(table, "uncertainty_z [nm]")) if "uncertainty_z [nm]" in table else None
    radius_nm = settings.radius_nm or default_radius_nm(lateral)
    radius_z_nm = None if seen.z is None else settings.radius_z_nm or _default_radius_z_nm(axial, radius_nm)

    emitter, first = find_emitters(seen, Radii(radius_nm, radius_z_nm), int(settings.max_gap))
    linked = _merge(table, emitter, first, seen.weights, seen.weights if axial is None else axial**-2.0)
    linked[DURATION] = _durations(seen, emitter, first)
    linked.attrs = dict(table.attrs)
    axial_text = f", {significant(radius_z_nm)} nm in z" if radius_z_nm else ""
    apart = "" if seen.channels is None else f", each of {seen.channels.max() + 1} channels on its own"
    return linked, f"radius {unit.text(radius_nm)}{axial_text}, gap at most {settings.max_gap}{apart}"


def _default_radius_z_nm(uncertainty_z_nm: np.ndarray | None, radius_nm: float) -> float:
    if uncertainty_z_nm is None:
        return AXIAL_RATIO * radius_nm
    return max(RADIUS_IN_UNCERTAINTIES * median(uncertainty_z_nm), radius_nm)


def _durations(seen: Sightings, emitter: np.ndarray, first: np.ndarray) -> np.ndarray:
    ends = seen.frames[first]
    np.maximum.at(ends, emitter, seen.frames + seen.lengths())
    return ends - seen.frames[first]


def _merge(
    table: pd.DataFrame, emitter: np.ndarray, first: np.ndarray, weights: np.ndarray, weights_z: np.ndarray
) -> pd.DataFrame:
    columns = {}
    for name in table.columns:
        quantity = str(name).split(" [")[0]
        kind = table[name].dtype.kind
        if quantity == "id":
            columns[name] = np.arange(1, len(first) + 1)
        elif quantity == "chi2" and kind in "fiu":  # the mean of a frame, so that one limit serves before and after
            durations = durations_of(table)
            frames_each = np.ones(len(table)) if durations is None else durations
            columns[name] = _combine(quantity, numbers(table, name), emitter, first, frames_each)
        elif quantity == "frame" or kind not in "fiu" or (kind != "f" and quantity == name and name not in SUMMED):
            columns[name] = table[name].array.take(first)  # labels have no mean
        else:
            axial = quantity in ("z", "uncertainty_z")
            columns[name] = _combine(quantity, numbers(table, name), emitter, first, weights_z if axial else weights)
    columns.setdefault("detections", np.bincount(emitter))
    if "detections" in table and table["detections"].dtype.kind in "iu":
        columns["detections"] = columns["detections"].astype(np.int64)
    return pd.DataFrame(columns, copy=False)


def _combine(
    quantity: str, values: np.ndarray, emitter: np.ndarray, first: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    if not len(values):
        return values
    if quantity in SUMMED:
        return np.bincount(emitter, values)
    if quantity == "bkgstd":
        return np.sqrt(np.bincount(emitter, values**2))
    if quantity.startswith("uncertainty"):
        usable = positive(values)
        return values[first] if usable is None else np.bincount(emitter, usable**-2.0) ** -0.5
    # As a step away from the first sighting, so that a lone row, or a constant column, keeps its exact value.
    with np.errstate(invalid="ignore"):
        step = np.nan_to_num(values - values[first][emitter], copy=False, posinf=0, neginf=0)
    return values[first] + np.bincount(emitter, step * weights) / np.bincount(emitter, weights)
