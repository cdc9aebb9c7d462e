"""`smlm_adcg.localize`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..io.tables.columns import FRAME, ID
from ..microscopy.checking.tally import Tally
from ..microscopy.fitting.columns import by_frame, join_columns
from ..microscopy.kernels.loader import prepare
from .fit_job import FitJob, plan_chunks, table_attributes
from .settings.config import read_config
from .settings.inputs import Setup, open_setup
from .settings.options import parse_options, parse_workers
from .workers.cpus import default_workers
from .workers.tasks import Task, by_chunk, split
from .workers.threads import map_on_executor, map_on_threads

_UNKNOWN_EXECUTOR_WORKERS = 64

Columns = dict[str, np.ndarray]


def localize(
    movie: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | np.ndarray,
    *,
    config: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Find the molecules in a movie: a file, a folder of frames, or an array of (frames, height, width).

    Returns one row per emitter and frame, in the columns of `adcg localize`: "id", "frame" (from 1), "x [nm]",
    "y [nm]" and so on; lengths are in "[px]" if no pixel size is known. `table.attrs` holds the movie's size,
    "calibration", "photon_counts" ("estimated" or "calibrated"), "check" (the table held against the raw frames) and
    "warnings", which are also issued as warnings. Bad input raises `InputError`.

    Parameters
    ----------
    config : a YAML config or run record. Its settings are used; its files and steps are not.
    workers : threads to fit on. By default, every core that this process may use.
    executor : any `concurrent.futures` executor, to fit on instead of threads. It is left open.
    progress : called with (frames fitted, frames in all) after each chunk.
    **options : the config's keys, which they override. Whatever is left out is estimated from the movie.

        - pixel_size_nm
        - frames=(first, last) or (first, last, step), from 1 and including both
        - roi=(x, y, width, height) in pixels, from 0
        - channel, position, allow_truncated; all_planes, to take every plane of the file as a frame
        - offset_adu, adu_per_photon, emccd, camera_maps, camera_origin=(x, y)
        - sigma_nm, or psf for 3D; z_scale, a factor on that PSF's z
        - blinks, for one row per blink, fitted across its frames, with their number in "detections"
        - method, loss, false_spots_per_megapixel or min_decrease
    """
    settings = read_config(None if config is None else Path(config))
    settings = settings.overridden(parse_options(options, "localize"), "argument")
    workers = parse_workers(workers, "localize: workers") or settings.workers
    with open_setup(movie, settings.options) as setup:
        prepare()
        job = FitJob.calibrated(setup, threads=workers or default_workers())
        remarks = (*settings.warnings, *setup.warnings, *job.calibration.warnings)
        for remark in remarks:
            warnings.warn(remark, stacklevel=2)
        chunks = plan_chunks(setup)
        # An array is sent along with each task, so its chunks stay whole.
        tasks = job.tasks(chunks) if executor is None or setup.movie.files else split(chunks, 1)
        parts, tally = [], Tally()
        with closing(_fit(job, tasks, workers, executor)) as results:
            for (_, stop), fitted in by_chunk(tasks, results):
                bands, tally = [band for band, _ in fitted], sum((each for _, each in fitted), tally)
                parts.append(by_frame(join_columns(bands), FRAME) if len(bands) > 1 else bands[0])
                if progress:
                    progress(stop, setup.movie.n_frames)
        doubts = tally.warnings(setup.movie.shape, setup.origin_px)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return _table(parts, job, setup, tally, (*remarks, *doubts))


def _fit(
    job: FitJob, tasks: list[Task], workers: int | None, executor: Executor | None
) -> Generator[tuple[Columns, Tally], None, None]:
    if executor is None:
        return map_on_threads(job.columns, tasks, workers or default_workers())
    workers = workers or getattr(executor, "_max_workers", None) or _UNKNOWN_EXECUTOR_WORKERS
    return map_on_executor(
        lambda task: (job if job.movie.files else job.carrying(task)).columns, tasks, workers, executor
    )


def _table(parts: list[Columns], job: FitJob, setup: Setup, tally: Tally, remarks: tuple[str, ...]) -> pd.DataFrame:
    table = pd.DataFrame(join_columns(parts), copy=False)
    table.insert(0, ID, np.arange(1, len(table) + 1))
    table.attrs = {
        **table_attributes(setup),
        "calibration": job.calibration.describe(),
        "photon_counts": "estimated" if job.calibration.photons_estimated else "calibrated",
        "check": tally.describe(),
        "warnings": remarks,
    }
    return table
