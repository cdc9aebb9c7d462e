"""The stage's z for each frame, as a small table gives it, where the focus was moved in steps."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import spatial

from ...errors import InputError
from ...io.tables.columns import parse_name
from ...io.text.reading import read_delimited
from ...io.units import NM_PER_UNIT
from ..points import depths_nm, frames_of, numbers, positions_nm, thinned
from .patches import SURE_STANDARD_ERRORS, patches_of, standard_score

LEAST_RANGE_NM, MOST_RANGE_NM = 20.0, 1e6  # of a stage that was stepped on purpose, within one sample
MOST_ROWS, NEIGHBOURS, SAME_PLACE_NM = 50_000, 16, 100.0
_EXAMPLE = 'Give the headings "frame" and "z [nm]", and a line for the first frame of each step.'


def read_stage(path: Path) -> pd.DataFrame:
    """The columns frame and "z [nm]", in the order of the frames. Each z holds until the next frame listed."""
    table = read_delimited(path, must_be_number=lambda label: _quantity(label) in ("frame", "z"))
    labels = {name: [label for label in table if _quantity(label) == name] for name in ("frame", "z")}
    for name, found in labels.items():
        if len(found) != 1:
            raise InputError(f"{path} has {'several columns' if found else 'no column'} for {name}. {_EXAMPLE}")
    frames, z = (pd.to_numeric(table[found[0]], errors="coerce").to_numpy(float) for found in labels.values())
    if not len(frames):
        raise InputError(f"{path} has no rows. {_EXAMPLE}")
    if (bad := ~(np.isfinite(z) & (np.abs(frames) < 2**53) & (frames == np.rint(frames)))).any():
        raise InputError(f"{path}: row {bad.argmax() + 1} lacks a whole frame number or a z. Mend or remove it.")
    stage = pd.DataFrame({"frame": frames.astype(np.int64), "z [nm]": _in_nm(z, labels["z"][0], path)})
    stage = stage.drop_duplicates().sort_values("frame")
    if (twice := stage["frame"][stage["frame"].duplicated()]).size:
        raise InputError(f"{path} gives frame {twice.iloc[0]} more than one z. Count frames through the whole movie.")
    return stage


def _quantity(label: object) -> str | None:
    parsed = parse_name(str(label))
    return parsed[0] if parsed else None


def _in_nm(z: np.ndarray, heading: str, path: Path) -> np.ndarray:
    """Stages mostly count in µm and tables in nm, so no unit is assumed."""
    _, unit = parse_name(heading) or (None, None)
    if unit not in NM_PER_UNIT:
        raise InputError(f'{path}: the heading {heading!r} names no unit of length. Write "z [nm]" or "z [um]".')
    z_nm = z * NM_PER_UNIT[unit]
    if np.ptp(z_nm) and not LEAST_RANGE_NM <= np.ptp(z_nm) <= MOST_RANGE_NM:
        raise InputError(f"{path}: the stage moves by {np.ptp(z_nm):g} nm in all. Check the unit in {heading!r}.")
    return z_nm


def stage_for(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    stage = read_stage(path)
    if depths_nm(table) is None:
        raise InputError(f"The table has no z to add that of {path.name} to. Leave the stage out.")
    return stage


def stage_shift(table: pd.DataFrame, path: Path, frames: np.ndarray) -> np.ndarray:
    """How far the stage has shifted the z of `table` in each of the frames: the opposite of its own z."""
    stage, first = stage_for(table, path), frames_of(table, "adding the stage's z").min()
    if stage["frame"].iloc[0] > first:
        raise InputError(f"{path} begins at frame {stage['frame'].iloc[0]}. Add a line for frame {first}, the first.")
    if _is_reversed(table, _z_at(stage, frames_of(table, "adding the stage's z"))):
        raise InputError(
            f"The table's z rises with that of {path.name}, so adding them would double the steps. "
            "Reverse the sign of the stage's z."
        )
    return -_z_at(stage, frames)


def _z_at(stage: pd.DataFrame, frames: np.ndarray) -> np.ndarray:
    return stage["z [nm]"].to_numpy()[np.searchsorted(stage["frame"], frames, side="right") - 1]


def _is_reversed(table: pd.DataFrame, stage_nm: np.ndarray) -> bool:
    """One place of the sample, seen at two steps, has the lower z where the stage's is the higher."""
    columns = frames_of(table, "adding the stage's z"), *positions_nm(table), numbers(table, "z [nm]"), stage_nm
    rows = np.column_stack([thinned(column, MOST_ROWS) for column in columns])
    frames, x, y, z, stage_nm = rows[np.isfinite(rows).all(axis=1)].T
    xy = np.column_stack([x, y])
    distance, others = spatial.KDTree(xy).query(xy, k=NEIGHBOURS, distance_upper_bound=SAME_PLACE_NM)
    own, other = np.nonzero(np.isfinite(distance))[0], others[np.isfinite(distance)]
    step = stage_nm[other] - stage_nm[own]
    # Less a part of the step, or a focus that was moved to follow the drift would be a toss-up.
    rise = (z[other] - z[own] - step / 4) * step
    return len(own) > 0 and standard_score(frames[own], patches_of(xy[own]), rise) > SURE_STANDARD_ERRORS
