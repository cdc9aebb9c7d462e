"""Writing a step's table with all that goes with it."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from ...io.output import together
from ...io.tables import table_files, write_table
from ..drift.files import save_trace
from ..provenance import Provenance, write_provenance


def save_table(
    table: pd.DataFrame, known: Provenance, trace: pd.DataFrame | None, path: Path, *, overwrite: bool
) -> tuple[list[Path], tuple[str, ...]]:
    """The table, its history and its drift appear together. Returns the files to name, and warnings."""
    with together():
        warnings = write_table(table, path, overwrite=overwrite)
        write_provenance(known, table, path)
        traces = [] if trace is None else save_trace(trace, path)
    return [*table_files(path), *traces], warnings
