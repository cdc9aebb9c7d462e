"""Fits an elliptical Gaussian to every plane of one bead.

A real PSF is no Gaussian, so the fitted widths depend on how the pixels are weighted. A bead's own likelihood
would lean on its faint tails, which a molecule's fit never sees above the background. So each bead is scaled to a
typical molecule, set on a typical background, and fitted by Poisson likelihood, as the molecules will be.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from ...camera.maps import robust_std
from ..astigmatic import WIDTH_LIMITS_PX

MOLECULE_PHOTONS = 50.0  # in units of the background per pixel: 2,500 photons over 50, say
ITERATIONS = 25
MAX_STEP = 0.3  # in ln(photons), in ln(width), and in widths for the position
CONVERGED_STEP = 1e-3
MIN_SIGNAL_TO_NOISE = 10.0
MAX_MISFIT = 0.25  # share of the spot's energy that the Gaussian may leave unexplained


def fit_bead(window: np.ndarray) -> tuple[np.ndarray, int]:
    """σx, σy, x, y in pixels for each plane of (planes, size, size), NaN where no fit holds; and the focal plane."""
    inside = np.isfinite(window[0])
    light, noise, focus = subtract_background(window, inside)
    parameters = _first_guess(light)
    reference, _ = _descend(light[[focus]], inside, parameters[[focus]], 0.0)
    parameters, converged = _descend(light, inside, parameters, MOLECULE_PHOTONS / np.exp(reference[0, 0]))
    model = _model(parameters, len(inside))[0] * inside
    shape = np.column_stack([np.exp(parameters[:, 1:3]), parameters[:, 3:]])
    good = (
        converged
        & (np.sqrt((model**2).sum((1, 2))) > MIN_SIGNAL_TO_NOISE * noise)
        & (_misfit(light, model) < MAX_MISFIT)
        & (shape[:, :2].min(1) > 1.5 * WIDTH_LIMITS_PX[0])
        & (shape[:, :2].max(1) < min(len(inside) / 4, 0.9 * WIDTH_LIMITS_PX[1]))
    )
    return np.where(good[:, None], shape, np.nan), focus


def subtract_background(window: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, float, int]:
    """The background is read at the window's rim near the focus, where least of the bead's light reaches it."""
    rim = inside & ~ndimage.binary_erosion(inside, iterations=2)
    above_rim = np.where(inside, window - np.median(window[:, rim], axis=1)[:, None, None], 0)
    middle = len(inside) // 2
    core = above_rim[:, middle - 2 : middle + 3, middle - 2 : middle + 3].sum((1, 2))
    focus = int(ndimage.median_filter(core, 3).argmax())
    near_focus = window[core >= min(0.8 * core[focus], core[focus])][:, rim].astype(float)
    noise = max(robust_std(near_focus), float(near_focus.std()) / 2)
    typical = np.abs(near_focus - np.median(near_focus)) <= 4 * noise
    return np.where(inside, window - near_focus[typical].mean(), 0.0), noise, focus


def _first_guess(light: np.ndarray) -> np.ndarray:
    """ln photons, ln σx, ln σy, x, y, from the extent of the spot at half its height."""
    size = light.shape[1]
    smooth = ndimage.gaussian_filter(light, (0, 1, 1))
    third = size // 3
    height = np.maximum(smooth[:, third:-third, third:-third].max((1, 2)), 1e-9)
    bright = smooth > height[:, None, None] / 2
    sigma_x, sigma_y = (np.clip(bright.sum(axis).max(1) / 2.355, 1, size / 4) for axis in (2, 1))
    zero = np.zeros(len(light))
    return np.column_stack(
        [np.log(2 * np.pi * height * sigma_x * sigma_y), np.log(sigma_x), np.log(sigma_y), zero, zero]
    )


def _profile(centre: np.ndarray, sigma: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A pixel-integrated Gaussian, and its derivatives by ln σ and by the centre in units of σ."""
    edges = (np.arange(size + 1) - size / 2 - centre[:, None]) / sigma[:, None]
    density = np.exp(-0.5 * edges**2) / np.sqrt(2 * np.pi)
    return np.diff(ndtr(edges)), -np.diff(edges * density), -np.diff(density)


def gaussians(track: np.ndarray, size: int) -> np.ndarray:
    """Images of one photon each, from rows of σx, σy, x, y."""
    sigma_x, sigma_y, x, y = track.T
    return _profile(y, sigma_y, size)[0][:, :, None] * _profile(x, sigma_x, size)[0][:, None, :]


def _model(parameters: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The images (planes, size, size) and their Jacobians (planes, 5, size²)."""
    photons, sigma_x, sigma_y = np.exp(parameters[:, :3]).T
    x, x_wider, x_moved = _profile(parameters[:, 3], sigma_x, size)
    y, y_wider, y_moved = _profile(parameters[:, 4], sigma_y, size)
    rows = np.stack([y, y, y_wider, y, y_moved], 1) * photons[:, None, None]
    columns = np.stack([x, x_wider, x, x_moved, x], 1)
    jacobian = rows[..., :, None] * columns[..., None, :]
    return jacobian[:, 0], jacobian.reshape(len(parameters), 5, -1)


def _descend(light: np.ndarray, inside: np.ndarray, start: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Fisher scoring of all planes at once, with pixel variance 1 + scale × model. Also says which converged."""
    parameters, moving, size = start.copy(), np.arange(len(start)), len(inside)
    for _ in range(ITERATIONS):
        model, jacobian = _model(parameters[moving], size)
        weighted = jacobian * (inside / (1 + scale * model)).reshape(len(moving), 1, -1)
        information = weighted @ jacobian.swapaxes(1, 2)
        score = weighted @ (light[moving] - model).reshape(len(moving), -1, 1)
        step = (np.linalg.pinv(information, hermitian=True) @ score)[..., 0]
        longest = np.abs(step).max(1)
        step *= (MAX_STEP / np.maximum(longest, MAX_STEP))[:, None]
        step[:, 3:] *= np.exp(parameters[moving, 1:3])
        parameters[moving] += step
        parameters[:, 1:3] = parameters[:, 1:3].clip(np.log(WIDTH_LIMITS_PX[0]), np.log(size))
        moving = moving[longest > CONVERGED_STEP]
        if not len(moving):
            break
    return parameters, ~np.isin(np.arange(len(start)), moving)


def _misfit(light: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The residual's energy over the model's. Products of neighbouring pixels stand for squares: noise drops out."""
    residual = (light - model) * (model > 0.01 * model.max((1, 2), keepdims=True))
    energy = (residual[:, 1:] * residual[:, :-1]).sum((1, 2)) + (residual[:, :, 1:] * residual[:, :, :-1]).sum((1, 2))
    return energy / 2 / np.maximum((model**2).sum((1, 2)), 1e-30)
