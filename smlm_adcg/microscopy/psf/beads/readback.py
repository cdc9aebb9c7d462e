"""Tries a measured PSF: on beads that had no part in it, and by what it can tell about a molecule."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..spline import SplinePsf
from .averaging import (
    Average,
    correction,
    misfit_beyond_noise,
    molecule_weights,
    own_light,
    pooled_gram,
    refitted,
    usable_pixels,
)
from .gaussian_fit import MOLECULE_PHOTONS
from .smoothing import denoise
from .volume import Volume, stiffened
from .windows import Bead

PHOTONS = 2500.0  # of the typical molecule
BACKGROUND = PHOTONS / MOLECULE_PHOTONS
UNSEEN_MISFIT = 1e-4  # nats per photon, where there are no other beads to compare
FOLDS = 4
MAX_BEADS = 12
SEARCH_STEP_NM = 10.0
TWIN_DISTANCE_NM = 300.0
TWIN_NATS = 3.0  # two depths whose images differ by less are confused in one case of ten


@dataclass(frozen=True)
class ReadBack:
    heights_nm: np.ndarray  # by the stage, for every plane of every bead tried
    errors_nm: np.ndarray  # the fitted z less the stage's
    misfit: float  # of the median bead, in nats per photon


def smooth_mean(average: Average, left_out: range = range(0)) -> Volume:
    """The denoised mean of the beads, but for those with these indices."""
    rest = [item for index, item in enumerate(average.evidence) if index not in left_out]
    # With as many splines as planes, the residuals sum to zero over the beads. So signs turn from bead to bead too.
    noise = correction(
        rest, reduce(np.add, (item.spread(item.noise) * (-1) ** index for index, item in enumerate(rest)))
    )
    return denoise(refitted(average.volume, rest), noise, stiffened(pooled_gram(rest)))


def read_back(average: Average, heights_nm: np.ndarray, span_nm: tuple[float, float]) -> ReadBack:
    """Fit single planes of each bead with the mean of other beads. A lone bead is fitted with itself."""
    count, results = len(average.beads), []
    for fold in range(min(FOLDS, count)):
        tried = range(fold, min(count, MAX_BEADS), FOLDS)
        volume = smooth_mean(average, tried if count > 1 else range(0))
        for bead in (average.beads[index] for index in tried):
            own_nm = heights_nm - bead.source.height_nm
            within = (own_nm >= span_nm[0]) & (own_nm <= span_nm[1])
            if within.sum() > 1:
                light = own_light(bead, average.volume, heights_nm)[within] / np.float32(bead.source.brightness)
                found_nm, misfit = _fit_planes(light, bead, volume, span_nm)
                results.append((own_nm[within], found_nm - own_nm[within], misfit))
    stage, errors, misfits = zip(*results, strict=True)
    misfit = float(np.median(misfits)) + (UNSEEN_MISFIT if count == 1 else 0)
    return ReadBack(np.concatenate(stage), np.concatenate(errors), misfit)


def _fit_planes(
    light: np.ndarray, bead: Bead, volume: Volume, span_nm: tuple[float, float]
) -> tuple[np.ndarray, float]:
    """Search all heights, then take one Gauss-Newton step in photons, x, y, z and a smooth background."""
    data, pixels = light.reshape(len(light), -1), usable_pixels(bead).ravel()
    image, by_x, by_y = volume.seen_with_slopes(bead.source.shift_px).reshape(3, len(volume.images), -1)
    grid_nm = np.arange(span_nm[0], span_nm[1] + 1e-6, SEARCH_STEP_NM)
    models = volume.basis(grid_nm) @ image
    models -= np.average(models, 1, pixels)[:, None]
    start_nm = grid_nm[np.argmax((data * pixels) @ models.T / np.sqrt(models**2 @ pixels + 1e-30), 1)]
    basis = volume.basis(start_nm)
    model = basis @ image
    roots = np.sqrt(molecule_weights(model) * pixels)
    by_z = volume.basis(start_nm, 1) @ image * np.float32(100)
    y, x = np.indices(light.shape[1:], np.float32).reshape(2, -1) / volume.reach_px - 1
    ground = [np.broadcast_to(1e-3 * term, model.shape) for term in (x**0, x, y, x * x, x * y, y * y)]
    terms = np.stack([model, basis @ by_x, basis @ by_y, by_z, *ground], 1) * roots[:, None]
    normal = (terms @ terms.swapaxes(1, 2)).astype(float)
    solution = (np.linalg.pinv(normal, 1e-7, hermitian=True) @ (terms @ (data * roots)[..., None]))[..., 0]
    residual = data * roots - np.einsum("pt,ptn->pn", solution.astype(np.float32), terms)
    step_nm = np.clip(100 * solution[:, 3] / np.maximum(solution[:, 0], 1e-3), -50, 50)
    misfit, error = misfit_beyond_noise(residual)
    return start_nm + step_nm, max(misfit, 0.0) + error  # faint beads cannot vouch for a close fit


def precision_nm(psf: SplinePsf, pixel_size_nm: float) -> np.ndarray:
    """(planes, 3): the Cramér-Rao bound in x, y and z for the typical molecule, with photons and background unknown."""
    light = psf.samples.astype(float)
    by_z = np.gradient(light, psf.z_nm, axis=0)
    frequency = 2j * np.pi * np.fft.fftfreq(light.shape[1], pixel_size_nm / 2)
    by_x = np.fft.ifft(np.fft.fft(light, axis=2) * frequency, axis=2).real
    by_y = np.fft.ifft(np.fft.fft(light, axis=1) * frequency[:, None], axis=1).real
    terms = np.stack([by_x, by_y, by_z, light / PHOTONS, np.full_like(light, 1 / PHOTONS)], 1) * PHOTONS
    terms = (terms / np.sqrt(BACKGROUND + PHOTONS * light)[:, None]).reshape(len(light), 5, -1)
    information = terms @ terms.swapaxes(1, 2) / 4 + 1e-12 * np.eye(5)
    return np.sqrt(np.diagonal(np.linalg.inv(information), axis1=1, axis2=2)[:, :3])


def twin_share(psf: SplinePsf) -> float:
    """The share of planes that a typical molecule cannot tell from a distant one, as across a plain focus.

    Each plane is weighted by its peak, since molecules far out of focus are not seen anyway.
    """
    light = psf.samples.reshape(len(psf.z_nm), -1).astype(float)
    roots = np.sqrt(BACKGROUND + PHOTONS * light)  # a Poisson count's root has the variance 1/4
    squares = (roots**2).sum(1)
    nats = 2 * (squares[:, None] + squares - 2 * roots @ roots.T) / 4
    distant = np.abs(psf.z_nm[:, None] - psf.z_nm) >= min(TWIN_DISTANCE_NM, np.ptp(psf.z_nm) / 2)
    return float(np.average((distant & (nats < TWIN_NATS)).any(1), weights=light.max(1)))
