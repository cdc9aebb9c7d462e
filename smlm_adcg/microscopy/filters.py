"""Separable image filters over the last two axes, in float32.

scipy.ndimage does the same several times more slowly, and each tile's background needs these again and again.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Literal

import numpy as np

from .arrays import new_stack, point_at_padded
from .kernels import loader
from .kernels.layout.images import Filter
from .kernels.layout.sizes import LANES

Border = Literal["edge", "reflect", "symmetric"]  # as in np.pad


@lru_cache(64)
def _padded_indices(length: int, margin: int, border: Border) -> np.ndarray:
    return np.pad(np.arange(length, dtype=np.int32), margin, border)


def _filter(
    images: np.ndarray, taps: np.ndarray, margin: int, border: Border, *, step: int = 1, takes_least: bool = False
) -> np.ndarray:
    """Pad by the margin, then filter at every `step`-th of the pixels that all taps cover."""
    *stack, height, width = images.shape
    down, across = (max(side + 2 * margin - len(taps) + 1, 0) for side in (height, width))
    shape = (*stack, -(-down // step), across)
    if width < LANES:
        images = np.pad(images, [(0, 0)] * (images.ndim - 1) + [(0, LANES - width)])
    arrays = {
        "source": np.ascontiguousarray(images, np.float32),
        "line": np.zeros(width + 2 * margin + LANES, np.float32),
        "taps": np.ascontiguousarray(taps, np.float32),
        "offsets": np.empty(len(taps), np.int64),
        "rows": _padded_indices(height, margin, border),
        "columns": _padded_indices(width, margin, border),
    }
    f = Filter(images=math.prod(stack), height=height, width=width, stride=images.shape[-1], margin=margin)
    f.length, f.step, f.takes_least = len(taps), step, takes_least
    for name, array in arrays.items():
        getattr(f, name).point_at(array)
    target = new_stack(shape)
    point_at_padded(f.target, target)
    loader.run("filter_images", f)
    return target[..., ::step]


def correlate(images: np.ndarray, taps: Sequence[float] | np.ndarray, step: int = 1) -> np.ndarray:
    """Apply the same taps along both axes, at every `step`-th of the pixels that all taps cover."""
    return _filter(images, np.asarray(taps), 0, "edge", step=step)


def erode(image: np.ndarray, radius: int, margin: int) -> np.ndarray:
    """The minimum over each square that overhangs the border by at most the margin. NaNs are passed over."""
    return _filter(image, np.ones(2 * radius + 1), margin, "edge", takes_least=True)


def dilate(image: np.ndarray, radius: int, margin: int) -> np.ndarray:
    """As `erode`, for the maximum."""
    return _filter(image, -np.ones(2 * radius + 1), margin, "edge", takes_least=True)


def opening(image: np.ndarray, radius: int) -> np.ndarray:
    """Remove whatever is bright and too small to hold a square of this radius. Edges stay where they are.

    A square may hang almost wholly over one border, which keeps a slope that rises towards it, but not over two,
    which would keep a bead in the corner.
    """
    eroded = erode(image, radius, 2 * radius)
    for rows, columns in product((slice(radius), slice(-radius, None)), repeat=2):
        eroded[rows, columns] = np.nan
    return dilate(eroded, radius, 0)


def closing(image: np.ndarray, radius: int) -> np.ndarray:
    """Fill whatever is dark and too small to hold a square of this radius."""
    return erode(dilate(image, radius, 2 * radius), radius, 0)


def binomial(image: np.ndarray) -> np.ndarray:
    """Smooth by [1 2 1] / 4 along both axes."""
    return _filter(image, np.array([0.25, 0.5, 0.25]), 1, "reflect")


def blur(image: np.ndarray, sigma_px: float) -> np.ndarray:
    radius = math.ceil(2.5 * sigma_px)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma_px) ** 2)
    return _filter(image, taps / taps.sum(), radius, "edge")


def box_mean(image: np.ndarray, radius: int) -> np.ndarray:
    """The mean over a square whose side is the first power of two above twice the radius."""
    side = 2 ** (2 * radius).bit_length()
    return _filter(image, np.array([0.5, *[1.0] * (side - 1), 0.5]) / side, side // 2, "symmetric")
