"""Haze: broad light that changes from frame to frame, as blinking far out of focus does.

It is the fit's residual in coarse bins, under Wiener's filter. How much of the residual is haze comes from how much
more it varies than noise would, there and in these frames. So a clean movie, or a clean part of one, gets none.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import new_stack
from ..filters import binomial, blur, correlate
from ..frame_solver import FrameSolver
from ..kernels.layout.sizes import BIN
from ..rows import Rows
from ..rules import Rules
from ..views import View

_PLAIN = 2.0  # times the noise's variance, which a band must have to count as haze
_NOISE_IN_BANDS = np.array([0.2465, 0.528], np.float32)[:, None, None]  # of white noise: the broad band, the rest
_WORTH_A_FIT = 0.02  # nats for each bin and frame
_MOST_REFITS = 5


class HazyFit(NamedTuple):
    rows: Rows
    exhausted: int
    haze: np.ndarray | None  # counts in each frame's bins


def estimate_haze(excess: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """From the mean excess over the steady image in each frame's bins, and 1 / its variance."""
    sums, pooled = binomial(np.array([excess * weight, weight]))
    broad = sums / pooled
    broad += binomial((excess - broad) * weight) / pooled  # gives back the height that smoothing took
    bands = np.array([broad, excess - broad])
    changing = bands - bands.mean(axis=1, keepdims=True)  # what stays is the steady image's
    power = blur(np.mean(changing**2 * np.array([pooled, weight]), axis=1), 1.0) / _NOISE_IN_BANDS
    gains = 1 - (_PLAIN / np.maximum(power, _PLAIN)) ** 2
    return np.sum(bands * gains[:, None], axis=0)


def haze_images(haze: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Straight lines between the bins' centres, at such heights that each bin keeps its mean."""
    heights = haze + 0.75 * (haze - binomial(haze))
    steps = np.pad(heights, ((0, 0), (1, 1), (1, 1)), "edge").repeat(BIN, axis=1).repeat(BIN, axis=2)
    smooth = correlate(steps, np.array([0.5, *[1.0] * (BIN - 1), 0.5]) / BIN)
    stack = new_stack((len(haze), *shape))
    stack[:] = smooth[:, BIN // 2 :, BIN // 2 :][:, : shape[0], : shape[1]]
    return stack


def with_haze(view: View, haze: np.ndarray | None) -> View:
    return view if haze is None else replace(view, haze=haze_images(haze, view.shape))


def fit_with_haze(
    solver: FrameSolver,
    view: View,
    numbers: np.ndarray,
    rules: Rules,
    start: Rows | None = None,
    haze: np.ndarray | None = None,
) -> HazyFit:
    """Fit the sources and the haze in turn. Only the last fit of the frames testifies on the background."""
    bins, before = view.new_bins(), view.background.copy()
    view = replace(view, bins=bins)
    rows, exhausted = solver.fit([with_haze(view, haze)], numbers, rules, start)
    for _ in range(_MOST_REFITS):
        weight, old = bins[..., 1] + 1e-9, 0.0 if haze is None else haze
        new = estimate_haze(bins[..., 0] / weight + old, weight)
        if 0.5 * np.mean((new - old) ** 2 * weight) < _WORTH_A_FIT:
            break
        haze = new
        view.background.restore(before)
        rows, exhausted = solver.fit([with_haze(view, haze)], numbers, rules, rows)
    return HazyFit(rows, exhausted, haze)
