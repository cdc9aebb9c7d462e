"""Statistics that take patches of the sample for independent, and not blinks, which may be one molecule's."""

from __future__ import annotations

import numpy as np

PATCH_NM = 200.0  # many times a blink's error, so that few molecules lie across an edge
PATCHES = 64  # squares far apart share a number
PARTS = 25  # of the movie: blinks further apart than one also count in each other's density
BLINKS_AT_A_TIME = 4
SURE_STANDARD_ERRORS, SURE_NATS = 3.5, 7.0  # chance reaches either about once in some thousands


def patches_of(position: np.ndarray) -> np.ndarray:
    """The numbers are dealt out at random, so that no regular structure falls into a few of them."""
    numbers = np.random.default_rng(0).integers(PATCHES, size=(101, 101))
    column, row = (np.floor(position[:, :2] / PATCH_NM).astype(np.int64) % len(numbers)).T
    return numbers[column, row]


def sums_by_patch(bins: np.ndarray, patches: np.ndarray, values: np.ndarray, n_bins: int) -> np.ndarray:
    return np.bincount(bins * PATCHES + patches, values, n_bins * PATCHES).reshape(n_bins, PATCHES)


def standard_score(frames: np.ndarray, patches: np.ndarray, values: np.ndarray) -> float:
    """How many standard errors their sum lies above zero, with each patch counting once in each part of the movie."""
    parts = np.searchsorted(np.quantile(frames, np.arange(1, PARTS) / PARTS), frames)
    sums = sums_by_patch(parts, patches, values, PARTS)
    return float(sums.sum() / max(np.linalg.norm(sums), 1e-300))


def moments_of(frames: np.ndarray) -> np.ndarray:
    """A number for each frame, or for each run of as many as hold a few blinks."""
    return np.rint(frames) // max(1.0, BLINKS_AT_A_TIME * np.ptp(frames) // len(frames))


def shared_variance(moments: np.ndarray, patches: np.ndarray, offsets: np.ndarray) -> tuple[float, float]:
    """The variance of what blinks of one moment and different patches have in common, and its standard error.

    `offsets` is (blinks, axes), and the result their mean.
    """
    moments = np.unique(moments, return_inverse=True)[1]
    cells, cell = np.unique(moments * PATCHES + patches, return_inverse=True)

    def products(values: np.ndarray) -> np.ndarray:
        """For each moment, their sum over the pairs of blinks in different patches."""
        return np.bincount(moments, values) ** 2 - np.bincount(cells // PATCHES, np.bincount(cell, values) ** 2)

    pairs = max(products(np.ones(len(moments))).sum(), 1.0)
    counts = np.bincount(patches)[patches]
    shared = np.mean([products(axis - np.bincount(patches, axis)[patches] / counts) for axis in offsets.T], axis=0)
    return float(shared.sum() / pairs), float(shared.std() * np.sqrt(len(shared)) / pairs)
