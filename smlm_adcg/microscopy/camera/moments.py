"""Each pixel's mean and variance over a movie, in one streamed pass, with or without the lamp's flicker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .frames import Frames, batches

SPIKE_SHARE = 0.7  # of a pixel's sum of squares in one frame: a cosmic ray, not its noise
MIN_FRAMES_FOR_SPIKES = 50


@dataclass(frozen=True)
class Moments:
    """`with_line[axis]` is each pixel's covariance with the mean of its column (axis 0) or its row (axis 1)."""

    n_frames: int
    mean: np.ndarray
    variance: np.ndarray
    highest: np.ndarray
    with_line: tuple[np.ndarray, ...]

    def without_spikes(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance, leaving out a pixel's highest value where that alone makes most of the variance."""
        n = self.n_frames
        excess = self.highest - self.mean
        squares, removed = self.variance * (n - 1), excess**2 * n / (n - 1)
        spike = (removed > SPIKE_SHARE * squares) & (excess**2 > 100 * np.median(self.variance))
        spike &= n >= MIN_FRAMES_FOR_SPIKES
        variance = np.where(spike, np.maximum(squares - removed, 0) / (n - 2), self.variance)
        return self.mean - spike * excess / (n - 1), variance

    def without_flicker(self, signal: np.ndarray) -> np.ndarray:
        """The variance left once each pixel's share of its line's fluctuation is taken out.

        Under a rolling shutter each line sees the lamp at another moment, so a frame's mean would not do.
        Lines are rows or columns, whichever explains more.
        """
        return min((self._without_lines(signal, axis) for axis in (0, 1)), key=lambda left: float(np.median(left)))

    def _without_lines(self, signal: np.ndarray, axis: int) -> np.ndarray:
        length, covariance = signal.shape[axis], self.with_line[axis]
        share = np.clip(signal / np.maximum(signal.mean(axis, keepdims=True), 1e-6), 0, length / 4)
        left = self.variance - 2 * share * covariance + share**2 * covariance.mean(axis, keepdims=True)
        # The line's mean holds noise too: E[left] = σ² (1 − 2 share / length) + share² mean(σ²) / length.
        line_noise = left.mean(axis, keepdims=True) / (length - 1)
        return (left - share**2 * line_noise) / (1 - 2 * share / length)


def measure_moments(movie: Frames, *, lines: bool, advance: Callable[[int], None]) -> Moments:
    first = movie.read(0, 1)[0].astype(float)  # sums are taken about it, so that nothing cancels
    total, squares, highest = np.zeros(movie.shape), np.zeros(movie.shape), first.copy()
    products = [np.zeros(movie.shape) for _ in range(2 * lines)]
    for frames in batches(movie):
        change = frames - first
        total += change.sum(0)
        squares += np.einsum("tyx,tyx->yx", change, change)
        np.maximum(highest, frames.max(0), out=highest)
        for axis, product in enumerate(products):
            product += np.einsum(f"tyx,t{'xy'[axis]}->yx", change, change.mean(axis + 1))
        advance(len(frames))
    n = movie.n_frames
    with_line = tuple((p - total * total.mean(axis, keepdims=True) / n) / (n - 1) for axis, p in enumerate(products))
    return Moments(n, first + total / n, np.maximum(squares - total**2 / n, 0) / (n - 1), highest, with_line)
