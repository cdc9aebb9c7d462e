"""Any table's headings and units to ours, and the checks that every command relies on."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError
from ...units import NM_PER_UNIT
from ..columns import CHANNEL, DETECTIONS, DURATION, FRAME, ID, QUANTITIES, column_name, length_unit, parse_name
from ..formats import TOOL


def holds_numbers(name: Any) -> bool:
    """Whether a column with this heading must be numeric."""
    parsed = parse_name(name) if isinstance(name, str) else None
    return parsed is not None and parsed[0] != ID and (parsed[1] is not None or parsed[0] in ("frame", "x", "y", "z"))


def warn(table: pd.DataFrame, remark: str) -> None:
    """Add a remark for the user."""
    table.attrs["warnings"] = (*table.attrs.get("warnings", ()), remark)


def standardize(table: pd.DataFrame, where: object, pixel_size_nm: float | None, unit: str | None) -> None:
    """Rename and rescale in place. `unit` is that of lengths whose heading names none."""
    found = _known_columns(table, where)
    if not {"x", "y"} <= found.keys():
        raise InputError(_no_positions(table, where))
    stated = found["x"][1] or found["y"][1]
    if not (stated or unit):
        raise InputError(
            f"{where} does not say whether {found['x'][0]!r} is in nm, µm or pixels. "
            "Name the columns 'x [nm]' and 'y [nm]', or run: adcg convert --unit nm (or um, or px)."
        )
    if unit not in (None, stated) and all(
        own or QUANTITIES[quantity].unit != "nm" for quantity, (_, own) in found.items()
    ):
        warn(table, f"{where} names the unit of every length, so {unit} is not used. Lengths come out in nm or pixels.")
    colours = [name for name in table.columns if re.fullmatch(r"(?i)\s*channel([ _]?(name|index))?\s*", str(name))]
    names = {colours[0]: CHANNEL} if colours and CHANNEL not in table else {}
    for quantity, (name, own_unit) in found.items():
        is_length = QUANTITIES[quantity].unit == "nm"
        if is_length and not (own_unit or unit):
            if quantity not in ("x", "y", "z") or (stated == "px" and quantity == "z"):
                continue
            warn(table, f"{where}: {name!r} names no unit, and is taken to be in {stated} like the other positions.")
        if is_length:
            own_unit = own_unit or unit or stated
            scale = pixel_size_nm if own_unit == "px" else NM_PER_UNIT[str(own_unit)]
            _require_numbers(table, name, where)
            table[name] = table[name].astype(np.float64) if scale in (None, 1) else table[name].astype(float) * scale
            names[name] = column_name(quantity, "nm" if scale else "px")
        elif table[name].dtype.kind in "iuf" or quantity in (FRAME, ID):
            names[name] = column_name(quantity)
    table.columns = pd.Index([names.get(name, name) for name in table.columns])
    if column_name("y", length_unit(table.columns)) not in table or table.columns.has_duplicates:
        raise InputError(f"{where} mixes pixels and nm in its positions. Give --pixel-size, or use one unit.")
    if TOOL in table.attrs or any(name != ours for name, ours in names.items()):
        _add_lateral_uncertainty(table)


def _add_lateral_uncertainty(table: pd.DataFrame) -> None:
    """Another tool's uncertainties in x and y gain their mean."""
    unit = length_unit(table.columns)
    across, down, both = (column_name(f"uncertainty_{axes}", unit) for axes in ("x", "y", "xy"))
    if across in table and down in table and both not in table:
        table[both] = (table[across] + table[down]) / 2


def _known_columns(table: pd.DataFrame, where: object) -> dict[str, tuple[str, str | None]]:
    """For each quantity, its heading and unit. Of several, ours wins, then a length in metres, then one in pixels."""
    rivals = defaultdict(list)
    for name in table.columns:
        quantity, unit = (parse_name(name) if isinstance(name, str) else None) or ("", None)
        if quantity:
            ours = QUANTITIES[quantity].unit
            if unit in (None, ours) or (ours == "nm" and (unit == "px" or unit in NM_PER_UNIT)):
                exact = name.strip().casefold() == column_name(quantity)
                rivals[quantity].append(((exact, unit == ours, unit in NM_PER_UNIT, unit is not None), name, unit))
    found = {}
    for quantity, columns in rivals.items():
        (rank, name, unit), *others = sorted(columns, key=lambda column: column[0], reverse=True)
        if others and others[0][0] == rank:
            raise InputError(f"{where} has both {name!r} and {others[0][1]!r}. Rename or remove one.")
        found[quantity] = name, unit
    return found


def _no_positions(table: pd.DataFrame, where: object) -> str:
    if not any(isinstance(name, str) for name in table.columns):
        return (
            f"{where} has no header with a name for each of its {table.shape[1]} columns. "
            "Add a first line such as: frame,x [nm],y [nm]"
        )
    listing = ", ".join(repr(str(name)[:30]) for name in table.columns[:8]) + ", …" * (table.shape[1] > 8)
    return f"{where} has no x and y among its columns ({listing}). Name them 'x [nm]' and 'y [nm]', or [um] or [px]."


def _require_numbers(table: pd.DataFrame, name: str, where: object) -> None:
    if table[name].dtype.kind not in "iuf":
        try:
            table[name] = table[name].astype(np.float64)
        except (ValueError, TypeError):
            raise InputError(f"{where}: the column {name!r} holds text. Save it as numbers.") from None


def _are_numerals(names: Iterable[Any]) -> bool:
    """Such as 647, but not 007."""
    return all(re.fullmatch("0|[1-9][0-9]{0,8}", str(name)) for name in names)


def checked(table: pd.DataFrame, where: object, drop_incomplete: bool) -> pd.DataFrame:
    """The table with finite positions and whole frame numbers, or a refusal."""
    unit = length_unit(table.columns)
    if FRAME in table:
        _require_numbers(table, FRAME, where)
    needed = [name for name in (FRAME, column_name("x", unit), column_name("y", unit)) if name in table]
    bad = ~np.logical_and.reduce([np.isfinite(table[name].to_numpy(np.float64)) for name in needed])
    if bad.any():
        count = f"{bad.sum()} of {len(bad)} rows lack a frame or a position (the first is row {bad.argmax() + 1})"
        if not drop_incomplete:
            raise InputError(f"{where}: {count}. Mend them, or leave them out with: adcg convert --drop-incomplete")
        table = table[~bad].reset_index(drop=True)
        warn(table, f"{where}: {count}, and are left out.")
    if CHANNEL in table and table[CHANNEL].dtype.kind == "O" and _are_numerals(table[CHANNEL].unique()):
        table[CHANNEL] = table[CHANNEL].astype(np.int64)
    for name in (ID, FRAME, DETECTIONS, DURATION, CHANNEL):
        if name in table and table[name].dtype.kind in "iuf":
            values = table[name].to_numpy()
            whole = (np.abs(values) < 2**53) & (values == np.rint(values)) if values.dtype.kind == "f" else np.True_
            if whole.all():
                table[name] = table[name].astype(np.int64)
            elif name == FRAME:
                row = int(whole.argmin())
                raise InputError(f"{where}: row {row + 1} has the frame {values[row]:g}. Frames are whole numbers.")
    return table
