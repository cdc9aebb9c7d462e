"""What a step measured for the report to show later, as the plain values of a table's history, and back."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ..provenance import Provenance
from .precision import Nena

TRACE_POINTS = 400
MOST_BEADS = 500
_UNREADABLE = (KeyError, TypeError, ValueError)  # the file may have been edited


def plain_trace(trace: pd.DataFrame, known: Provenance) -> dict[str, Any]:
    """Thinned to what a plot shows, and added to any drift that was taken out before."""
    shown = trace.iloc[np.unique(np.linspace(0, len(trace) - 1, TRACE_POINTS).astype(int))].copy()
    if (earlier := removed_drift(known)) is not None:
        for name in shown.columns[1:].intersection(earlier.columns):
            shown[name] += np.interp(shown["frame"], earlier["frame"], earlier[name])
    return plain_table(shown)


def plain_table(table: pd.DataFrame) -> dict[str, Any]:
    return {str(name): column.round(3).tolist() for name, column in table.iloc[:MOST_BEADS].items()}


def plain_nena(result: Nena | None) -> dict[str, Any] | None:
    values = asdict(result) if result else {}
    return {name: value.round(4) if isinstance(value, np.ndarray) else value for name, value in values.items()} or None


def removed_drift(known: Provenance) -> pd.DataFrame | None:
    return _table(known, "drift")


def removed_beads(known: Provenance) -> pd.DataFrame | None:
    return _table(known, "beads")


def nena_before_linking(known: Provenance) -> Nena | None:
    with suppress(*_UNREADABLE):
        kept = known.measured["nena"]
        curves = np.array([kept[name] for name in ("distance", "counts", "fitted")], float)
        distance, counts, fitted = curves
        unit, z_nm = "px" if kept["unit"] == "px" else "nm", float(kept.get("precision_z_nm") or 0) or None
        return Nena(float(kept["precision"]), unit, int(kept["n_pairs"]), distance, counts, fitted, z_nm)
    return None


def _table(known: Provenance, key: str) -> pd.DataFrame | None:
    with suppress(*_UNREADABLE):
        table = pd.DataFrame(known.measured[key], dtype=float)
        return table if len(table) and "frame" in table else None
    return None
