"""`adcg localize` on several movies: a bad one does not stop the rest, and a rerun skips the finished."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from smlm_adcg import InputError
from smlm_adcg.io.output import check_output
from smlm_adcg.pipeline.settings.config import Config
from smlm_adcg.pipeline.settings.options import parse_shard
from smlm_adcg.pipeline.storage.identity import digest
from smlm_adcg.pipeline.storage.naming import name_tables, table_ending

from ..console import Console
from ..summary import Line, Outcome, describe_batch, summary_line


def localize_batch(
    movies: list[Path],
    config: Config,
    flags: Mapping[str, Any],
    console: Console,
    localize_movie: Callable[..., Outcome],
) -> None:
    folder, overwrite = flags["output_dir"], flags["overwrite"]
    number, of = parse_shard("1/1" if flags["movie_shard"] is None else flags["movie_shard"])
    table_format = flags["table_format"] or config.format
    tables = name_tables(movies, folder, table_ending(table_format))
    pairs = list(zip(movies, tables, strict=True))[number - 1 :: of]
    if folder is not None:
        _make_folder(folder)
    _warn_of_closed_folders(pairs, console)
    mark = _OverwriteMark([table for _, table in pairs], wanted=overwrite and not flags["dry_run"])
    reuse = not overwrite or mark.was_there
    if config.movie is None:
        config = replace(config, truth=None)  # it cannot be every movie's
    lines = []
    for index, (movie, table) in enumerate(pairs, start=1):
        console.say(f"[{index}/{len(pairs)}] {movie}")
        own = replace(config.for_movie(movie), output=table, format=table_format, shard=None)
        lines.append(_attempt(localize_movie, own, console, reuse=reuse))
    mark.remove()
    console.result(describe_batch(lines))
    if sum(line.n_frames == 1 for line in lines) > 1:
        console.warn("Several movies have one frame each. To read such files as one movie, name their folder.")
    if failed := sum(line.status == "failed" for line in lines):
        raise click.ClickException(f"{failed} of {len(lines)} movies failed.")


def _attempt(localize_movie: Callable[..., Outcome], config: Config, console: Console, *, reuse: bool) -> Line:
    try:
        return summary_line(localize_movie(config, reuse=reuse))
    except InputError as error:
        reason = _for_batch(error)
    except OSError as error:
        reason = f"{error.filename or config.movie}: {error.strerror or error}."
    except MemoryError:
        reason = "Out of memory. Use fewer --workers."
    except Exception as error:  # even a fault of ours in one movie must not cost the night's other movies
        reason = f"Unexpected {type(error).__name__}: {error}. Run this movie alone for the details."
    reason = reason.removeprefix(f"{config.movie}: ")
    named = reason if reason.startswith(f"{config.movie} ") else f"{config.movie}: {reason}"
    console.alert(f"Error: {named}")
    return Line("failed", str(config.movie), reason)


def _for_batch(error: InputError) -> str:
    return str(error).replace("another name with -o", "another --output-dir").replace("with -o.", "with --output-dir.")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Give another --output-dir.") from None


def _warn_of_closed_folders(pairs: list[tuple[Path, Path]], console: Console) -> None:
    """Now, while someone is watching, rather than when that movie's turn comes."""
    waiting = {table.parent: table for movie, table in pairs if movie.exists() and not table.exists()}
    for table in waiting.values():
        try:
            check_output(table, overwrite=True)
        except InputError as error:
            console.warn(_for_batch(error))


class _OverwriteMark:
    """A file that exists while a batch runs with --overwrite.

    Found at the start, it shows that the same batch was stopped, so tables that are up to date are its own work.
    """

    def __init__(self, tables: list[Path], *, wanted: bool) -> None:
        name = f".adcg-batch-{digest(sorted(map(os.path.abspath, tables)))}"
        self._path = tables[0].with_name(name) if wanted and len(tables) > 1 else None
        self.was_there = self._path is not None and self._path.exists()
        if self._path:
            with suppress(OSError):
                self._path.touch()

    def remove(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.unlink()
