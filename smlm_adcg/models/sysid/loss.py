"""The squared error of a free run, with a free offset and a model of the disturbance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...solver import Loss
from .disturbance import whitening_filters


class OutputError(Loss):
    """½ ‖W (prediction + offset − y)‖² over the samples in `used`; the offset is the best one if free, else 0.

    W whitens an autoregressive disturbance with the given correlations at lags 1, 2 …, afresh in each run of used
    samples. Without any, this is the paper's squared loss.
    """

    def __init__(
        self,
        y: np.ndarray,
        used: np.ndarray | bool = True,
        *,
        free_offset: bool,
        correlations: Sequence[float] | np.ndarray = (),
    ) -> None:
        self._y, times, filters = y, np.arange(len(y)), whitening_filters(correlations)
        place_in_run = times - np.maximum.accumulate(np.where(used, -1, times)) - 1
        order, lags = np.minimum(place_in_run, len(correlations)), np.arange(len(filters))[:, None]
        # Row k holds each sample's factor on the one k before it. In the middle of a run, a sample's own is 1.
        self._bands = np.where(lags <= order, filters[order, np.maximum(order - lags, 0)], 0) / filters[-1, -1]
        self._constant = self._whitened(np.ones(len(y)))
        self._averaging = free_offset * self._constant / (self._constant @ self._constant)

    def offset(self, prediction: np.ndarray) -> float:
        return float(self._whitened(self._y - prediction) @ self._averaging)

    def value(self, prediction: np.ndarray) -> float:
        errors = self._projected(prediction - self._y)
        return float(errors @ errors) / 2

    def value_without_offset(self, prediction: np.ndarray) -> float:
        errors = self._whitened(prediction - self._y)
        return float(errors @ errors) / 2

    def gradient(self, prediction: np.ndarray) -> np.ndarray:
        errors = self._projected(prediction - self._y)
        gradient = self._bands[0] * errors
        for lag, band in enumerate(self._bands[1:], 1):
            gradient[:-lag] += band[lag:] * errors[lag:]
        return gradient

    def curvature(self, prediction: np.ndarray, directions: np.ndarray) -> np.ndarray:
        projected = self._projected(directions)
        return projected @ projected.T

    def _whitened(self, series: np.ndarray) -> np.ndarray:
        whitened = self._bands[0] * series
        for lag, band in enumerate(self._bands[1:], 1):
            whitened[..., lag:] += band[lag:] * series[..., :-lag]
        return whitened

    def _projected(self, series: np.ndarray) -> np.ndarray:
        whitened = self._whitened(series)
        return whitened - (whitened @ self._averaging)[..., None] * self._constant
