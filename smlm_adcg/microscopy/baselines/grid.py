"""The gridding baseline, after Tang, Bhaskar and Recht (2013): ℓ1 on a fine grid, then each cluster's centre of mass.

With unit-length columns φ for the noise-weighted PSF at each grid point, and the noise-weighted frame y, it solves
    minimise ½ ‖y − Φw‖² + λ Σ w   over w ≥ 0
to optimality. A working set keeps that quick: only a few grid points per emitter are ever in a matrix.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import nnls
from scipy.special import ndtr

POINTS_PER_PIXEL = 8
PENALTY = 4.0  # λ, in standard deviations of the noise
MIN_SIGNAL_TO_NOISE = 5.0  # of a cluster
CLUSTER_LINK = 0.85  # in σ: grid points this close belong to one emitter
TILE_PX = 32
MARGIN = 5.0  # in σ: tiles overlap so far that one tile's edge does not move its emitters
TOLERANCE = 1e-3  # of the optimality condition φ·residual ≤ λ
MAX_ROUNDS = 60
RIDGE = 1e-9  # neighbouring columns are almost parallel


class GridSolution(NamedTuple):
    rows: np.ndarray  # indices of the grid points with light
    columns: np.ndarray
    photons: np.ndarray
    photon_noise: np.ndarray  # the standard deviation of the photons of a lone emitter at each


def fit_grid(light: np.ndarray, variance: np.ndarray, sigma_px: float) -> np.ndarray:
    """Rows of x, y, photons, from a frame without its background."""
    # Shot noise counts too, or the lasso would explain it with extra points round every bright emitter.
    weight = 1 / (variance + np.maximum(ndimage.gaussian_filter(light, sigma_px / 2), 0))
    margin, found = int(np.ceil(MARGIN * sigma_px)), []
    for top, left in product(*(range(0, side, TILE_PX) for side in light.shape)):
        y0, x0 = max(top - margin, 0), max(left - margin, 0)
        window = np.s_[y0 : top + TILE_PX + margin, x0 : left + TILE_PX + margin]
        solution = solve_lasso(light[window], weight[window], sigma_px)
        emitters = _cluster_centres(solution, sigma_px) + np.array([x0, y0, 0])
        found.append(emitters[np.all(emitters[:, :2] // TILE_PX * TILE_PX == (left, top), axis=1)])
    return np.concatenate(found)


@lru_cache(maxsize=16)
def profiles(n_pixels: int, sigma_px: float) -> np.ndarray:
    """(grid points, pixels): the pixel-integrated PSF along one axis."""
    centres = (np.arange(n_pixels * POINTS_PER_PIXEL) + 0.5) / POINTS_PER_PIXEL
    values = np.diff(ndtr((np.arange(n_pixels + 1) - centres[:, None]) / sigma_px))
    return np.where(values > 1e-12, values, 0)


def solve_lasso(light: np.ndarray, weight: np.ndarray, sigma_px: float) -> GridSolution:
    along_y, along_x = (profiles(side, sigma_px) for side in light.shape)
    norms = np.sqrt(along_y**2 @ weight @ along_x.T**2)
    # Columns and weights are non-negative, so correlations only fall: what is below λ now can never enter.
    hopeful = along_y @ (weight * light) @ along_x.T > PENALTY * norms
    rows, columns = np.flatnonzero(hopeful.any(1)), np.flatnonzero(hopeful.any(0))
    along_y, along_x, norms = along_y[rows], along_x[columns], norms[np.ix_(rows, columns)]
    active, amounts, residual = np.zeros(0, int), np.zeros(0), light
    for _ in range(MAX_ROUNDS):
        entering = _maxima_above(along_y @ (weight * residual) @ along_x.T / norms, PENALTY + TOLERANCE)
        if not len(entering):
            break
        active = np.union1d(active, entering)
        i, j = np.divmod(active, len(columns))
        atoms = ((along_y[i] / norms[i, j, None])[:, :, None] * along_x[j, None, :]).reshape(len(active), -1)
        amounts = _best_amounts(atoms, light.ravel(), weight.ravel())
        residual = light - (amounts @ atoms).reshape(light.shape)
        active, amounts = active[amounts > 0], amounts[amounts > 0]
    i, j = np.divmod(active, len(columns))
    return GridSolution(rows[i], columns[j], amounts / norms[i, j], 1 / norms[i, j])


def _maxima_above(image: np.ndarray, level: float) -> np.ndarray:
    places = np.flatnonzero(image > level)
    if len(places):
        values, width = image.ravel(), image.shape[1]
        for step in (1, -1):
            places = places[values[places] >= values[places + step * ((places + step) // width == places // width)]]
        for step in (width, -width):
            inside = (places + step >= 0) & (places + step < image.size)
            places = places[values[places] >= values[places + step * inside]]
    return places


def _best_amounts(atoms: np.ndarray, light: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The lasso on these columns, as non-negative least squares: with Gram = LLᵀ, ‖Lᵀw − L⁻¹(Φᵀy − λ)‖²."""
    weighted = atoms * weight
    factor = np.linalg.cholesky(weighted @ atoms.T + RIDGE * np.eye(len(atoms)))
    return nnls(factor.T, np.linalg.solve(factor, weighted @ light - PENALTY), maxiter=100 * len(atoms))[0]


def _cluster_centres(solution: GridSolution, sigma_px: float) -> np.ndarray:
    xy = (np.column_stack([solution.columns, solution.rows]) + 0.5) / POINTS_PER_PIXEL
    labels = np.zeros(len(xy), int)
    if len(xy) > 1:
        labels = fcluster(linkage(xy, "single"), CLUSTER_LINK * sigma_px, "distance") - 1
    mass = np.bincount(labels, solution.photons)
    x, y, noise = (np.bincount(labels, solution.photons * v) / mass for v in (*xy.T, solution.photon_noise))
    photons = mass + PENALTY * noise  # what the penalty took from each emitter
    return np.column_stack([x, y, photons])[photons > MIN_SIGNAL_TO_NOISE * noise]
