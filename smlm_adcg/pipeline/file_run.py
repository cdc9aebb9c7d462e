"""One movie to one table on disk, going on from whatever an earlier run of the same kind finished."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Protocol

from ..errors import InputError
from ..io.tables import csv_header
from ..io.tables.formats import format_of
from ..microscopy.calibration.calibrate import Calibration
from ..microscopy.checking.tally import Tally
from ..microscopy.kernels.loader import prepare
from .fit_job import FitJob, plan_chunks, table_attributes
from .settings.config import Config
from .settings.inputs import Setup
from .storage.checkpoint import Checkpoint
from .storage.identity import Identity, digest, digest_files
from .storage.publishing import check_target, publish
from .storage.record import describe_run, find_record, is_intact, with_check
from .storage.rows import Rows
from .storage.workspace import Workspace
from .workers.pool import Pool
from .workers.tasks import Chunk, by_chunk


class Listener(Protocol):
    def say(self, message: str) -> None: ...
    def warn(self, message: str) -> None: ...
    def begin(self, stage: str, frames: int | None = None, done: int = 0) -> None: ...
    def fitted(self, frames: int, rows: int) -> None: ...


class Run:
    """`config` names the movie and the output."""

    def __init__(self, config: Config, setup: Setup) -> None:
        assert config.output is not None
        self.output: Path = config.output
        self.setup, self.inputs = setup, setup.inputs
        self.config = replace(config, options=replace(config.options, pixel_size_nm=setup.pixel_size_nm))
        self.calibration: Calibration | None = None  # once fitted
        self._file_state = digest_files(setup.whole.files, strict=True)
        self._identity = Identity.of(setup, config.options)

    def finished_record(self) -> Config | None:
        """The output's record, if the output is already what this run would write."""
        record = find_record(self.output)
        if record is None or self._difference(record):
            return None
        # The record's top level may have been edited since, to serve as a config.
        return replace(self.config, steps=record.steps, run=record.run)

    def check(self, *, overwrite: bool) -> None:
        """Refuse unless the output can be written."""
        if not overwrite and self.output.exists() and (record := find_record(self.output)):
            raise InputError(
                f"{self.output} exists, and {self._difference(record) or 'is already the result of this run'}. "
                "Add --overwrite to replace it, or choose another name with -o."
            )
        check_target(self.config, overwrite=overwrite, inputs=self.inputs)

    def fit(self, workspace: Workspace, pool: Pool, listener: Listener, *, threads: int, overwrite: bool) -> Config:
        """Write the table and its record, and return the record."""
        self.check(overwrite=overwrite)  # under the lock: another run may have just finished
        if not workspace.locked:
            listener.warn(f"The file system of {self.output} has no locks. Do not start a second run on this output.")
        prepare(listener.say)
        listener.begin("Calibrating")
        job = FitJob.calibrated(self.setup, threads=threads)
        self.calibration = job.calibration
        for warning in job.calibration.warnings:
            listener.warn(warning)
        chunks = plan_chunks(self.setup, self.config.shard)
        key = digest(self._identity, self._file_state, chunks, job.calibration.describe())
        if workspace.checkpoint_keys() - {key}:
            listener.say(f"{workspace.folder} holds chunks from other settings or an older movie. They are not used.")
        with closing(Checkpoint(workspace.folder, key, csv_header(job.names))) as checkpoint:
            tasks = job.tasks(chunks[checkpoint.n_chunks :])
            with closing(pool.map(job.rows, tasks)) as results:
                _append_the_rest(by_chunk(tasks, results), chunks, checkpoint, listener)
            listener.begin("Writing")
            self._check_movie_unchanged(listener)
            run = describe_run(self.config, self.setup, table_attributes(self.setup), job.calibration, self._identity)
            config = with_check(replace(self.config, run=run), checkpoint.tally)
            for warning in config.run["warnings"][len(run["warnings"]) :]:
                listener.warn(warning)
            return publish(checkpoint, workspace, config, frames=_count_frames(chunks), warn=listener.warn)

    def _difference(self, record: Config) -> str | None:
        earlier, table = Identity(**record.run["identity"]), record.run["table"]
        if not is_intact(self.output, table):
            return "is not the table that its run record describes"
        if record.shard and earlier.version != self._identity.version:  # versions may share the frames differently
            return f"was made by version {earlier.version}"
        if earlier.pixels != self._identity.pixels:
            return "was made from other frames"
        if earlier.files != self._identity.files:
            return "the movie was modified or copied since it was made"
        if earlier.settings != self._identity.settings or record.shard != self.config.shard:
            return "was made with other settings"
        return None if table.get("format") == format_of(self.output, self.config.format) else "has another format"

    def _check_movie_unchanged(self, listener: Listener) -> None:
        if digest_files(self.setup.whole.files) == self._identity.files:
            return
        if not self.config.options.allow_truncated:
            raise InputError(f"{self.config.movie} changed during the run. Run the command again once it is complete.")
        listener.warn(f"{self.config.movie} changed during the run. Frames added since the start are not fitted.")


def _append_the_rest(
    fitted: Iterable[tuple[Chunk, list[tuple[list[Rows], Tally]]]],
    chunks: list[Chunk],
    checkpoint: Checkpoint,
    listener: Listener,
) -> None:
    total, done = _count_frames(chunks), _count_frames(chunks[: checkpoint.n_chunks])
    if done:
        listener.say(f"Resuming: {done:,} of {total:,} frames are already fitted.")
    listener.begin("Fitting", total, done)
    for (start, stop), parts in fitted:
        pieces, tallies = zip(*parts, strict=True)
        checkpoint.append(*chain.from_iterable(zip(*pieces, strict=True)), tally=sum(tallies, Tally()))
        done += stop - start
        listener.fitted(done, checkpoint.n_rows)


def _count_frames(chunks: list[Chunk]) -> int:
    return sum(stop - start for start, stop in chunks)
