"""Parquet: our column names at full precision, with the movie's size in the file's metadata."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import InputError
from ..output import atomic_path
from .formats import RECORD_KEY, RECORD_VERSION, Batch, known_attrs, own_record

_ROWS_PER_GROUP = 250_000


def write_parquet(batches: Iterable[Batch], path: Path, attrs: Mapping[str, Any]) -> list[str]:
    """Small batches are gathered, since each row group costs the reader time."""
    metadata = {RECORD_KEY: json.dumps({"format": RECORD_VERSION, **attrs})}
    with atomic_path(path) as temporary, temporary.open("wb") as file, ExitStack() as stack:
        writer, waiting, rows = None, [], 0
        for batch in batches:
            table = pa.table({name: _arrow_array(values) for name, values in batch.items()}, metadata=metadata)
            writer = writer or stack.enter_context(pq.ParquetWriter(file, table.schema, use_dictionary=False))
            waiting.append(table.cast(writer.schema))
            rows += len(table)
            if rows >= _ROWS_PER_GROUP:
                writer.write_table(pa.concat_tables(waiting))
                waiting, rows = [], 0
        if writer and rows:
            writer.write_table(pa.concat_tables(waiting))
    return []


def _arrow_array(values: Any) -> Any:
    if values.dtype == object:
        return pa.array([None if item is None else str(item) for item in values], pa.string())
    return pa.array(values)


def read_parquet(path: Path) -> pd.DataFrame:
    """One column at a time, so that the table is never in memory twice."""
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream)
            record = json.loads((file.schema_arrow.metadata or {}).get(RECORD_KEY.encode(), "null"))
            names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
            columns = {name: file.read([name]).column(name).to_numpy().copy() for name in names}
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is cut short or damaged. Copy it again.") from error
    table = pd.DataFrame(columns, copy=False)
    table.attrs = known_attrs(own_record(record, path))
    return table
