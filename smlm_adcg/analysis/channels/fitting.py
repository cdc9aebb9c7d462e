"""Fit a map to pairs of beads, and measure its error on each bead in turn as if that had been left out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .transform import POWERS

_POLYNOMIALS = ("radial", "quadratic", "quadratic and radial", "cubic")
MODELS = {"auto": ("affine", *_POLYNOMIALS), "affine": ("affine",), "polynomial": _POLYNOMIALS}
_FREE_TERMS = {"affine": 3, "radial": 3, "quadratic": 6, "quadratic and radial": 6, "cubic": 10}
# About twice what would just determine each.
LEAST_PAIRS = {"affine": 5, "radial": 10, "quadratic": 12, "quadratic and radial": 14, "cubic": 20}
# A lens moves a point p by k·|p − c|²·(p − c). Besides affine terms, that is a sum of these three: factors of
# uu, uv, vv, uuu, uuv, uvv, vvv along u and along v.
_LENS = np.array(
    [
        [[0, 0, 0, 1, 0, 1, 0], [0, 0, 0, 0, 1, 0, 1]],
        [[3, 0, 1, 0, 0, 0, 0], [0, 2, 0, 0, 0, 0, 0]],
        [[0, 2, 0, 0, 0, 0, 0], [1, 0, 3, 0, 0, 0, 0]],
    ]
)
OUTLIER_MEDIANS = 4.0  # a Rayleigh distance exceeds this many medians once in 65,000


class Fit(NamedTuple):
    model: str
    factors: np.ndarray  # (terms, 2)
    left_out: np.ndarray  # each bead's distance from its partner under the map of all the others
    map_error: float
    criterion: float  # Schwarz's: the lower the better

    def map(self, points: np.ndarray) -> np.ndarray:
        return _terms(points)[:, : len(self.factors)] @ self.factors


def fit_without_outliers(moving: np.ndarray, fixed: np.ndarray, choice: str, floor: float) -> tuple[Fit, np.ndarray]:
    """The best of the models in `choice`, and the pairs it rests on. `moving` is scaled to about ±1.

    A pair nearer than `floor` is never an outlier.
    """
    kept = np.arange(len(moving))
    while True:
        models = [name for name in MODELS[choice] if len(kept) >= LEAST_PAIRS[name]] or MODELS[choice][:1]
        fit = min((_fit(moving[kept], fixed[kept], name) for name in models), key=lambda fit: fit.criterion)
        # The worst first, since it pulls the map away from the others. A lone bead at the edge is far from the others'
        # map without being wrong, so the distance that it keeps in the fit must be large too.
        size = np.sqrt(fit.left_out * np.linalg.norm(fit.map(moving[kept]) - fixed[kept], axis=1))
        wrong = size > max(OUTLIER_MEDIANS * np.median(size), 0.7 * size.max(), floor)
        if not wrong.any() or len(kept) - wrong.sum() < LEAST_PAIRS[models[0]]:
            return fit, kept
        kept = kept[~wrong]


def _terms(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points[:, 0] ** i * points[:, 1] ** j for i, j in POWERS])


def _basis(moving: np.ndarray, fixed: np.ndarray, model: str) -> np.ndarray:
    """(parameters, 10, 2): what each parameter adds to the factors of x and y."""
    basis = np.eye(2 * len(POWERS)).reshape(-1, len(POWERS), 2)[: 2 * _FREE_TERMS[model]]
    if "radial" not in model:
        return basis
    linear = np.linalg.lstsq(_terms(moving)[:, :3], fixed)[0][1:]  # turns the lens's shifts as it turns the field
    lens = np.pad(_LENS, ((0, 0), (0, 0), (3, 0))).transpose(0, 2, 1) @ (linear / np.linalg.norm(linear))
    return np.concatenate([basis, lens if model == "radial" else lens[:1]])


def _fit(moving: np.ndarray, fixed: np.ndarray, model: str) -> Fit:
    basis = _basis(moving, fixed, model)

    def design(points: np.ndarray) -> np.ndarray:
        return np.einsum("nt,pta->nap", _terms(points), basis)

    rows = design(moving)
    solver = np.linalg.pinv(rows.reshape(-1, len(basis)), rcond=1e-10)
    parameters, spread = solver @ fixed.ravel(), solver @ solver.T
    residual = fixed - rows @ parameters
    # Without its own pull on the fit, which is its block H of the hat matrix, a bead's residual is (I − H)⁻¹ r.
    pull = rows @ spread @ rows.transpose(0, 2, 1)
    left_out = np.linalg.norm(np.linalg.solve((1 + 1e-9) * np.eye(2) - pull, residual[..., None]), axis=(1, 2))
    n, squares = residual.size, max(float((residual**2).sum()), 1e-12)
    axes = [np.linspace(low, high, 15) for low, high in zip(moving.min(axis=0), moving.max(axis=0), strict=True)]
    across = design(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
    map_error = np.sqrt(squares / (n - len(basis)) * ((across @ spread) * across).sum() / len(across))
    factors = np.tensordot(parameters, basis, 1)[: len(POWERS) if "radial" in model else _FREE_TERMS[model]]
    return Fit(model, factors, left_out, float(map_error), n * np.log(squares) + len(basis) * np.log(n))
