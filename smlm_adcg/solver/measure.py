"""An atomic measure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Measure:
    """μ = Σ weights[i] · δ(parameters[i]): one row of `parameters` for each source."""

    parameters: np.ndarray
    weights: np.ndarray

    def __post_init__(self) -> None:
        parameters, weights = np.asarray(self.parameters), np.asarray(self.weights, dtype=float)
        if parameters.dtype.kind != "f":
            parameters = parameters.astype(float)
        if parameters.ndim != 2 or weights.shape != parameters.shape[:1]:
            raise ValueError(
                f"parameters has shape {parameters.shape} and weights {weights.shape}. "
                "Give one row of parameters and one weight for each source."
            )
        object.__setattr__(self, "parameters", parameters)
        object.__setattr__(self, "weights", weights)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def mass(self) -> float:
        """Σ |wᵢ|, which τ bounds."""
        return float(np.abs(self.weights).sum())


def with_source(measure: Measure, theta: np.ndarray) -> Measure:
    """The same measure, with θ in its support at weight 0."""
    parameters = np.vstack([measure.parameters, theta]) if len(measure) else np.array([theta])
    return Measure(parameters, np.append(measure.weights, 0.0))


def pruned(measure: Measure) -> Measure:
    keep = measure.weights != 0
    return measure if keep.all() else Measure(measure.parameters[keep], measure.weights[keep])


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """⟨a, b⟩ summed in float64, because a float32 sum over 10⁸ terms keeps about three digits."""
    return float(np.einsum("i,i->", a, b, dtype=np.float64))
