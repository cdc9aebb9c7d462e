"""The columns of an HDF5 dataset of records."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from .conventions import Columns

_ROWS_AT_ONCE = 250_000


def check_size(dataset: Any, path: Path) -> None:
    if dataset.nbytes > 1000 * path.stat().st_size:
        raise InputError(f"{path} claims {len(dataset)} rows, far more than it holds. Copy it again.")


def read_records(dataset: Any, path: Path) -> Columns:
    check_size(dataset, path)
    fields = {name: np.empty(len(dataset), dataset.dtype[name]) for name in dataset.dtype.names}
    for start in range(0, len(dataset), _ROWS_AT_ONCE):
        rows = dataset[start : start + _ROWS_AT_ONCE]
        for name, values in fields.items():
            values[start : start + len(rows)] = rows[name]
    return fields
