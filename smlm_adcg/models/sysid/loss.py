"""The squared error of a free run, with free linear terms, a model of the disturbance and a prior on the system."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...solver import Loss
from .disturbance import Disturbance
from .sources import TwoStateSystems

#: For signals of size 1, the impulse response at lag t has a prior variance of this over t. So a late response costs
#: more than an early one, and of two systems that fit alike the more damped wins.
_PRIOR_VARIANCE = 100.0


class FreeTerms(NamedTuple):
    offset: float
    direct: float


@dataclass(frozen=True, eq=False)
class OutputError(Loss):
    """½ ‖W (output + offset + D u − y)‖² + ½ σ² Σ hₜ² / prior variance, for the predictions of `model`.

    W whitens the disturbance, leaving innovations of variance σ², and h is the impulse response. The offset and D take
    their best values if they are free, and are 0 otherwise. Without any of these, it is the paper's squared loss.
    """

    u: np.ndarray
    y: np.ndarray
    disturbance: Disturbance
    free_offset: bool
    free_direct: bool
    has_prior: bool
    hidden: range = range(0)  # samples of y that the loss does not see
    memory: float = np.inf  # beyond this lag, the prior variance falls by a further (memory / t)⁴

    @cached_property
    def model(self) -> TwoStateSystems:
        return TwoStateSystems(self.u, self._n_lags)

    @cached_property
    def _free_directions(self) -> np.ndarray:
        """How the prediction changes with each free term, one a row."""
        directions = np.pad([np.ones(len(self.u)), self.u], [(0, 0), (0, self._n_lags)])
        return directions[[self.free_offset, self.free_direct]]

    def free_terms(self, prediction: np.ndarray) -> FreeTerms:
        terms = np.zeros(2)
        terms[[self.free_offset, self.free_direct]] = self._best_terms(prediction)
        return FreeTerms(*terms.tolist())

    def residual(self, prediction: np.ndarray) -> np.ndarray:
        """Of all samples, and not whitened."""
        return (self._target - prediction - self._best_terms(prediction) @ self._free_directions)[: len(self.y)]

    def value(self, prediction: np.ndarray) -> float:
        errors = self._projected(prediction - self._target)
        return float(errors @ errors) / 2

    def gradient(self, prediction: np.ndarray) -> np.ndarray:
        errors = self._projected(prediction - self._target)
        gradient = self._bands[0] * errors
        for lag, band in enumerate(self._bands[1:], 1):
            gradient[:-lag] += band[lag:] * errors[lag:]
        return gradient

    def curvature(self, prediction: np.ndarray, directions: np.ndarray) -> np.ndarray:
        projected = self._projected(directions)
        return projected @ projected.T

    def whitened(self, series: np.ndarray) -> np.ndarray:
        whitened, n = self._bands[0, : series.shape[-1]] * series, len(self.y)
        for lag, band in enumerate(self._bands[1:], 1):
            whitened[..., lag:n] += band[lag:n] * series[..., : n - lag]
        return whitened

    def _projected(self, series: np.ndarray) -> np.ndarray:
        whitened, (directions, inverse) = self.whitened(series), self._whitened_terms
        return whitened - whitened @ inverse @ directions

    def _best_terms(self, prediction: np.ndarray) -> np.ndarray:
        return self.whitened(self._target - prediction) @ self._whitened_terms[1]

    @property
    def _n_lags(self) -> int:
        return len(self.y) if self.has_prior else 0

    @cached_property
    def _target(self) -> np.ndarray:
        return np.pad(self.y, (0, self._n_lags))

    @cached_property
    def _whitened_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Their whitened directions, and the pseudoinverse of those. The samples seen may hold only one value of u."""
        directions = self.whitened(self._free_directions)
        sizes = np.linalg.norm(self._free_directions, axis=1)
        return directions, np.linalg.pinv(directions / sizes[:, None], 1e-10) / sizes

    @cached_property
    def _bands(self) -> np.ndarray:
        """Row k holds each entry's factor on the one k before it. After the first few samples, their own is 1."""
        filters, n = self.disturbance.whitening_filters(), len(self.y)
        order, lags = np.minimum(np.arange(n), len(filters) - 1), np.arange(len(filters))[:, None]
        bands = np.zeros((len(filters), n + self._n_lags))
        bands[:, :n] = np.where(lags <= order, filters[order, np.maximum(order - lags, 0)], 0)
        if self.hidden:  # and the innovations after them, which are computed from them
            bands[:, self.hidden.start : min(self.hidden.stop + len(filters) - 1, n)] = 0
        t = np.arange(1, self._n_lags + 1)
        variances = _PRIOR_VARIANCE * (self.y @ self.y) / (self.u @ self.u) / t / (1 + (t / self.memory) ** 4)
        bands[0, n:] = self.disturbance.rms / np.sqrt(variances)
        return bands / filters[-1, -1]
