"""A picture's pixels: where they lie, whether they fit in memory, and how points are added to them."""

from __future__ import annotations

import math
import os

import numpy as np

from ...cgroups import cgroup_folders, text_of
from ...compiled import compiled
from ...errors import InputError
from ..points import Box, Unit

BYTES_PER_PIXEL = 20  # counts, depth, and a colour copy while the file is written
MOST_PIXELS = 1_000_000_000  # a TIFF of float32 stays under its 4 GB
REACH_SIGMAS = 4.0


def round_up(value: float) -> float:
    """The next of 1, 2, 5, 10, 20 … at or above `value`."""
    exponent = math.floor(math.log10(max(value, 1e-9)))
    candidates = (float(f"{digit}e{exponent}") for digit in (1, 2, 5, 10))
    return next(candidate for candidate in candidates if candidate >= value * (1 - 1e-9))


def lay_out(box: Box, pixel_nm: float, margin_px: int, exact: bool) -> tuple[tuple[float, float], tuple[int, int]]:
    """Origin (x, y) and shape (rows, columns). Unless `exact`, pixel edges fall on multiples of the pixel size."""
    if exact:
        rows, columns = (max(1, math.ceil(side / pixel_nm - 1e-9)) for side in (box.height, box.width))
        return (box.x, box.y), (rows, columns)
    left, top = ((math.floor(edge / pixel_nm) - margin_px) * pixel_nm for edge in (box.x, box.y))
    rows = math.floor((box.y + box.height - top) / pixel_nm) + 1 + margin_px
    columns = math.floor((box.x + box.width - left) / pixel_nm) + 1 + margin_px
    return (left, top), (rows, columns)


def check_size(shape: tuple[int, int], n_planes: int, box: Box, pixel_nm: float, margin_nm: float, unit: Unit) -> None:
    most = min(MOST_PIXELS, memory_bytes() // 2 // BYTES_PER_PIXEL)
    if shape[0] * shape[1] * n_planes <= most:
        return
    if n_planes > most // 100:
        raise InputError(f"A stack of {n_planes:,} planes does not fit in memory. Use a larger z step.")
    fitting = round_up(pixel_nm)
    while n_planes * math.prod(lay_out(box, fitting, math.ceil(margin_nm / fitting) + 4, False)[1]) > most:
        fitting = round_up(fitting * 1.01)
    size = " × ".join(f"{side:,}" for side in (shape[1], shape[0], *([n_planes] if n_planes > 1 else [])))
    raise InputError(
        f"A picture of {size} pixels is too large: at most {most:,} fit here. "
        f"A pixel of {unit.text(fitting)} would fit (--pixel {fitting:g}), as would a smaller --region."
    )


def memory_bytes() -> int:
    """The machine's memory, or the smaller limit that a container or a batch job is under."""
    try:
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    except (AttributeError, ValueError, OSError):  # Windows does not say
        return 8 * 2**30
    names = ("memory.max", "memory.limit_in_bytes")
    stated = (text_of(folder / name).strip() for folder in cgroup_folders("memory") for name in names)
    return min([*limits, *(int(text) for text in stated if text.isdecimal())])  # others are absent, or "max"


@compiled
def _profile(centre: float, sigma: float, size: int, shares: np.ndarray) -> tuple[int, int]:
    """Fill `shares` with a Gaussian's integral over each pixel it reaches; return the first pixel and their number."""
    first = int(max(centre - REACH_SIGMAS * sigma, 0.0))
    last = int(min(centre + REACH_SIGMAS * sigma, size - 1.0))
    scale = 1 / (sigma * math.sqrt(2.0))
    below = math.erf((first - centre) * scale)
    for i in range(last - first + 1):
        above = math.erf((first + i + 1 - centre) * scale)
        shares[i] = 0.5 * (above - below)
        below = above
    return first, last - first + 1


@compiled
def accumulate(
    counts: np.ndarray,
    depth: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    planes: np.ndarray,
    sigma_x: np.ndarray,
    sigma_y: np.ndarray,
    z: np.ndarray,
) -> int:
    """Add every point whose centre is on the grid to `counts`, and z times as much to `depth` if there is one."""
    _, height, width = counts.shape
    across, down = np.ones(width, np.float32), np.ones(height, np.float32)
    n_drawn = 0
    for k in range(len(x)):
        if planes[k] < 0 or not (0 <= x[k] < width and 0 <= y[k] < height):
            continue
        n_drawn += 1
        left, n_columns = _profile(x[k], sigma_x[k], width, across) if len(sigma_x) else (int(x[k]), 1)
        top, n_rows = _profile(y[k], sigma_y[k], height, down) if len(sigma_y) else (int(y[k]), 1)
        for i in range(n_rows):
            line = counts[planes[k], top + i, left:]
            for j in range(n_columns):
                line[j] += down[i] * across[j]
            if depth.size:
                line, share = depth[top + i, left:], np.float32(z[k] * down[i])
                for j in range(n_columns):
                    line[j] += share * across[j]
    return n_drawn
