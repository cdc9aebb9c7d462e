"""`adcg localize`: choose the pool, then take one movie or a batch from settings to table."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from smlm_adcg import InputError
from smlm_adcg.io.movies import group_movies
from smlm_adcg.pipeline.file_run import Run
from smlm_adcg.pipeline.fit_job import table_attributes
from smlm_adcg.pipeline.settings.config import Config
from smlm_adcg.pipeline.settings.inputs import open_setup
from smlm_adcg.pipeline.settings.options import parse_shard
from smlm_adcg.pipeline.storage.naming import default_table, table_ending
from smlm_adcg.pipeline.workers.cpus import default_workers
from smlm_adcg.pipeline.workers.pool import Pool
from smlm_adcg.pipeline.workers.processes import ProcessPool

from ..console import Console
from ..movie_options import read_request
from ..summary import Outcome, describe
from .batch import localize_batch
from .delivery import deliver, make_plan, with_steps


def localize(paths: Sequence[Path], flags: Mapping[str, Any], console: Console) -> None:
    config = read_request(flags)
    movies = group_movies(paths) if paths else [_movie_in(config)]
    config = with_steps(config, report=flags["report"])
    for warning in config.warnings:
        console.warn(warning)
    with ExitStack() as stack:
        workers = flags["workers"] or config.workers or default_workers()
        pool = _open_pool(flags["scheduler"], workers, console, stack)
        localize_movie = partial(_localize_movie, pool, workers, flags, console)
        if len(movies) == 1 and flags["output_dir"] is None and flags["movie_shard"] is None:
            config = _for_one(config.for_movie(movies[0]), flags)
            # A scheduler may run a shard twice, and that is no error.
            outcome = localize_movie(config, reuse=not flags["overwrite"], must_work=config.shard is None)
            console.result(describe(outcome))
            return
        for flag, name in (("output", "-o"), ("shard", "--shard")):
            if flags[flag] is not None:
                raise click.UsageError(
                    f"{name} is for a single movie. For several, see --output-dir and --movie-shard."
                )
        localize_batch(movies, config, flags, console, localize_movie)


def _localize_movie(
    pool: Pool,
    threads: int,
    flags: Mapping[str, Any],
    console: Console,
    config: Config,
    *,
    reuse: bool,
    must_work: bool = False,
) -> Outcome:
    """With `reuse`, a finished table is kept; with `must_work` too, it is an error that nothing is left to do."""
    started, overwrite = time.monotonic(), flags["overwrite"]
    with open_setup(config.movie, config.options) as setup:
        run = Run(config, setup)
        plan = make_plan(run, table_attributes(setup), overwrite=overwrite, reuse=reuse)
        if must_work and not plan.has_work:
            run.check(overwrite=False)
        for warning in setup.warnings if plan.finished is None else ():
            console.warn(warning)
        if flags["dry_run"]:
            return Outcome(run, plan.finished)
        fit = partial(run.fit, pool=pool, listener=console, threads=threads, overwrite=overwrite)
        record = deliver(run, plan, fit, console)
    return Outcome(run, record, time.monotonic() - started)


def _movie_in(config: Config) -> Path:
    if config.movie is None:
        raise InputError(f"{config.path} names no movie. Name one on the command line, or add `movie: FILE`.")
    return config.movie


def _open_pool(scheduler: str | None, workers: int, console: Console, stack: ExitStack) -> Pool:
    if scheduler is None:
        return ProcessPool(workers, warn=console.warn)
    try:
        from smlm_adcg.pipeline.workers.dask import DaskPool  # a heavy extra
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'smlm-adcg[dask]'") from None
    return stack.enter_context(closing(DaskPool(scheduler, warn=console.warn)))


def _for_one(config: Config, flags: Mapping[str, Any]) -> Config:
    assert config.movie is not None
    shard = parse_shard(flags["shard"]) if flags["shard"] is not None else config.shard
    output = flags["output"] or (config.output if shard == config.shard else None)
    # A config's format goes with its output. Another output says its own by its suffix.
    other_suffix = output and config.output and output.suffix != config.output.suffix
    table_format = flags["table_format"] or (None if shard or other_suffix else config.format)
    if output and os.path.isdir(output):
        raise InputError(f"{output} is a folder. Give a file name with -o, or the folder with --output-dir.")
    output = output or default_table(config.movie, table_ending(table_format, shard))
    return replace(config, output=output.resolve() if output.is_symlink() else output, format=table_format, shard=shard)
