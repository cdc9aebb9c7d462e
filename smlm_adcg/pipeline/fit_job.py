"""What a worker does: fit its task, and put the results in the table's names, units and coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import __version__
from ..errors import InputError
from ..io.tables import csv_rows
from ..io.tables.columns import DURATION, FRAME, ID, column_name
from ..microscopy.calibration.calibrate import Calibration, calibrate
from ..microscopy.checking.tally import Tally
from ..microscopy.fitting.blocks import blocks, fit_block, frames_needed, tiles_of
from ..microscopy.fitting.columns import column_names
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
    "evidence": "evidence",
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
    numbers: range  # of the movie's frames in the table
    origin_px: tuple[int, int]
    pixel_size_nm: float | None
    version: str

    @classmethod
    def calibrated(cls, setup: Setup, *, threads: int) -> FitJob:
        calibration = calibrate(setup.movie, setup.settings, setup.pixel_size_nm, threads=threads)
        return cls(setup.movie, calibration, setup.numbers, setup.origin_px, setup.pixel_size_nm, __version__)

    @property
    def names(self) -> list[str]:
        return [ID, FRAME, *self._headings(), *([DURATION] if self._has_gaps else [])]

    @property
    def _has_gaps(self) -> bool:
        """Whether a row stands for frames that do not follow each other."""
        return self.calibration.settings.blinks and self.numbers.step > 1

    def tasks(self, chunks: list[Chunk]) -> list[Task]:
        """Tiles are fitted each on its own, so no way of sharing them changes the table."""
        tiles = tiles_of(self.movie.shape, self.calibration)
        bands = len({tile.region[0].start for tile in tiles})
        if not self.movie.seeks_rows:
            # Each part of a compressed chunk decodes its frames whole, which is worth it only to spare a core idling.
            return split(chunks, min(bands, 2 if len(chunks) == 1 else 1))
        return tapered(split(chunks, bands), len(tiles) // bands if bands > 1 else 1)

    def columns(self, task: Task) -> tuple[dict[str, np.ndarray], Tally]:
        """Every column but the id, and what the check of some frames counted."""
        if self.version != __version__:
            raise InputError(f"A worker runs smlm-adcg {__version__}, not {self.version}. Install the same everywhere.")
        prepare()
        ours = task.share(tiles_of(self.movie.shape, self.calibration))
        found, tally = fit_block(self.movie, task.start, task.stop, self.calibration, ours)
        shifts = dict(zip(("x_px", "y_px"), self.origin_px, strict=True))
        columns = {FRAME: self.numbers.start + self.numbers.step * found["frame"]}
        for heading, key in self._headings().items():
            values = found[key] + shifts.get(key, 0)
            columns[heading] = values * (self.pixel_size_nm or 1.0) if key.endswith("_px") else values
        if self._has_gaps:
            columns[DURATION] = (found["detections"] - 1) * self.numbers.step + 1
        return columns, tally

    def rows(self, task: Task) -> tuple[list[Rows], Tally]:
        """In one piece, or in one for each frame if they are to be joined with other parts' rows."""
        columns, tally = self.columns(task)
        rows = Rows.without_ids(csv_rows(columns))
        if task.parts == 1:
            return [rows], tally
        in_task = (columns[FRAME] - self.numbers[task.start]) // self.numbers.step
        return rows.cut(np.bincount(in_task, None, task.stop - task.start)), tally

    def carrying(self, task: Task) -> FitJob:
        """With just that task's frames, for a movie in memory, which would otherwise be sent whole each time."""
        numbers = frames_needed(task.start, task.stop, self.movie.n_frames, self.calibration)
        return replace(self, movie=_Excerpt(self.movie, numbers))

    def _headings(self) -> dict[str, str]:
        given = column_names(self.calibration)
        unit = "px" if self.pixel_size_nm is None else "nm"
        return {column_name(quantity, unit): key for quantity, key in _COLUMNS.items() if key in given}


class _Excerpt:
    def __init__(self, movie: Any, numbers: list[int]) -> None:
        self._frames = {number: movie.read(number, number + 1)[0] for number in numbers}
        self.n_frames, self.shape, self.dtype = movie.n_frames, movie.shape, movie.dtype

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> np.ndarray:
        return np.array([self._frames[number][rows] for number in range(start, stop)])
