"""Smooth a trace as far as its noise demands. The noise is what separate patches of the sample disagree by."""

from __future__ import annotations

import numpy as np

# Plain Cp now and then follows the noise. So each degree of freedom costs a little more, and the first few much more.
# Tuned on seeds 1, 3 and 4 of benchmarks/drift_accuracy.py.
_GUARD, _FIRST_FEW = 1.2, 4.0
STRETCHES = 6  # of the movie, in each of which a patch counts anew, or a sample of few spots would have no say
_STRENGTHS = np.logspace(-2, 12, 57)[:, None]


class Smoother:
    """Penalized least squares (Whittaker), with the order and the strength of the penalty chosen by Mallows' Cp.

    First differences suit a random walk, third differences a slow, smooth drift. `by_patch` (knots, patches) is each
    patch's part of the step that was measured at each knot. A molecule that returns makes the same error in several
    bins, but always in one patch. So its error counts as noise, however much it looks like a slow drift.
    """

    def __init__(self, knots: np.ndarray, weights: np.ndarray, jumps: np.ndarray) -> None:
        self.root = np.sqrt(weights)
        piece = np.searchsorted(jumps, knots)
        time = (knots - knots[0]) / np.mean(np.diff(knots))
        differences = np.eye(len(knots))
        self.bases = []
        for order in (1, 2, 3):
            width = (time[order:] - time[:-order])[:, None]
            differences = np.diff(differences, axis=0) / width
            penalty = (differences * np.sqrt(width))[piece[order:] == piece[:-order]] / self.root
            roughness, basis = np.linalg.eigh(penalty.T @ penalty)
            roughness[: len(knots) - len(penalty)] = 0  # polynomials in each piece are free
            self.bases.append((np.maximum(roughness, 0) * np.mean(weights), basis))

    def __call__(self, values: np.ndarray, by_patch: np.ndarray) -> tuple[np.ndarray, float]:
        """The smoothed values, and their mean variance."""
        best = np.inf, values, np.inf
        for roughness, basis in self.bases:
            parts, noise = basis.T @ (values * self.root), self._noise(basis, by_patch)
            kept = 1 / (1 + _STRENGTHS * roughness)
            freedom = kept.sum(axis=1)
            price = _GUARD + _FIRST_FEW * np.log(freedom) / freedom
            risk = (1 - kept) ** 2 @ parts**2 + 2 * price * (kept @ noise)
            k = int(np.argmin(risk))
            if risk[k] < best[0]:
                variance = float(np.mean(basis**2 @ (kept[k] * noise) / self.root**2))
                best = risk[k], basis @ (kept[k] * parts) / self.root, variance
        return best[1], best[2]

    def odds_of_motion(self, by_patch: np.ndarray) -> np.ndarray:
        """How much likelier the steps are from a random walk than from no motion, in nats, for a range of speeds."""
        roughness, basis = self.bases[0]
        roughness, basis = roughness[roughness > 0], basis[:, roughness > 0]
        parts = basis.T @ (by_patch.sum(axis=1) * self.root)
        scores = parts**2 / np.maximum(self._noise(basis, by_patch), 1e-300)
        signal = 1 / (_STRENGTHS * roughness)  # the walk's variance in each part, over that of the noise
        return (signal / (1 + signal) @ scores - np.log1p(signal).sum(axis=1)) / 2

    def _noise(self, basis: np.ndarray, by_patch: np.ndarray) -> np.ndarray:
        """The variance of each part. What a patch pulls at all times alike only shifts the whole trace."""
        changing = by_patch - np.average(by_patch, axis=0, weights=self.root**2)
        scaled, stretches = changing * self.root[:, None], np.array_split(np.arange(len(basis)), STRETCHES)
        return (np.hstack([basis[knots].T @ scaled[knots] for knots in stretches]) ** 2).sum(axis=1)
