"""Close pairs within a frame. False ones give themselves away: they are too many, or they lie along one direction."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..neighbours import close_pairs, doubled_directions
from .census import Census


class Pairs(NamedTuple):
    sources: int
    found: int
    expected: float  # from how often molecules of different times meet
    resultant: complex  # the sum of exp(2i · angle)
    crossing: complex  # the sum of exp(4i · angle)
    alignment: float  # of the molecules of different times
    repeats: float

    @classmethod
    def within(cls, widths: float, census: Census, sigma_px: float) -> Pairs:
        rows, crowding = census.rows, census.crowding
        pairs, _ = close_pairs(rows, widths * sigma_px)
        expected = 0.5 * len(rows) * math.pi * widths**2 * crowding.density
        turns = doubled_directions(rows, pairs)
        return cls(
            len(rows),
            len(turns),
            expected,
            complex(turns.sum()),
            complex(np.sum(turns**2)),
            crowding.alignment,
            census.repeats,
        )

    @property
    def _by_chance(self) -> float:
        return 2 * math.sqrt(self.found * max(0.5 * self.repeats, 1.0))  # a pair lasts half as long as a molecule

    def are_too_many(self, least_share: float) -> bool:
        return (
            self.found
            > 1.5 * self.expected + 3 * math.sqrt(self.expected * self.repeats) + least_share * self.sources + 3
        )

    def have_a_direction(self, least_share: float) -> bool:
        by_structure = min(0.1 + 1.3 * self.alignment, 1.0) * min(self.found, self.expected)
        return abs(self.resultant) > by_structure + self._by_chance + least_share * self.sources

    def form_crosses(self, least_share: float) -> bool:
        """Whether they lie along two directions at right angles."""
        beyond = abs(self.crossing) - abs(self.resultant) - self.alignment * self.found
        return beyond > 0.2 * self.found + self._by_chance + least_share * self.sources
