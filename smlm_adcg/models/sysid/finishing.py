"""Judging a fit together with its disturbance, and finishing it by that judgement. No source is added here.

A disturbance often rings at the system's own resonances. To the squared error it then looks like one more mode beside
a true one, which spoils that one's frequency and damping, and with them every long free run.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...solver import Measure, Problem
from ...solver.measure import pruned
from .disturbance import Disturbance, autoregression
from .loss import OutputError
from .selection import ROUNDING
from .sources import TwoStateSystems

#: Times log n. x0 and B count one for each entry. A ringing pole's radius and angle count three each, as their
#: variances fall with n³ and not with n.
_SOURCE_PRICE = 4 + 2 * 3
_MOST_UNKNOWNS_PER_SAMPLE = 0.75  # beyond this a fit interpolates, and its residual tells nothing
_TRIES = 2  # sources that are tried for each drop


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of the training output `y`, as the model's free run plus an autoregression of at most `max_order` lags."""

    model: TwoStateSystems
    y: np.ndarray
    free_offset: bool
    max_order: int

    def residual(self, measure: Measure) -> np.ndarray:
        residual = self.y - self.model.forward(measure)
        return residual - self.free_offset * residual.mean()

    def disturbance(self, measure: Measure) -> Disturbance:
        return autoregression(self.residual(measure), self.max_order, ROUNDING * float(self.y @ self.y))

    def criterion(self, measure: Measure) -> float:
        """The Bayesian information criterion. Lower is better."""
        if measure.parameters.size >= _MOST_UNKNOWNS_PER_SAMPLE * len(self.y):
            return np.inf
        return self.disturbance(measure).deviance + len(measure) * _SOURCE_PRICE * float(np.log(len(self.y)))

    def loss(self, measure: Measure) -> OutputError:
        """Whitened for the disturbance that this fit leaves."""
        return OutputError(self.y, free_offset=self.free_offset, correlations=self.disturbance(measure).correlations)


def finished(measure: Measure, likelihood: Likelihood, tau: float) -> Measure:
    """Descend on the whitened loss, and drop sources for as long as the criterion does not miss them."""

    def descend(start: Measure, loss: OutputError) -> Measure:
        problem = Problem(loss, tau, signed=False)
        return pruned(likelihood.model.local_descent(start, problem, hold_weights=False)) if len(start) else start

    measure = descend(measure, likelihood.loss(measure))
    while True:
        measure = descend(measure, likelihood.loss(measure))
        if len(measure) <= 1:
            return measure
        loss = likelihood.loss(measure)
        suspects = np.argsort(worth_of_sources(likelihood.model, measure, loss))[:_TRIES]
        fewer = min((descend(_without(measure, index), loss) for index in suspects), key=likelihood.criterion)
        if likelihood.criterion(fewer) > likelihood.criterion(measure):
            return measure
        measure = fewer


def worth_of_sources(model: TwoStateSystems, measure: Measure, loss: OutputError) -> np.ndarray:
    """By how much the loss would rise without each source, if the others made up for it to first order."""
    outputs = model.atoms(measure.parameters) * measure.weights[:, None]
    directions = np.concatenate([outputs[:, None], model.jacobians(measure.parameters)], axis=1)
    products = loss.curvature(outputs.sum(axis=0), directions.reshape(-1, outputs.shape[1]))
    owners, rises = np.repeat(np.arange(len(measure)), directions.shape[1]), []
    for index, own in enumerate(range(0, len(products), directions.shape[1])):
        others = owners != index
        shared = products[own, others]
        made_up = shared @ np.linalg.pinv(products[np.ix_(others, others)], 1e-12, hermitian=True) @ shared
        rises.append((products[own, own] - made_up) / 2)
    return np.array(rises)


def _without(measure: Measure, index: int) -> Measure:
    return Measure(np.delete(measure.parameters, index, axis=0), np.delete(measure.weights, index))
