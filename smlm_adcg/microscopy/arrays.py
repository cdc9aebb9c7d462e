"""Arrays with the padding and the alignment that the kernels need."""

from __future__ import annotations

import math
import mmap

import numpy as np

from .kernels.layout.sizes import LANES, PAD, whole_vectors
from .kernels.layout.structs import Span


def new_stack(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """With room after its end, which a kernel's last vector may overrun."""
    size = math.prod(shape)
    memory: np.ndarray = np.empty(size + LANES, dtype)
    memory[size:] = 0
    return memory[:size].reshape(shape)


def aligned(size: int, fill: float = 0.0) -> np.ndarray:
    """Floats that begin on a whole vector."""
    memory = np.full(size + LANES, fill, np.float32) if fill else np.zeros(size + LANES, np.float32)
    return memory[-memory.ctypes.data // 4 % LANES :][:size]


def stride_of(shape: tuple[int, int]) -> int:
    """Floats from one row of a padded image to the next."""
    return whole_vectors(shape[1]) + PAD


def padded_image(shape: tuple[int, int], fill: float = 0.0) -> np.ndarray:
    """An image with `PAD` pixels all around it, beyond whole cells."""
    memory = aligned((whole_vectors(shape[0]) + 2 * PAD + 2) * stride_of(shape), fill)
    return memory.reshape(-1, stride_of(shape))[PAD + 1 : PAD + 1 + shape[0], : shape[1]]


def reserved(count: int, dtype: type) -> np.ndarray:
    """Room for the worst case, which costs nothing until it is used. The first use of a page takes microseconds."""
    return np.frombuffer(mmap.mmap(-1, count * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY), dtype)


def point_at_padded(span: Span, array: np.ndarray) -> None:
    """For an array from `new_stack` or `padded_image`, whose padding the kernels may touch."""
    span.point_at(array, array.base)
