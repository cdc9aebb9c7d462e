"""What a measured PSF leaves unexplained of a movie's spots. A false neighbour could gain that much, so it must pay it.

It is measured once, on a fit under `MEASURING_MISFIT`. The misfit that a fit assumes hides true neighbours, which then
look like more misfit: measured again under its own result, it could settle high or low on one and the same sample.
"""

from __future__ import annotations

import numpy as np

from ..kernels.layout.sizes import NEIGHBOURHOOD
from ..psf.table import Psf
from ..quantiles import sampled_median
from ..rows import Rows

MEASURING_MISFIT = 0.005  # nats per count; what `adcg calibrate psf` warns of in beads
_WORST = 3.0  # times the mean, which few spots exceed
_NOISE_ERROR = 0.12  # by which the noise law may be off


def _expected_chi2(psf: Psf) -> float:
    return (2 * int(NEIGHBOURHOOD * psf.table.link_px + 0.5) + 1) ** 2 - psf.table.unknowns


def _excess(nats: np.ndarray, by_noise: float, weights: np.ndarray) -> float:
    """Per count. The worst hide a companion, or lie on a faulty pixel."""
    excess = (nats - by_noise) / weights
    return max(float(np.average(np.minimum(excess, np.quantile(excess, 0.95)), weights=weights)), 0.0)


def estimate_misfit(rows: Rows, psf: Psf, pixel_chi2: float) -> float:
    """In nats per count, from the brighter sources: the larger of what their moments and their χ² show.

    `pixel_chi2` is the χ² of a typical pixel, which is not 1 if the noise is not white.
    """
    rows = rows[(rows["spot"]["w"] >= sampled_median(rows["spot"]["w"])) & psf.is_emitter(rows)]
    if not len(rows):
        return 0.0
    quality, weights = rows["quality"], rows["spot"]["w"]
    moments = (quality["xy"] ** 2 + 0.25 * (quality["xx"] - quality["yy"]) ** 2) / (2 * quality["variance"])
    chi2_of_noise = (1 + _NOISE_ERROR) * max(pixel_chi2, 1.0) * _expected_chi2(psf)
    in_moments = _excess(moments, 1 + _NOISE_ERROR, weights)
    in_all = _excess(0.5 * quality["chi2"], 0.5 * chi2_of_noise, weights)
    return _WORST * max(in_moments, 0.5 * in_all)
