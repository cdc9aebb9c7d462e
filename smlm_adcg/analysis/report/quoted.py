"""The one precision to quote, and a line on the other figures that go by that name."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..beads import Beads
from ..points import depths_nm, durations_of, median, numbers, positive, significant, uncertainty_nm, unit_of
from ..provenance import Provenance, as_mapping
from .precision import Nena


class Precision(NamedTuple):
    """A standard deviation along x or y in `unit`, and along z: how it is known, and what sets it apart."""

    value: float
    z_nm: float | None
    unit: str
    source: str
    remark: str

    def text(self) -> str:
        in_z = f" ({significant(self.z_nm)} nm in z)" if self.z_nm else ""
        return f"{significant(self.value)} {self.unit}{in_z}"


def precisions(
    table: pd.DataFrame, known: Provenance, beads: Beads | None, in_a_frame: Nena | None, own: Nena | None
) -> list[Precision]:
    """The best first: that of a row of this table, measured. `own` is this table's NeNA, even if it is linked."""
    durations, frame = durations_of(table), _recorded(table, known, "frame_precision_px", "in one frame")
    if in_a_frame:
        source = "NeNA, in one frame" + ", before linking" * (durations is not None)
        frame = Precision(in_a_frame.precision, in_a_frame.precision_z_nm, in_a_frame.unit, source, source)
    of_beads, stated = _of_beads(table, beads), _stated(table)
    only_beads = beads is not None and beads.covered.mean() > 0.5 and not own
    found = [of_beads, stated] if only_beads else [stated, of_beads]
    if durations is None:
        return [each for each in (frame, *found) if each]
    of_molecules = durations if beads is None or beads.covered.all() else durations[~beads.covered]
    blink = list(_of_blinks(table, known, own, frame, median(of_molecules)))
    return [each for each in (*blink, frame, *found) if each]


def line_on_the_others(found: list[Precision]) -> str:
    if len(found) < 2:
        return ""
    others = "; ".join(f"{each.text()} {each.remark}" for each in found[1:])
    return f"Quote the precision above. Other figures: {others}."


def _of_blinks(
    table: pd.DataFrame, known: Provenance, own: Nena | None, frame: Precision | None, n_frames: float
) -> Iterator[Precision]:
    recorded = _recorded(table, known, "blink_precision_px", "of a blink")
    if recorded:
        yield recorded
    if own:
        source = "of a blink, from molecules that return"
        yield Precision(own.precision, own.precision_z_nm, own.unit, source, f"{source}, with any drift in between")
    if frame and not (recorded or own):
        source = f"of a blink of {n_frames:g} frame{'s' * (n_frames != 1)}, from that in one frame"
        z_nm = frame.z_nm and frame.z_nm / n_frames**0.5
        yield Precision(frame.value / n_frames**0.5, z_nm, frame.unit, source, source)


def _recorded(table: pd.DataFrame, known: Provenance, key: str, of_what: str) -> Precision | None:
    value_px = as_mapping(known.run.get("calibration")).get(key)
    if not (isinstance(value_px, int | float) and 0 < value_px < np.inf):
        return None
    pixel_nm, source = known.pixel_size_nm or table.attrs.get("pixel_size_nm"), f"{of_what}, measured during the fit"
    return Precision(value_px * (pixel_nm or 1), None, "nm" if pixel_nm else "px", source, source)


def _stated(table: pd.DataFrame) -> Precision | None:
    unit, lateral = unit_of(table), uncertainty_nm(table)
    if lateral is None:
        return None
    has_z = "uncertainty_z [nm]" in table and table["uncertainty_z [nm]"].dtype.kind in "fiu"
    axial = positive(numbers(table, "uncertainty_z [nm]")) if has_z else None
    return Precision(
        median(lateral) / unit.nm,
        None if axial is None else median(axial),
        unit.name,
        "the median that the table states; not checked",
        "as the table states it, from the fit's model",
    )


def _of_beads(table: pd.DataFrame, beads: Beads | None) -> Precision | None:
    scatters = np.reshape([bead.scatter_nm() for bead in beads.found] if beads else [], (-1, 3))
    lateral, axial = (values[np.isfinite(values)] for values in (scatters[:, :2].mean(axis=1), scatters[:, 2]))
    if not len(lateral):
        return None
    unit, z_nm = unit_of(table), median(axial) if len(axial) and depths_nm(table) is not None else None
    source, remark = "of the beads; molecules are less precise", "for the beads, which are brighter"
    return Precision(median(lateral) / unit.nm, z_nm, unit.name, source, remark)
