"""What a night's terabyte needs: measures the pipeline's rates, then does the arithmetic of docs/batches.md.

python benchmarks/night.py [--terabytes 1] [--hours 8] [--movie-gb 100] [--scale 0.1]
"""

import argparse
import math
import tempfile
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import harness

from smlm_adcg.io.tables import csv_header
from smlm_adcg.microscopy.fitting.blocks import blocks
from smlm_adcg.pipeline.fit_job import FitJob, plan_chunks
from smlm_adcg.pipeline.settings.inputs import open_setup
from smlm_adcg.pipeline.settings.options import Options
from smlm_adcg.pipeline.storage.checkpoint import Checkpoint
from smlm_adcg.pipeline.storage.shards import Merge
from smlm_adcg.pipeline.storage.workspace import Workspace
from smlm_adcg.pipeline.workers.processes import ProcessPool
from smlm_adcg.pipeline.workers.tasks import Task

SCENES = {
    "`field`, 256²": ("field", {"frames": 4000}),
    "`field`, 2048²": ("field", {"frames": 96, "width_px": 2048, "height_px": 2048}),
    "`crowd`": ("crowd", {"frames": 1000}),
}
LINKS_MB_S = {"1 Gbit/s": 125, "10 Gbit/s": 1250}  # nominal
WRITER_ROWS = 3_000_000
REPEATS = 3


class Rates(NamedTuple):
    shape: tuple
    frame_bytes: int
    core_mb_s: float  # of movie: reading from the page cache, fitting and formatting
    rows_per_mb: float
    bytes_per_row: float
    fixed_s: float  # what every run and every shard pays: start-up and calibration, on one core
    writer_rows_s: float
    merge_rows_s: float
    hdf5_rows_s: float


def best_seconds(action, clock=time.perf_counter):
    times = []
    for _ in range(REPEATS):
        started = clock()
        action()
        times.append(clock() - started)
    return min(times)


def answer(pieces, task):
    return pieces


def writer_rate(job, pieces, scratch):
    """Rows per second of the parent's own CPU time, when workers hand it finished tasks as fast as it takes them."""
    n_rows = sum(rows.n_rows for rows in pieces)
    tasks = [Task(0, 0)] * max(2, math.ceil(WRITER_ROWS / max(n_rows, 1)))

    def write():
        with (
            tempfile.TemporaryDirectory(dir=scratch) as folder,
            closing(Checkpoint(Path(folder), "rate", csv_header(job.names))) as checkpoint,
        ):
            for result in ProcessPool(2, warn=print).map(partial(answer, pieces), tasks):
                checkpoint.append(*result)

    return len(tasks) * n_rows / best_seconds(write, time.process_time)


def merge_seconds(part, output):
    def merge():
        with Workspace(output) as workspace:
            Merge([part], output).write(workspace, on_rows=lambda count: None, warn=lambda text: None, overwrite=True)

    return best_seconds(merge)


def measure(movie, scratch):
    with open_setup(movie, Options()) as setup:
        job = FitJob.calibrated(setup, threads=1)
        tasks = job.tasks(plan_chunks(setup))
        results = [job.rows(task) for task in tasks]
        fit_s = best_seconds(lambda: [job.rows(task) for task in tasks])
        (height, width), n_frames = setup.movie.shape, setup.movie.n_frames
        frame_bytes = height * width * setup.movie.dtype.itemsize
    n_rows = sum(rows.n_rows for pieces in results for rows in pieces)
    megabytes, part = n_frames * frame_bytes / 1e6, scratch / "part.csv"
    # With twice as many shards as frames the first is empty, so it does all but the fitting.
    empty_shard = harness.localize_command(movie, part, "--workers", 1, "--shard", f"1/{2 * n_frames}")
    fixed_s = best_seconds(lambda: harness.run(empty_shard))
    harness.run(harness.localize_command(movie, part, "--shard", "1/1"))
    return Rates(
        (height, width),
        frame_bytes,
        megabytes / fit_s,
        n_rows / megabytes,
        part.stat().st_size / n_rows,
        fixed_s,
        writer_rate(job, results[0], scratch),
        *(n_rows / merge_seconds(part, scratch / name) for name in ("whole.csv", "whole.hdf5")),
    )


def measured(rates):
    yield "Movie fitted by one core", f"{rates.core_mb_s:.3g} MB/s"
    yield "Rows per MB of movie", f"{rates.rows_per_mb:,.0f}"
    yield "Start-up and calibration, one core", f"{rates.fixed_s:.2f} s"
    yield "The process that writes the table", f"{rates.writer_rows_s / 1e6:.1f} M rows/s"
    yield "`adcg merge` to CSV", f"{rates.merge_rows_s / 1e6:.2f} M rows/s"
    yield "`adcg merge` to HDF5", f"{rates.hdf5_rows_s / 1e6:.2f} M rows/s"


def night(rates, options):
    megabytes, seconds = 1e6 * options.terabytes, 3600 * options.hours
    core_s = megabytes / rates.core_mb_s + megabytes / (1e3 * options.movie_gb) * rates.fixed_s
    yield "Core hours", f"{core_s / 3600:.1f}"
    yield f"Cores, to finish in {options.hours:g} h", math.ceil(core_s / seconds)
    yield "Read bandwidth", f"{megabytes / seconds:.0f} MB/s"
    yield "Tables, as CSV", f"{megabytes * rates.rows_per_mb * rates.bytes_per_row / 1e9:,.0f} GB"


def limits(rates, options):
    megabytes = 1e3 * options.movie_gb
    fit_s, rows_s = megabytes / rates.core_mb_s, rates.core_mb_s * rates.rows_per_mb
    for name, link_mb_s in LINKS_MB_S.items():
        yield f"Cores that fill a {name} link", f"{link_mb_s / rates.core_mb_s:,.1f}"
    yield "Cores that keep one writer busy", f"{rates.writer_rows_s / rows_s:,.0f}"
    yield "Shard cores at which the merge takes as long as the fit", f"{rates.merge_rows_s / rows_s:,.0f}"
    yield "Cores at which calibration takes as long as the fit", f"{fit_s / rates.fixed_s:,.0f}"
    yield (
        "Chunks, the most shards that can be used",
        f"{len(blocks(int(1e6 * megabytes / rates.frame_bytes), rates.shape)):,}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--terabytes", type=float, default=1)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--movie-gb", type=float, default=100)
    parser.add_argument("--scale", type=float, default=1, help="of the test movies' lengths")
    harness.add_work_option(parser)
    options = parser.parse_args()
    harness.print_machine()
    harness.compile_kernels()
    columns = []
    for name, changes in SCENES.values():
        scene = harness.named_scene(name, **changes | {"frames": max(1, round(changes["frames"] * options.scale))})
        movie = harness.movie_of(scene, options.work)
        with tempfile.TemporaryDirectory(dir=options.work) as scratch:
            columns.append(measure(movie, Path(scratch)))
    tables = {
        "Measured": measured,
        f"{options.terabytes:g} TB": lambda rates: night(rates, options),
        f"One movie of {options.movie_gb:g} GB": lambda rates: limits(rates, options),
    }
    for title, lines in tables.items():
        rows = zip(*map(lines, columns), strict=True)
        harness.print_table([title, *SCENES], ([row[0][0], *(value for _, value in row)] for row in rows))


if __name__ == "__main__":
    main()
