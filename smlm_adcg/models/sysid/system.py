"""An identified system in state-space form, and the paper's score."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...io.output import PathLike
from ..archive import damaged, read_arrays, write_arrays

_KIND = "linear system"
_DIRECT_VERSION = 2  # readers of version 1 take D for zero, so they must refuse a system that has one


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """x[t+1] = A x[t] + B u[t] and y[t] = C x[t] + D u[t], from x[0] = x0, in the record's own units.

    `dt` is its time step.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    x0: np.ndarray
    dt: float = 1.0
    D: np.ndarray = field(default_factory=lambda: np.zeros((1, 1)))

    def simulate(self, u: ArrayLike) -> np.ndarray:
        """The free run: the output from x0 under the input `u`, with no sight of the measured output."""
        inputs = np.asarray(u, dtype=float).ravel()
        state, b, c, y = self.x0, self.B[:, 0], self.C[0], np.empty(len(inputs))
        for t, value in enumerate(inputs):
            y[t] = c @ state
            state = self.A @ state + b * value
        return y + self.D[0, 0] * inputs

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write .json or .npz."""
        write_arrays(path, _KIND, asdict(self), version=_DIRECT_VERSION if self.D.any() else 1, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> LinearSystem:
        dtypes = dict.fromkeys(("A", "B", "C", "x0", "dt", "D"), float)
        arrays = read_arrays(path, _KIND, dtypes, newest=_DIRECT_VERSION, defaults={"D": [[0.0]]})
        a, b, c, x0, dt, d = arrays.values()
        n = x0.size
        if [array.shape for array in arrays.values()] != [(n, n), (n, 1), (1, n), (n,), (), (1, 1)]:
            raise damaged(path, _KIND)
        return cls(a, b, c, x0, float(dt), d)


def score(predicted: ArrayLike, measured: ArrayLike) -> float | None:
    """100 (1 − ‖predicted − y‖ / ‖mean(y) − y‖), or None where y is empty or constant."""
    y = np.asarray(measured, dtype=float)
    if not y.size or not np.ptp(y):
        return None
    return float(100 * (1 - np.linalg.norm(np.asarray(predicted) - y) / np.linalg.norm(y - y.mean())))
