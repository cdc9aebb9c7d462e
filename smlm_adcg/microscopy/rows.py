"""Rows: fitted sources as they pass between modules."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .kernels.layout.sources import Row

#: A one-dimensional array of `ROW`, in counts and in the pixels of the region that was fitted, with frames from 0.
#: `kernels.layout.sources.Row` defines the fields, as in `rows["frame"]`, `rows["spot"]["x"]`, `rows["variance"]["w"]`.
Rows: TypeAlias = np.ndarray
ROW = np.dtype(Row)


def join_rows(parts: Sequence[Rows]) -> Rows:
    """As np.concatenate, which is slow on nested fields."""
    return np.concatenate([np.empty(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(ROW)


def take_rows(rows: Rows, which: np.ndarray) -> Rows:
    """As rows[which], which is slow on nested fields."""
    return np.ascontiguousarray(rows).view(f"V{ROW.itemsize}")[which].view(ROW)
