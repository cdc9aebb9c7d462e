"""Which fitted sources lie close together."""

from __future__ import annotations

import numpy as np


def close_pairs(rows: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices, in two rows, of all pairs of sources in one frame within reach, and their distances."""
    key = rows["frame"] * 1e5 + rows["spot"]["x"]
    order = np.argsort(key)
    key, y = key[order], rows["spot"]["y"][order]
    pairs, distances = [np.empty((2, 0), int)], [np.empty(0)]
    for step in range(1, len(rows)):
        dx = key[step:] - key[:-step]
        if dx.min() > reach:
            break
        squares = dx**2 + (y[step:] - y[:-step]) ** 2
        close = np.flatnonzero(squares < reach**2)
        pairs.append(order[[close, close + step]])
        distances.append(np.sqrt(squares[close]))
    return np.concatenate(pairs, axis=1), np.concatenate(distances)


def doubled_directions(rows: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """exp(2i · angle) of each pair, which is the same whichever of the two comes first."""
    x, y = rows["spot"]["x"][pairs], rows["spot"]["y"][pairs]
    return np.exp(2j * np.arctan2(y[1] - y[0], x[1] - x[0]))


def next_frame_pairs(rows: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices of all sources, and of those within reach of them in the frame after."""
    key, y = rows["frame"] * 1e5 + rows["spot"]["x"], rows["spot"]["y"]
    order = np.argsort(key, kind="stable")
    low, high = (np.searchsorted(key[order], key + 1e5 + side * reach) for side in (-1, 1))
    before = np.repeat(np.arange(len(rows)), high - low)
    after = order[np.arange(len(before)) + np.repeat(high - np.cumsum(high - low), high - low)]
    close = (key[after] - key[before] - 1e5) ** 2 + (y[after] - y[before]) ** 2 < reach**2
    return before[close], after[close]
