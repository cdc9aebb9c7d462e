"""Try the steps on two made-up rows like the fit's, so that what they will refuse is refused before the fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ...errors import InputError
from ...io.tables.columns import DURATION, QUANTITIES, column_name
from ..channels.transform import register
from ..drift.files import read_trace_for
from ..drift.result import subtract_trace
from ..drift.stage import stage_for
from ..filtering import filter_with
from ..masks.selection import REGION, mask_with
from ..points import field_of, unit_of
from ..provenance import read_with_provenance
from ..rendering.drawing import draw
from ..settings import FilterSettings, RenderSettings, Step

_AXIAL = ("z", "uncertainty_z")


def rehearse(steps: Sequence[Step], attrs: Mapping[str, Any], *, has_z: bool) -> None:
    """`attrs` are those that the fit's table will have. Steps that only measure the rows have nothing to try."""
    table = _made_up_table(attrs, has_z)
    for number, step in enumerate(steps, 1):
        try:
            if step.name == "filter":
                table = _filter(table, step.settings)
            elif step.name == "register":
                table = register(table, step.settings.transform)
            elif step.name == "drift" and step.settings.trace:
                subtract_trace(table, read_trace_for(table, step.settings.trace))
            elif step.name == "drift" and step.settings.stage:
                stage_for(table, step.settings.stage)
            elif step.name == "render":
                _render(table, step.settings)
        except InputError as error:
            raise InputError(f"Step {number}, {step.name}, would fail on the fit's table. {error}") from None


def _made_up_table(attrs: Mapping[str, Any], has_z: bool) -> pd.DataFrame:
    unit = "nm" if attrs.get("pixel_size_nm") else "px"
    names = [column_name(quantity, unit) for quantity in QUANTITIES if quantity not in _AXIAL]
    if has_z:
        names += map(column_name, _AXIAL)
    table = pd.DataFrame({name: [1.0, 2.0] for name in (*names, DURATION)})
    table.attrs = dict(attrs)
    if field := field_of(table):
        table[column_name("x", unit)] = (field.x + field.width / 2) / unit_of(table).nm
        table[column_name("y", unit)] = (field.y + field.height / 2) / unit_of(table).nm
    return table


def _filter(table: pd.DataFrame, settings: FilterSettings) -> pd.DataFrame:
    """The rows stay, and gain the column that a mask of several regions adds."""
    if settings.mask and REGION in mask_with(table, settings.mask, settings.drawn_on).table:
        table = table.assign(**{REGION: 1})
    filter_with(table, settings.ranges)
    return table


def _render(table: pd.DataFrame, settings: RenderSettings) -> None:
    others = [read_with_provenance(path)[0] for path in settings.overlay]
    shows_fields = not settings.tight and all(map(field_of, [table, *others]))
    if not (settings.region_nm or shows_fields):  # the rows will set the picture's size, and so what fits in it
        settings = replace(settings, scale_bar_nm=None)
    draw([table, *others], settings)
