"""How the widths of a movie's spots are distributed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class WidthPrior:
    """On log(width / typical width): a normal for the spots in focus, and another for a share that is wider."""

    spread: float = 0.0  # 0: one width for all
    wide_share: float = 0.0
    wide_centre: float = 0.0
    wide_spread: float = 1.0

    @property
    def overall_spread(self) -> float:
        wide = self.wide_spread**2 + (1 - self.wide_share) * self.wide_centre**2
        return math.sqrt((1 - self.wide_share) * self.spread**2 + self.wide_share * wide)

    @property
    def widest(self) -> float:
        if not self.wide_share:
            return 3 * self.spread
        return max(3 * self.spread, self.wide_centre + 2 * self.wide_spread)

    @property
    def far_centre(self) -> float:
        """The wide spots' centre if a descent from the typical width would not get there, and else 0."""
        return self.wide_centre if self.wide_share and self.wide_centre > 0.7 else 0.0

    def at(self, values: np.ndarray) -> np.ndarray:
        """Three rows: minus the log density over the peak's, its derivative, and a positive stand-in for the second."""
        centres, spreads = np.array([[0.0, self.wide_centre], [self.spread, self.wide_spread]])[..., None]
        heights = np.log(np.array([[1 - self.wide_share], [self.wide_share + 1e-300]]) / spreads)
        logs = heights - 0.5 * ((np.append(values, 0.0) - centres) / spreads) ** 2
        total = np.logaddexp(*logs)
        pulls = np.exp(logs - total)[:, :-1] / spreads**2
        return np.array([total[-1] - total[:-1], np.sum(pulls * (values - centres), axis=0), pulls.sum(axis=0)])
