"""Finding the column of a text table that a user means."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from ...errors import InputError
from ..output import PathLike


def fold_name(label: object) -> str:
    """A heading without its letter case, its spacing and a unit in brackets."""
    return re.sub(r"\[.*\]|\(.*\)|[\s_#%-]", "", str(label)).casefold()


def find_column(table: pd.DataFrame, name: str, path: PathLike) -> Any:
    """The label of the column with this heading or, failing that, this position from 1."""
    headings = [label for label in table if isinstance(label, str)]
    matches = [name] if name in headings else [label for label in headings if fold_name(label) == fold_name(name)]
    if len(matches) == 1:
        return matches[0]
    if not matches and name.isdecimal() and 1 <= int(name) <= table.shape[1]:
        return table.columns[int(name) - 1]
    choices = "".join(f"{heading!r}, " for heading in headings[:20]) + ("or " if headings else "")
    cause = "several columns like" if matches else "no column"
    raise InputError(f"{path} has {cause} {name!r}. Give {choices}a position from 1 to {table.shape[1]}.")
