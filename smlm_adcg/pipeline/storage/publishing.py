"""From a complete checkpoint to the table and its record in their places."""

from __future__ import annotations

import csv
import errno
import io
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...errors import InputError
from ...io.output import check_output
from ...io.tables import check_table_output, write_batches
from ...io.tables.columns import FRAME, ID
from ...io.tables.formats import format_of
from ..settings.config import Config
from .checkpoint import Checkpoint
from .identity import file_crc32
from .record import find_record, record_path, record_text
from .workspace import Workspace

_TEXT_FORMAT = "thunderstorm"
_BLOCK_BYTES = 4 << 20
_OPEN_FILES_STAY = sys.platform == "win32"  # there, a file that a program such as Excel has open cannot be replaced


def check_target(config: Config, *, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse unless `config.output` and its record can be written."""
    assert config.output is not None
    output, inputs = config.output, [*inputs]
    # A record without its table is left by a run that was stopped between writing the two.
    overwrite = overwrite or (not output.exists() and find_record(output) is not None)
    user_config = [config.path] if config.path and not config.run else []
    table_format = check_table_output(
        output,
        format=config.format,
        overwrite=overwrite,
        inputs=[*inputs, *([config.path] if config.path else []), *([config.truth] if config.truth else [])],
        pixel_size_nm=config.options.pixel_size_nm,
    )
    check_output(record_path(output), overwrite=overwrite, inputs=[*inputs, *user_config])
    for path in filter(os.path.isfile, (output, record_path(output)) if _OPEN_FILES_STAY else ()):
        with _replacing(path):
            open(path, "r+b").close()
    if config.shard and table_format != _TEXT_FORMAT:
        raise InputError(f"{output}: a shard is always a ThunderSTORM .csv. Choose the format later, in `adcg merge`.")


def publish(
    checkpoint: Checkpoint, workspace: Workspace, config: Config, *, frames: int, warn: Callable[[str], None]
) -> Config:
    """Returns the record. The table is moved last, so wherever it exists, so does all that goes with it."""
    output, staging = workspace.output, workspace.staging()
    table_format = format_of(output, config.format)
    if not workspace.locked and file_crc32(checkpoint.path) != checkpoint.crc32:
        raise InputError(f"Another run wrote to {workspace.folder}, which has no locks. Run one command at a time.")
    if table_format == _TEXT_FORMAT:
        checkpoint.sync()
        table, crc32 = checkpoint.path, checkpoint.crc32
    else:
        # By way of the text, so that every format holds the same numbers, from one run or from merged shards.
        table = staging / output.name
        batches = _read_batches(checkpoint.path)
        for warning in write_batches(batches, table, attrs=config.run["movie"], format=table_format):
            warn(warning.replace(str(table), str(output)))
        crc32 = file_crc32(table)
    checkpoint.close()
    size = {"rows": checkpoint.n_rows, "frames": frames, "bytes": table.stat().st_size, "crc32": crc32}
    record = replace(config, run={**config.run, "table": {"format": table_format, **size}})
    sidecars = {file: output.with_name(file.name) for file in staging.iterdir() if file != table}
    with _restored_on_failure([record_path(output), *sidecars.values()], staging):
        write_record(record, staging)
        for file, target in {**sidecars, table: output}.items():
            with _replacing(target):
                os.replace(file, target)
    return record


@contextmanager
def _restored_on_failure(paths: list[Path], staging: Path) -> Iterator[None]:
    """So that an old table that cannot be replaced keeps the files that describe it."""
    copies = {path: shutil.copyfile(path, staging / f"old-{i}") for i, path in enumerate(paths) if path.is_file()}
    try:
        yield
    except (InputError, OSError):
        for path in paths:
            with suppress(OSError):
                if path in copies:
                    os.replace(copies[path], path)
                else:
                    path.unlink()
        raise


@contextmanager
def _replacing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:  # the latter on a Windows share
            raise
        raise InputError(
            f"{target} cannot be replaced: another program has it open, or it is protected. "
            "Close it there and run the same command again, or choose another name with -o."
        ) from None


def write_record(record: Config, staging: Path) -> None:
    assert record.output is not None
    with open(staging / "record", "w", encoding="utf-8") as file:
        file.write(record_text(record))
        file.flush()
        os.fsync(file.fileno())
    with _replacing(record_path(record.output)):
        os.replace(staging / "record", record_path(record.output))


def whole_lines(file: BinaryIO) -> Iterator[bytes]:
    """The rest of a file, in blocks that end with a line."""
    while block := file.read(_BLOCK_BYTES):
        yield block + file.readline()


def _read_batches(path: Path) -> Iterator[dict[str, np.ndarray]]:
    with open(path, "rb") as file:
        names = next(csv.reader([file.readline().decode()]))
        row = np.dtype([(name, np.int64 if name in (ID, FRAME) else np.float64) for name in names])
        if not file.peek(1):
            yield {name: np.empty(0, row[name]) for name in names}
        for block in whole_lines(file):
            rows = np.loadtxt(io.BytesIO(block), row, delimiter=",", ndmin=1)
            yield {name: np.ascontiguousarray(rows[name]) for name in names}
