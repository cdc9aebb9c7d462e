"""The rows of one frame, and where their spots lie in the movie."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..analysis.points import durations_of, frames_of, numbers, unit_of
from ..io.tables.columns import DURATION


class Crosses:
    """`drift` is what a step took out of the rows. The movie still has it, so it is put back."""

    def __init__(self, table: pd.DataFrame, pixel_nm: float, drift: pd.DataFrame | None) -> None:
        self.table, self._pixel_nm, self._drift = table, pixel_nm, drift
        self._first = frames_of(table, "showing it on a movie").astype(np.int32)  # half as much to search
        durations = durations_of(table)
        if DURATION in table:
            durations = np.nan_to_num(numbers(table, DURATION), nan=1).clip(1, 1e9).astype(np.int64)
        self._last = self._first if durations is None else self._first + durations.astype(np.int32) - 1
        self.start = int(self._first.min()) if len(table) else 1

    def in_frame(self, frame: int) -> tuple[np.ndarray, pd.DataFrame]:
        """The (y, x) in the window and the rows of a frame, from 1. A blink is in every frame that it lasts."""
        rows = self.table.iloc[np.flatnonzero((self._first <= frame) & (self._last >= frame))].reset_index(drop=True)
        unit = unit_of(rows)
        names = [f"y [{unit.name}]", f"x [{unit.name}]"]
        places = np.column_stack([numbers(rows, name) + self._shift(name, frame) for name in names])
        return places * unit.nm / self._pixel_nm - 0.5, rows

    def _shift(self, name: str, frame: int) -> float:
        if self._drift is None or name not in self._drift:
            return 0.0
        return float(np.interp(frame, self._drift["frame"], self._drift[name]))
