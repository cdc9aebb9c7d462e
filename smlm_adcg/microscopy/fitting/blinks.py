"""Fits each blink across its frames: link the sources, refit every frame under what the others say, and repeat."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..calibration.calibrate import Calibration
from ..rows import Rows, join_rows, take_rows
from .chains import Chains
from .tracking import BATCH_FRAMES, Tracker

_SWEEPS = 2
_LONGEST_PIECE = 64  # frames


def piece_frames(calibration: Calibration) -> int:
    """A bead is cut into pieces of so many frames, which few blinks outlast. 0 if molecules do not stay put."""
    if not (calibration.settings.blinks and calibration.kinetics.still):
        return 0
    return min(BATCH_FRAMES * math.ceil(3 * calibration.kinetics.on_frames / BATCH_FRAMES), _LONGEST_PIECE)


def _usable(parts: list[Rows]) -> Rows:
    """In the order of their frames."""
    rows = join_rows(parts)
    if np.any(np.diff(rows["frame"]) < 0):
        rows = take_rows(rows, np.argsort(rows["frame"], kind="stable"))
    variance = rows["variance"]
    is_usable = np.isfinite(variance["x"] + variance["y"] + variance["s"]) & (rows["spot"]["w"] > 0)
    return rows if is_usable.all() else take_rows(rows, is_usable)


def fit_blinks(trackers: Sequence[Tracker], first_fit: list[Rows], calibration: Calibration) -> Rows:
    """A row for each blink in the frames that one tile's trackers have kept. It empties `first_fit` as it goes."""

    def linked(rows: Rows) -> Chains:
        return Chains(rows, calibration.kinetics, calibration.spots.psf.table, piece_frames(calibration))

    rows = _usable(first_fit)
    first_fit.clear()
    for sweep in range(_SWEEPS):
        if len(rows):
            rows = linked(rows).start()
            rows = _usable([tracker.refit(rows, measures=sweep == _SWEEPS - 1) for tracker in trackers])
    return linked(rows).merged() if len(rows) else rows
