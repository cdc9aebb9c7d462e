"""The convex problem and its losses. A loss sees the prediction Φμ, not the residual, so it can be a likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kl_div

from ..errors import InputError
from .measure import inner


class Loss(ABC):
    """A convex, differentiable function of the prediction. Subclasses give `value` and `gradient`."""

    @abstractmethod
    def value(self, prediction: np.ndarray) -> float:
        """The loss; `inf` outside its domain."""

    @abstractmethod
    def gradient(self, prediction: np.ndarray) -> np.ndarray:
        """The derivative of `value`, in the shape of `prediction`."""

    def curvature(self, prediction: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """D H Dᵀ, for the Hessian H and directions D (one a row). By default from differences of the gradient."""
        gradient = self.gradient(prediction)
        reach = 1e-7 * (np.abs(prediction).max() or 1.0)
        changes = np.zeros_like(directions)
        for change, direction in zip(changes, directions, strict=True):
            if direction.any():
                step = reach / max(np.abs(direction).max(), 1e-150)
                change[:] = (self.gradient(prediction + step * direction) - gradient) / step
        form = changes @ directions.T
        return (form + form.T) / 2


@dataclass(frozen=True)
class Problem:
    """What a model's own weight step or local descent must minimise, and within which bound."""

    loss: Loss
    tau: float
    signed: bool


class SquaredLoss(Loss):
    """½ Σ (prediction − target)² / variance. An infinite variance leaves a measurement out."""

    def __init__(self, target: ArrayLike, *, variance: ArrayLike | None = None) -> None:
        self.target = _finite_vector(target, "target")
        self._precision = None
        if variance is not None:
            variance = _spread(variance, np.shape(target), "variance")
            if not (variance > 0).all():
                raise InputError("The variance is not positive everywhere. Give positive values, or leave it out.")
            self._precision = 1 / variance

    def value(self, prediction: np.ndarray) -> float:
        residual = prediction - self.target
        return inner(residual, self._weighted(residual)) / 2

    def gradient(self, prediction: np.ndarray) -> np.ndarray:
        return self._weighted(prediction - self.target)

    def curvature(self, prediction: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self._weighted(directions) @ directions.T

    def _weighted(self, values: np.ndarray) -> np.ndarray:
        return values if self._precision is None else values * self._precision


class PoissonLoss(Loss):
    """Σ m − y + y log(y / m) for counts y and mean m = prediction + background.

    This is the negative log-likelihood in nats, less that of a perfect fit.
    """

    def __init__(self, counts: ArrayLike, *, background: ArrayLike = 0.0) -> None:
        self.counts = _finite_vector(counts, "counts")
        self.background = _finite_vector(_spread(background, np.shape(counts), "background"), "background")
        if (self.counts < 0).any() or (self.background < 0).any():
            raise InputError("Poisson counts and background cannot be negative. Clip them, or use the squared loss.")

    def value(self, prediction: np.ndarray) -> float:
        return float(kl_div(self.counts, prediction + self.background).sum())

    def gradient(self, prediction: np.ndarray) -> np.ndarray:
        return 1 - self._counts_over(prediction + self.background)

    def curvature(self, prediction: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return (directions * self._counts_over((prediction + self.background) ** 2)) @ directions.T

    def _counts_over(self, values: np.ndarray) -> np.ndarray:
        return np.divide(self.counts, values, out=np.zeros_like(values), where=self.counts > 0)


def _finite_vector(values: ArrayLike, name: str) -> np.ndarray:
    vector = np.ravel(values)
    if vector.dtype != np.float32:
        vector = vector.astype(float, copy=False)
    if not np.isfinite(vector).all():
        raise InputError(f"There is a NaN or an infinity in the {name}. Remove those measurements.")
    return vector


def _spread(values: ArrayLike, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(values, dtype=float), shape).ravel()
    except ValueError:
        raise InputError(f"The {name} has shape {np.shape(values)}. Give one number, or shape {shape}.") from None
