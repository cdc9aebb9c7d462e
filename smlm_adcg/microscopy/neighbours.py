"""Which fitted sources lie close together."""

from __future__ import annotations

import numpy as np

from .rows import Rows

_FRAME_STEP = 1e5  # wider than any frame


def _pairs(rows: Rows, reach: float, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Sorted by frame and x, a source's candidates are one run of the others."""
    key = rows["frame"] * _FRAME_STEP + rows["spot"]["x"]
    order = np.argsort(key, kind="stable")
    key, y = key[order], rows["spot"]["y"][order]
    sought = key + lag * _FRAME_STEP
    low = np.searchsorted(key, sought - reach) if lag else np.arange(1, len(key) + 1)
    counts = np.searchsorted(key, sought + reach, "right") - low
    first = np.repeat(np.arange(len(key)), counts)
    second = np.arange(len(first)) + np.repeat(low + counts - np.cumsum(counts), counts)
    squares = (key[second] - sought[first]) ** 2 + (y[second] - y[first]) ** 2
    close = np.flatnonzero(squares < reach**2)
    return order[np.array([first[close], second[close]])], np.sqrt(squares[close])


def close_pairs(rows: Rows, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices, in two rows, of all pairs of sources in one frame within reach, and their distances."""
    return _pairs(rows, reach, 0)


def next_frame_pairs(rows: Rows, reach: float) -> np.ndarray:
    """The indices of sources, and under them those of the sources within reach of them in the frame after."""
    return _pairs(rows, reach, 1)[0]


def doubled_directions(rows: Rows, pairs: np.ndarray) -> np.ndarray:
    """exp(2i · angle) of each pair, which is the same whichever of the two comes first."""
    x, y = rows["spot"]["x"][pairs], rows["spot"]["y"][pairs]
    return np.exp(2j * np.arctan2(y[1] - y[0], x[1] - x[0]))
