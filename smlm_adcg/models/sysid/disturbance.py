"""The disturbance as an autoregression, estimated from the residual of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz

_MAX_CORRELATION = 0.98
_MAX_WHITENED_CORRELATION = 0.4
#: White noise of this share of the residual's power is assumed on top. Without it, a band in which the record is almost
#: silent would rule the fit.
_WHITE_SHARE = 0.001


class Disturbance(NamedTuple):
    correlations: np.ndarray  # at lags 1 to the order
    deviance: float  # −2 log-likelihood of the residual up to a constant, plus log n for each lag


def whitening_filters(correlations: Sequence[float] | np.ndarray) -> np.ndarray:
    """Row k makes the k-th sample of a run an innovation of unit variance. The last row serves all later ones too."""
    factor = cholesky(toeplitz(np.append(1.0, correlations)), lower=True)
    return solve_triangular(factor, np.eye(len(factor)), lower=True)


def autoregression(residual: np.ndarray, max_order: int, least_power: float) -> Disturbance:
    """By Yule and Walker's equations, of the order that the Bayesian information criterion prefers."""
    n, power = len(residual), (1 + _WHITE_SHARE) * residual @ residual + least_power
    correlations = np.array([residual[lag:] @ residual[:-lag] for lag in range(1, max_order + 1)]) / power
    innovations = power / np.diag(whitening_filters(correlations)) ** 2
    deviances = n * np.log(innovations) + np.arange(max_order + 1) * np.log(n)
    return Disturbance(correlations[: deviances.argmin()], float(deviances.min()))


def lag_correlation(series: np.ndarray) -> float:
    return float(np.clip(series[1:] @ series[:-1] / (series @ series or 1.0), -_MAX_CORRELATION, _MAX_CORRELATION))


def is_first_order(residual: np.ndarray) -> bool:
    """Whether one lag explains the correlation. If not, as with misfit or a tone, whitening by one lag does harm."""
    whitened = residual[1:] - lag_correlation(residual) * residual[:-1]
    return abs(lag_correlation(whitened)) <= _MAX_WHITENED_CORRELATION
