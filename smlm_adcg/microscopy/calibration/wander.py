"""Under coma, a spot's bright core wanders sideways as it goes out of focus, while its centre of light stays put."""

from __future__ import annotations

import numpy as np

from ..neighbours import close_pairs
from ..psf.learnt import RADII, LearntPsf
from ..rows import Rows
from ..sampling import CLIP_FRAMES
from .census import Census
from .departure import Residuals, surroundings

_FEW = 200
_ALONE = 4.0  # widths
_MOST = 1500
_SIGNIFICANT = 14.0  # χ² that chance seldom reaches


def _centroids(rows: Rows, residuals: Residuals, psf: LearntPsf) -> np.ndarray:
    """How far the residual moves each source's centre of light, as x + iy. NaN if the frame cuts it off."""
    points, values = surroundings(rows, residuals, psf.sigma_px)
    aperture = np.clip(RADII[-1] - np.abs(points) / psf.sigma_px, 0.0, 1.0)
    return (
        np.sum(np.nan_to_num(values) * aperture * points, axis=(1, 2))
        * max(int(psf.sigma_px), 1) ** 2
        / psf.sigma_px**2
        / psf.light
    )


def estimate_wander(census: Census, residuals: Residuals, psf: LearntPsf) -> np.ndarray:
    """`LearntPsf.wander`, by regressing the centres of light on the shapes. Zero unless that is significant."""
    rows = np.delete(census.rows, close_pairs(census.rows, _ALONE * psf.sigma_px)[0])
    rows = rows[psf.is_emitter(rows)]
    rows = rows[np.argsort(-rows["spot"]["w"])[: min(2 * len(rows) // 3, _MOST)]]
    if len(rows) < _FEW or not psf.table.has_shape or not psf.departure[1::2].any():
        return np.zeros(3, complex)
    weights = rows["spot"]["w"] / rows["spot"]["w"].mean()
    design = np.column_stack([psf.features(rows), np.ones(len(rows))]) * weights[:, None]
    moments = _centroids(rows, residuals, psf) * weights
    limit = 3 * np.median(np.abs(moments))
    moments *= limit / np.maximum(np.abs(moments), limit)
    slopes = np.linalg.lstsq(design, moments, rcond=0.03)[0]
    explained = design[:, :3] @ slopes[:3]
    explained -= weights * (explained @ weights) / (weights @ weights)
    chi2 = 2 * np.sum(np.abs(explained) ** 2) / np.mean(np.abs(moments - design @ slopes) ** 2)
    # A clip's background takes up the mean of a molecule's far light over the clip's frames.
    absorbed = min((2 * census.repeats - 1) / CLIP_FRAMES, 0.5)
    return slopes[:3] / (1 - absorbed) * max(1 - (_SIGNIFICANT / chi2) ** 2, 0.0)
