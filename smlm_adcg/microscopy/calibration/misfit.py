"""What the PSF leaves unexplained of single spots. A false neighbour could gain that much, so it must pay it."""

from __future__ import annotations

import numpy as np

from ..kernels.layout.sizes import NEIGHBOURHOOD
from ..psf.table import Psf
from ..quantiles import sampled_median
from ..rows import Rows

_WORST = 3.0  # times the mean, which few spots exceed
_NOISE_ERROR = 0.12  # by which the noise law may be off
_BY_PAIRS = 150.0  # a share of about 60 · crowding · √misfit are pairs that gain no more than it
_MOST = 0.1


def expected_chi2(psf: Psf) -> float:
    return (2 * int(NEIGHBOURHOOD * psf.table.link_px + 0.5) + 1) ** 2 - psf.table.unknowns


def _excess(nats: np.ndarray, by_noise: float, weights: np.ndarray) -> float:
    """Per count. The few worst are hidden pairs, or lie on a faulty pixel."""
    excess = (nats - by_noise) / weights
    return max(float(np.average(np.minimum(excess, np.quantile(excess, 0.95)), weights=weights)), 0.0)


def estimate_misfit(rows: Rows, psf: Psf, crowding: float, assumed: float) -> float:
    """In nats per count, from the brighter sources: the larger of what their moments and their χ² show.

    They were fitted under the misfit `assumed`. That kept some true pairs whole, whose share is taken off.
    """
    rows = rows[(rows["spot"]["w"] >= sampled_median(rows["spot"]["w"])) & psf.is_emitter(rows)]
    if not len(rows):
        return 0.0
    quality, weights = rows["quality"], rows["spot"]["w"]
    moments = (quality["xy"] ** 2 + 0.25 * (quality["xx"] - quality["yy"]) ** 2) / (2 * quality["variance"])
    in_moments = _excess(moments, 1 + _NOISE_ERROR, weights)
    in_all = _excess(0.5 * quality["chi2"], 0.5 * (1 + _NOISE_ERROR) * expected_chi2(psf), weights)
    return float(np.clip(_WORST * max(in_moments, 0.5 * in_all) - _BY_PAIRS * crowding * assumed**1.5, 0.0, _MOST))
