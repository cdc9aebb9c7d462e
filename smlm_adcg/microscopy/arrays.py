"""The arrays that pass between Python and the kernels: rows of fitted sources, and stacks of images."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .kernels.layout import LANES, Row

ROW = np.dtype(Row)


def join_rows(parts: Sequence[np.ndarray]) -> np.ndarray:
    """As np.concatenate, which is slow on nested fields."""
    return np.concatenate([np.empty(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(ROW)


def take_rows(rows: np.ndarray, which: np.ndarray) -> np.ndarray:
    """As rows[which], which is slow on nested fields."""
    return np.ascontiguousarray(rows).view(f"V{ROW.itemsize}")[which].view(ROW)


def new_stack(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """With room after its end, which a kernel's last vector may overrun."""
    size = math.prod(shape)
    memory: np.ndarray = np.empty(size + LANES, dtype)
    memory[size:] = 0
    return memory[:size].reshape(shape)
