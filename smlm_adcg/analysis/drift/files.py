"""The trace beside a corrected table: as numbers, and as a plot."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError
from ...io.output import atomic_path
from ...io.tables import read_table
from ..names import trace_paths
from ..plots import drift_trace
from ..points import unit_of


def save_trace(trace: pd.DataFrame, table_path: Path) -> list[Path]:
    """Write both files for the corrected table at `table_path`. The caller has checked that it may."""
    numbers_path, plot_path = trace_paths(table_path)
    with atomic_path(numbers_path) as numbers, atomic_path(plot_path) as plot:
        trace.to_csv(numbers, index=False, float_format="%.3f" if "x [nm]" in trace else "%.5f")
        plot.write_bytes(drift_trace(trace, (7.0, 4.0)))
    return [numbers_path, plot_path]


def find_trace(table_path: Path) -> pd.DataFrame | None:
    """The trace that was saved with the table, if there is one. Another table of that name is not taken for it."""
    path, plot_path = trace_paths(table_path)
    if not plot_path.is_file():
        return None
    try:
        return read_trace(path)
    except (OSError, InputError):
        return None


def read_trace_for(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """In the table's unit, if its pixel size is known."""
    return read_trace(path, table.attrs.get("pixel_size_nm") if unit_of(table).name == "nm" else None)


def read_trace(path: Path, pixel_size_nm: float | None = None) -> pd.DataFrame:
    trace = read_table(path, pixel_size_nm=pixel_size_nm)
    shifts = [name for name in trace.columns if name[:3] in ("x [", "y [", "z [")]
    is_trace = set(trace.columns) == {"frame", *shifts} and len(trace) > 1 and trace["frame"].is_unique
    if not (is_trace and np.isfinite(trace[shifts].to_numpy()).all()):
        raise InputError(f"{path} is not a drift trace. Name the .drift.csv that adcg drift wrote beside its table.")
    return trace[["frame", *shifts]].sort_values("frame")
