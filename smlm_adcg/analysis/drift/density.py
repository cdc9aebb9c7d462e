"""The density of blinks around a point, leaving out those of its own part of the movie."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...compiled import compiled
from ..points import Box
from .trace import Events

REACH_SIGMAS = 3.5
MOST_CELLS_A_SIDE = 2048
MOST_PER_CELL = 40  # a fuller cell is sampled, so that a bead or a dense cluster costs no more than anything else
FLOOR = 0.2  # neighbours' worth of even background: a point far from all others pulls on nothing

Range = tuple[float, float]


class Pull(NamedTuple):
    """Per point: the log density, and its gradient and negative Hessian along the free axes."""

    log_density: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray


class Density:
    """A sum of Gaussians at the corrected `blinks`, whose `times` count as near if at most 1 apart.

    Only a range of defocus is seen, and it does not move with the sample. So two blinks count for each other only if
    each would also have been within `focal_range` at the other's time. Its ends then pull neither way.
    """

    def __init__(
        self, blinks: Events, times: np.ndarray, box: Box, sigmas_nm: tuple[float, float], focal_range: Range
    ) -> None:
        """`sigmas_nm` are the lateral and the axial width."""
        self.scale, self.focal_range = np.array(sigmas_nm)[[0, 0, 1]], focal_range
        cell_nm = max(REACH_SIGMAS * sigmas_nm[0], max(box.width, box.height) / MOST_CELLS_A_SIDE)
        self.grid = (box.x, box.y, cell_nm, int(box.width / cell_nm) + 1, int(box.height / cell_nm) + 1)
        self.starts, self.members = _sort_into_cells(_packed(blinks, times), self.grid)

    def pull(self, blinks: Events, times: np.ndarray, axes: slice) -> Pull:
        points = _packed(blinks, times)
        sums = _kernel_sums(points, self.starts, self.members, self.grid, 1 / self.scale, self.focal_range)
        density = sums[:, 0] + FLOOR
        gradient = sums[:, 1:4] / density[:, None]
        second = sums[:, 4:][:, [[0, 1, 4], [1, 2, 4], [4, 4, 3]]]
        second = (second - sums[:, 0, None, None] * np.eye(3))[:, axes, axes] / density[:, None, None]
        gradient, scale = gradient[:, axes], self.scale[axes][0]
        curvature = gradient[:, :, None] * gradient[:, None, :] - second
        return Pull(np.log(density), gradient / scale, curvature / scale**2)


def _packed(blinks: Events, times: np.ndarray) -> np.ndarray:
    """Rows of x, y, z, time and defocus."""
    return np.column_stack([blinks.position, times, blinks.defocus])


Grid = tuple[float, float, float, int, int]  # corner x and y, cell size, columns, rows


@compiled
def _cell(x: float, y: float, grid: Grid) -> tuple[int, int]:
    left, top, size, n_columns, n_rows = grid
    return int(min(max((x - left) / size, 0.0), n_columns - 1)), int(min(max((y - top) / size, 0.0), n_rows - 1))


@compiled
def _sort_into_cells(points: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Where each cell starts, and the points in the order of their cells: a counting sort."""
    starts, cells = np.zeros(grid[3] * grid[4] + 2, np.int32), np.empty(len(points), np.int32)
    for k in range(len(points)):
        column, row = _cell(points[k, 0], points[k, 1], grid)
        cells[k] = row * grid[3] + column
        starts[cells[k] + 2] += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    members = np.empty_like(points)
    for k in range(len(points)):
        place = starts[cells[k] + 1]
        starts[cells[k] + 1] += 1
        for axis in range(points.shape[1]):
            members[place, axis] = points[k, axis]
    return starts, members


@compiled
def _kernel_sums(
    points: np.ndarray, starts: np.ndarray, members: np.ndarray, grid: Grid, inverse: np.ndarray, focal_range: Range
) -> np.ndarray:
    """Σ w·(1, u, v, t, u², uv, v², t², 0) per point: (u, v, t) leads to a neighbour in sigmas, w is the Gaussian."""
    sums = np.zeros((len(points), 9))
    low, high = focal_range
    for k in range(len(points)):
        x, y, z = points[k, 0], points[k, 1], points[k, 2]
        left, top = _cell(x - REACH_SIGMAS / inverse[0], y - REACH_SIGMAS / inverse[1], grid)
        right, bottom = _cell(x + REACH_SIGMAS / inverse[0], y + REACH_SIGMAS / inverse[1], grid)
        for row in range(top, bottom + 1):
            for cell in range(row * grid[3] + left, row * grid[3] + right + 1):
                stride = (starts[cell + 1] - starts[cell]) // MOST_PER_CELL + 1
                for m in range(starts[cell] + k % stride, starts[cell + 1], stride):
                    u, v = (members[m, 0] - x) * inverse[0], (members[m, 1] - y) * inverse[1]
                    above = members[m, 2] - z
                    t = above * inverse[2]
                    squared = u * u + v * v + t * t
                    if not (squared < REACH_SIGMAS**2 and abs(members[m, 3] - points[k, 3]) > 1):
                        continue
                    if low <= points[k, 4] + above <= high and low <= members[m, 4] - above <= high:
                        w = stride * math.exp(-0.5 * squared)
                        for i, term in enumerate((1.0, u, v, t, u * u, u * v, v * v, t * t)):
                            sums[k, i] += w * term
    return sums
