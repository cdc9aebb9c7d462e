"""The super-resolved picture at every zoom. Only the part in view is drawn, from the rows themselves."""

from __future__ import annotations

import math
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from ..analysis.points import (
    Box,
    bounding_box,
    depths_nm,
    field_of,
    positions_nm,
    thinned,
    uncertainty_nm,
    width_ceiling_nm,
)
from ..analysis.rendering.grid import accumulate
from ..analysis.rendering.picture import Picture
from ..analysis.settings import Look
from .lazy import LazyArray

FINEST_NM = 0.5
_COARSEST_SIDE = 512  # pixels, at most
_MARGIN_PX = 64  # drawn around the view, for the Gaussians that reach into it
_MOST_GAUSSIANS = 300_000  # more rows in view are only counted, which is over ten times as fast
_DEFAULT_SIGMA_NM = 10.0


class Pyramid:
    """`levels` are RGB images of one `box`, each half as fine as the last. The first has pixels of FINEST_NM."""

    def __init__(self, table: pd.DataFrame, colour: str | None) -> None:
        """Without a colour, it shows z if the table has one."""
        self._x, self._y = positions_nm(table)
        self._z = None if colour else depths_nm(table)
        self._look = Look(colours=(colour,) if colour else None)
        self._sigma = _widths_nm(table)
        self.z_range_nm = None if self._z is None else _central_range(self._z)
        self.box = _box(table)
        self._draw = lru_cache(maxsize=4)(self._draw_anew)  # napari asks again at each step through the frames

    def levels(self) -> list[LazyArray]:
        sides = np.array([self.box.height, self.box.width]) / FINEST_NM
        halvings = max(1, math.ceil(math.log2(sides.max() / _COARSEST_SIDE)))
        coarsest = np.ceil(sides / 2**halvings).astype(int)  # napari takes a level's scale from its shape
        shapes = [(coarsest << (halvings - level)).tolist() for level in range(halvings + 1)]
        return [
            LazyArray((*shape, 3), np.uint8, 2, partial(self._part, FINEST_NM * 2**level))
            for level, shape in enumerate(shapes)
        ]

    def _part(self, pixel_nm: float, rows: slice, columns: slice) -> np.ndarray:
        return self._draw(pixel_nm, rows.start, columns.start, rows.stop - rows.start, columns.stop - columns.start)

    def _draw_anew(self, pixel_nm: float, top: int, left: int, height: int, width: int) -> np.ndarray:
        if not (height and width):
            return np.zeros((height, width, 3), np.uint8)
        corner = Box(self.box.x + left * pixel_nm, self.box.y + top * pixel_nm, width * pixel_nm, height * pixel_nm)
        part = corner.grown(_MARGIN_PX * pixel_nm)
        rows = np.flatnonzero(part.holds(self._x, self._y))
        x, y = (self._x[rows] - part.x) / pixel_nm, (self._y[rows] - part.y) / pixel_nm
        z = np.zeros(0) if self._z is None else np.nan_to_num(self._z[rows], copy=False)
        sigma = np.maximum(self._sigma[rows] / pixel_nm, 0.5) if len(rows) <= _MOST_GAUSSIANS else np.zeros(0)

        counts = np.zeros((1, height + 2 * _MARGIN_PX, width + 2 * _MARGIN_PX), np.float32)
        depth = np.zeros((0, 0) if self._z is None else counts.shape[1:], np.float32)
        accumulate(counts, depth, x, y, np.zeros(len(rows), np.int32), sigma, sigma, z)
        inner = (slice(_MARGIN_PX, -_MARGIN_PX),) * 2
        shown = counts[0][inner]
        mean_z = None if self._z is None else depth[inner] / np.maximum(shown, 1e-20)
        picture = Picture(shown, pixel_nm, corner[:2], "nm", len(rows), mean_z, self.z_range_nm, look=self._look)
        return np.asarray(picture.to_image(labels=False))


def _widths_nm(table: pd.DataFrame) -> np.ndarray:
    uncertainty = uncertainty_nm(table)
    if uncertainty is None:
        return np.broadcast_to(_DEFAULT_SIGMA_NM, len(table))
    return np.minimum(uncertainty, width_ceiling_nm(uncertainty))


def _central_range(z: np.ndarray) -> tuple[float, float]:
    low, high = np.nanquantile(thinned(z), [0.005, 0.995])
    return math.floor(low / 10) * 10, math.floor(high / 10) * 10 + 10


def _box(table: pd.DataFrame) -> Box:
    """The camera's field, and any rows that drift correction has moved out of it."""
    field = field_of(table)
    if field and not len(table):
        return field
    around_rows = bounding_box(*map(thinned, positions_nm(table))).grown(100.0)
    return field.joined(around_rows) if field else around_rows
