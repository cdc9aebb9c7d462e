"""What the loop asks of a measurement model, with defaults that suit a small box of parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from .descent import gauss_newton
from .losses import Problem
from .measure import Measure
from .weights import best_weights

_GRID_POINTS = 1024
_POLISHED_POINTS = 3


class Model(ABC):
    """ψ: Θ → ℝᵈ. A subclass sets `bounds` and gives `psi`; it replaces any other method that it can do better."""

    #: Θ, as (low, high) for each parameter.
    bounds: Sequence[tuple[float, float]]
    #: The default local descent ends after this many steps, or at a step that gains less than this share of the loss.
    descent_steps: int = 100
    descent_tolerance: float = 1e-12

    @abstractmethod
    def psi(self, theta: np.ndarray) -> np.ndarray:
        """The measurement of one source of weight 1, as a vector of length d."""

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """∂ψ/∂θ, one row for each parameter. By default from differences, taken inside the box."""
        rows = []
        for index, (low, high) in enumerate(self.bounds):
            step = 1e-6 * (high - low if np.isfinite(high - low) else max(abs(theta[index]), 1.0))
            below, above = np.array(theta, dtype=float), np.array(theta, dtype=float)
            below[index], above[index] = max(theta[index] - step, low), min(theta[index] + step, high)
            rows.append((self.psi(above) - self.psi(below)) / (above[index] - below[index] or 1.0))
        return np.array(rows)

    def grid(self) -> np.ndarray:
        """Where the default `best_source` looks first, one θ a row. It must be finer than ψ's features."""
        if not np.isfinite(self.bounds).all():
            raise ValueError("An unbounded parameter has no default grid. Give the model `grid` or `best_source`.")
        points = max(2, round(_GRID_POINTS ** (1 / len(self.bounds))))
        axes = [np.linspace(low, high, points) for low, high in self.bounds]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))

    def best_source(self, gradient: np.ndarray) -> np.ndarray:
        """The linear minimisation, argmin ⟨ψ(θ), gradient⟩. By default the best points of `grid`, polished."""
        points, atoms = self._grid_and_atoms
        starts = points[np.argsort(atoms @ gradient, kind="stable")[:_POLISHED_POINTS]]
        return min((self.polish(start, gradient) for start in starts), key=lambda theta: self.psi(theta) @ gradient)

    def polish(self, theta: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A local minimum of ⟨ψ(θ), gradient⟩ near `theta`."""
        size = abs(self.psi(theta) @ gradient) or 1.0
        spans = np.ptp(self.bounds, axis=1)
        # L-BFGS-B begins with a step of about 1, which must not leave the basin that the grid found.
        unit = np.where(np.isfinite(spans) & (spans > 0), spans / 100, 1.0)

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            return self.psi(scaled * unit) @ gradient / size, self.jacobian(scaled * unit) @ gradient * unit / size

        box = np.asarray(self.bounds, dtype=float)
        options = {"ftol": 1e-13, "gtol": 1e-9}
        found = minimize(
            objective, theta / unit, jac=True, method="L-BFGS-B", bounds=box / unit[:, None], options=options
        )
        return np.clip(found.x * unit, *box.T)

    def atoms(self, parameters: np.ndarray) -> np.ndarray:
        """`psi` of each row, shape (sources, d)."""
        return np.array([self.psi(theta) for theta in parameters], dtype=float)

    def jacobians(self, parameters: np.ndarray) -> np.ndarray:
        """`jacobian` of each row, shape (sources, parameters, d)."""
        return np.array([self.jacobian(theta) for theta in parameters], dtype=float)

    def forward(self, measure: Measure) -> np.ndarray:
        """Φμ = Σ wᵢ ψ(θᵢ)."""
        if not len(measure):
            return np.zeros(np.shape(self.psi(np.clip(0.0, *np.asarray(self.bounds, dtype=float).T))))
        return measure.weights @ self.atoms(measure.parameters)

    def fit_weights(self, measure: Measure, problem: Problem) -> Measure:
        """The best feasible weights on the same support. A source that is not needed gets exactly 0."""
        return Measure(measure.parameters, best_weights(self.atoms(measure.parameters), measure.weights, problem))

    def local_descent(self, measure: Measure, problem: Problem, *, hold_weights: bool) -> Measure:
        """A feasible measure nearby with no higher loss. The weights may move too, unless they are held."""
        return gauss_newton(
            self,
            measure,
            problem,
            hold_weights=hold_weights,
            steps=self.descent_steps,
            tolerance=self.descent_tolerance,
        )

    @cached_property
    def _grid_and_atoms(self) -> tuple[np.ndarray, np.ndarray]:
        points = np.asarray(self.grid(), dtype=float)
        return points, self.atoms(points)
