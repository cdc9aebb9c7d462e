"""What a worker does: fit its task, and put the results in the table's names, units and coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import __version__
from ..errors import InputError
from ..io.tables import csv_rows
from ..io.tables.columns import FRAME, ID, column_name
from ..microscopy.calibration.calibrate import Calibration, calibrate
from ..microscopy.fitting.blocks import blocks, column_names, fit_block, frames_needed, tiles_of
from ..microscopy.kernels.loader import prepare
from .settings.inputs import Setup
from .settings.options import Shard
from .storage.rows import Rows
from .workers.tasks import Chunk, Task, split, tapered

# The table's quantities in ThunderSTORM's order, each with the fitter's name for it.
_COLUMNS = {
    **{"x": "x_px", "y": "y_px", "z": "z_nm", "sigma": "sigma_px", "sigma1": "sigma1_px", "sigma2": "sigma2_px"},
    **{"intensity": "photons", "offset": "background", "bkgstd": "residual_std"},
    **{"uncertainty_xy": "uncertainty_px", "uncertainty_z": "uncertainty_z_nm"},
    **{"chi2": "chi2", "sigma_x": "sigma_x_px", "sigma_y": "sigma_y_px", "detections": "detections"},
}


def plan_chunks(setup: Setup, shard: Shard | None = None) -> list[Chunk]:
    """The movie alone fixes the chunks. A shard has those whose middles lie in its share of frames, if any."""
    chunks = blocks(setup.movie.n_frames, setup.movie.shape)
    number, of = shard or (1, 1)
    return [(start, stop) for start, stop in chunks if (start + stop) * of // (2 * setup.movie.n_frames) == number - 1]


def table_attributes(setup: Setup) -> dict[str, Any]:
    """Of the whole movie, to which coordinates and frame numbers refer."""
    height_px, width_px = setup.whole.shape
    size = {"n_frames": setup.whole.n_frames, "width_px": width_px, "height_px": height_px}
    return size if setup.pixel_size_nm is None else {"pixel_size_nm": setup.pixel_size_nm, **size}


@dataclass(frozen=True)
class FitJob:
    """Picklable, and small unless the movie is an array: a worker reads its own frames."""

    movie: Any
    calibration: Calibration
    first_frame: int
    origin_px: tuple[int, int]
    pixel_size_nm: float | None
    version: str

    @classmethod
    def calibrated(cls, setup: Setup, *, threads: int) -> FitJob:
        calibration = calibrate(setup.movie, setup.settings, setup.pixel_size_nm, threads=threads)
        return cls(setup.movie, calibration, setup.first_frame, setup.origin_px, setup.pixel_size_nm, __version__)

    @property
    def names(self) -> list[str]:
        return [ID, FRAME, *self._headings()]

    def tasks(self, chunks: list[Chunk]) -> list[Task]:
        """Tiles are fitted each on its own, so no way of sharing them changes the table."""
        tiles = tiles_of(self.movie.shape, self.calibration)
        bands = len({tile.region[0].start for tile in tiles})
        if not self.movie.seeks_rows:
            # Each part of a compressed chunk decodes its frames whole, which is worth it only to spare a core idling.
            return split(chunks, min(bands, 2 if len(chunks) == 1 else 1))
        return tapered(split(chunks, bands), len(tiles) // bands if bands > 1 else 1)

    def columns(self, task: Task) -> dict[str, np.ndarray]:
        """Every column but the id."""
        if self.version != __version__:
            raise InputError(f"A worker runs smlm-adcg {__version__}, not {self.version}. Install the same everywhere.")
        prepare()
        ours = task.share(tiles_of(self.movie.shape, self.calibration))
        found = fit_block(self.movie, task.start, task.stop, self.calibration, ours)
        shifts = dict(zip(("x_px", "y_px"), self.origin_px, strict=True))
        columns = {FRAME: found["frame"] + (self.first_frame + 1)}
        for heading, key in self._headings().items():
            values = found[key] + shifts.get(key, 0)
            columns[heading] = values * (self.pixel_size_nm or 1.0) if key.endswith("_px") else values
        return columns

    def rows(self, task: Task) -> list[Rows]:
        """In one piece, or in one for each frame if they are to be joined with other parts' rows."""
        columns = self.columns(task)
        rows = Rows.without_ids(csv_rows(columns))
        if task.parts == 1:
            return [rows]
        return rows.cut(np.bincount(columns[FRAME] - (self.first_frame + 1 + task.start), None, task.stop - task.start))

    def carrying(self, task: Task) -> FitJob:
        """With just that task's frames, for a movie in memory, which would otherwise be sent whole each time."""
        start, stop = frames_needed(task.start, task.stop, self.movie.n_frames, self.calibration)
        return replace(self, movie=_Excerpt(self.movie.read(start, stop), start, self.movie.n_frames))

    def _headings(self) -> dict[str, str]:
        given = column_names(self.calibration)
        unit = "px" if self.pixel_size_nm is None else "nm"
        return {column_name(quantity, unit): key for quantity, key in _COLUMNS.items() if key in given}


class _Excerpt:
    def __init__(self, frames: np.ndarray, first: int, n_frames: int) -> None:
        self._frames, self._first = frames, first
        self.n_frames, self.shape, self.dtype = n_frames, frames.shape[1:], frames.dtype

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> np.ndarray:
        if not self._first <= start <= stop <= self._first + len(self._frames):
            raise IndexError(f"frames {start} to {stop} lie outside the chunk")
        return self._frames[start - self._first : stop - self._first, rows].copy()
