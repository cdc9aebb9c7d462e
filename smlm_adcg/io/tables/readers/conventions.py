"""Helpers that bring another tool's columns to our names, origin and first frame."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..columns import column_name
from ..formats import TOOL, known_attrs

Columns = dict[str, np.ndarray]


def columns_of(table: pd.DataFrame) -> Columns:
    return {name: table[name].to_numpy() for name in table}


def folded(name: object) -> str:
    """Without letter case, spaces, hyphens and underscores, which a spreadsheet or a script may have changed."""
    return re.sub(r"[\s_-]", "", str(name)).casefold()


def renamed(columns: Mapping[str, np.ndarray], names: Mapping[str, str]) -> Columns:
    """The columns of `names` first, in its order and however they are spelt; then the others as they are."""
    spelling = {folded(name): name for name in columns}
    found = {spelling[folded(old)]: new for old, new in names.items() if folded(old) in spelling}
    kept = {name: values for name, values in columns.items() if name not in found and name not in found.values()}
    return {new: columns[old] for old, new in found.items()} | kept


def foreign_table(tool: str, columns: Columns, remarks: list[str], **attrs: Any) -> pd.DataFrame:
    """A 2D table loses its z of zeros."""
    if (z := column_name("z")) in columns and not columns[z].any():
        columns = {name: values for name, values in columns.items() if name not in (z, "z_uncorrected [nm]")}
    table = pd.DataFrame(columns, copy=False)
    table.attrs = {TOOL: tool, **known_attrs(attrs), **({"warnings": tuple(remarks)} if remarks else {})}
    return table


def without_rejected(columns: Columns, rejected: np.ndarray, mark: str, where: object) -> tuple[Columns, list[str]]:
    """Without the rows that the tool itself marked as failures, and a remark that counts them."""
    if not rejected.any():
        return columns, []
    remark = f"{where}: {rejected.sum():,} of {len(rejected):,} rows are marked as rejected ({mark}), and are left out."
    return {name: values[~rejected] for name, values in columns.items()}, [remark]


def exchanged(where: object, tool: str) -> str:
    return f"{where}: {tool}'s x runs along an image's rows, so its x and y are exchanged."


def unshifted(where: object, tool: str) -> str:
    """The remark for positions in nm whose origin cannot be moved."""
    return (
        f"{where}: the pixel size is not known, so positions keep {tool}'s origin, half a pixel from ours. "
        "Give --pixel-size to move them."
    )
