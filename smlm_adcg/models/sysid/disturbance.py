"""What a fit leaves of the output: an autoregression, which whitens the loss, and a drift, which sets the offset."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky, cholesky_banded, solve_triangular, toeplitz

#: White noise of this share of the residual's power is assumed on top. Without it, a band in which the record is almost
#: silent would rule the fit.
_WHITE_SHARE = 0.001
_CORRELATIONS = 1 - np.geomspace(1, 0.02, 12)
_WANDERINGS = np.geomspace(1e-2, 1e2, 9)  # the walk's variance after the whole record, over the disturbance's
_CUTS = (0.4, 0.55, 0.7, 0.85)  # shares of the record, from which the rest is forecast


@dataclass(frozen=True)
class Disturbance:
    """An autoregression with these `correlations` at lags 1, 2 …, and white without any."""

    rms: float
    correlations: tuple[float, ...] = ()

    def whitening_filters(self) -> np.ndarray:
        """Row k makes the k-th sample an innovation of variance rms². The last row serves all later ones too."""
        factor = cholesky(toeplitz([1.0, *self.correlations]), lower=True)
        return solve_triangular(factor, np.eye(len(factor)), lower=True)


def autoregression(residual: np.ndarray, max_order: int) -> Disturbance:
    """By Yule and Walker's equations, of the order that the Bayesian information criterion prefers."""
    n, power = len(residual), (1 + _WHITE_SHARE) * float(residual @ residual)
    correlations = tuple(float(residual[lag:] @ residual[:-lag]) / (power or 1.0) for lag in range(1, max_order + 1))
    gains = np.diag(Disturbance(1.0, correlations).whitening_filters())
    order = np.argmin(np.arange(max_order + 1) * np.log(n) - 2 * n * np.log(gains))
    return Disturbance((power / n) ** 0.5, correlations[:order])


def final_level(residual: np.ndarray) -> float:
    """Take the residual as a random walk plus an AR(1) disturbance, and estimate the walk's last value.

    That is the best guess for all later samples. How much is walk is not known, so the estimates are averaged by
    their likelihoods. Without drift the result is close to the mean.
    """
    if not np.ptp(residual):
        return float(residual[-1])
    levels, likelihoods = np.array([_smooth(residual, *pair) for pair in product(_CORRELATIONS, _WANDERINGS)]).T
    return float(np.average(levels, weights=np.exp(likelihoods - likelihoods.max())))


def lasting_share(residual: np.ndarray) -> float:
    """How much of `final_level`'s departure from the mean holds in the samples that follow, from 0 to 1.

    A drift lasts. A misfit under a slow input looks like one, but ends with the input's next step.
    """
    parts = [np.split(residual, [round(cut * len(residual))]) for cut in _CUTS]
    forecast, found = np.array([np.array([final_level(seen), rest.mean()]) - seen.mean() for seen, rest in parts]).T
    return float(np.clip(forecast @ found / (forecast @ forecast or 1.0), 0, 1))


def _smooth(residual: np.ndarray, correlation: float, wandering: float) -> tuple[float, float]:
    """Minimise ‖W (residual − level)‖² + stiffness ‖Δ level‖². The last level, and the restricted log-likelihood."""
    n = len(residual)
    stiffness = n * (1 - correlation**2) / wandering
    walk, disturbance = _precision_bands(n, 1.0), _precision_bands(n, correlation)
    factor = cholesky_banded(disturbance + stiffness * walk)
    weighted = disturbance[1] * residual - correlation * np.convolve(residual, [1, 0, 1], "same")
    level = cho_solve_banded((factor, False), weighted)
    squares = max(weighted @ (residual - level), np.finfo(float).tiny)
    log_determinant = 2 * np.log(factor[1]).sum() - (n - 1) * np.log(stiffness) - np.log(1 - correlation**2)
    return level[-1], -((n - 1) * np.log(squares) + log_determinant) / 2


def _precision_bands(n: int, correlation: float) -> np.ndarray:
    """WᵀW, which is tridiagonal, in scipy's upper banded form."""
    bands = np.array([np.full(n, -correlation), np.full(n, 1 + correlation**2)])
    bands[1, [0, -1]] = 1
    return bands
