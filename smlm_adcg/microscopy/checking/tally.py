"""What a run's check of itself has counted, and what is said of it. Tallies of parts of a run add up."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_GRID = 4  # the frame is cut into so many parts along each side, to say where a fault lies
_KINDS = ("plain_spots", "missed", "rows", "without_light")
# Shares that draw a warning. In good fits of dense scenes, up to 4% of the rows are too crowded to show their light.
_HIGH = {"missed": 0.05, "without_light": 0.08}
_HIGH_IN_A_PART = 0.25
SIZE = len(_KINDS) * _GRID**2 + 1


@dataclass(frozen=True, eq=False)
class Tally:
    numbers: np.ndarray = field(default_factory=lambda: np.zeros(SIZE, np.int64))

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.numbers + other.numbers)

    def _by_part(self, kind: str) -> np.ndarray:
        return self.numbers[:-1].reshape(len(_KINDS), _GRID, _GRID)[_KINDS.index(kind)]

    def count(self, kind: str, places: np.ndarray, shape: tuple[int, int]) -> None:
        """`places` holds x and y in the frame's pixels, in two rows."""
        x, y = (
            np.clip(at * _GRID // side, 0, _GRID - 1).astype(int) for at, side in zip(places, shape[::-1], strict=True)
        )
        np.add.at(self._by_part(kind), (y, x), 1)

    def count_unreported(self, sources: int) -> None:
        self.numbers[-1] += sources

    def describe(self) -> dict[str, Any]:
        """For the run record. `from_record` reads it back."""
        totals = {kind: int(self._by_part(kind).sum()) for kind in _KINDS}
        return {
            "missed_percent": round(100 * totals["missed"] / max(totals["plain_spots"], 1), 1),
            "without_light_percent": round(100 * totals["without_light"] / max(totals["rows"], 1), 1),
            **totals,
            "out_of_focus": int(self.numbers[-1]),
            "by_part": {kind: " ".join(map(str, self._by_part(kind).ravel())) for kind in _KINDS},
        }

    @classmethod
    def from_record(cls, check: Mapping[str, Any]) -> Tally:
        words = [word for kind in _KINDS for word in check["by_part"][kind].split()]
        return cls(np.array([*map(int, words), check["out_of_focus"]], np.int64).reshape(SIZE))

    def warnings(self, shape: tuple[int, int], origin_px: tuple[int, int]) -> list[str]:
        """`shape` and `origin_px` are those of the region that was fitted."""
        findings = (
            ("missed", "plain_spots", "of the plainly visible spots have no row, so molecules are being lost"),
            ("without_light", "rows", "of the rows have no spot under them in the raw frames, and may be no molecules"),
        )
        result = []
        for bad_kind, kind, text in findings:
            bad, checked = self._by_part(bad_kind), self._by_part(kind)
            if _is_over(bad.sum(), checked.sum(), _HIGH[bad_kind]) or np.any(_is_over(bad, checked, _HIGH_IN_A_PART)):
                part = np.unravel_index(np.argmax(bad - _HIGH[bad_kind] * checked), bad.shape)
                result.append(
                    f"{bad.sum() / checked.sum():.0%} {text} ({bad.sum():,} of {checked.sum():,} checked). "
                    f"It is worst, at {bad[part] / checked[part]:.0%}, in {_region(part, shape, origin_px)}. "
                    "Look there with `adcg inspect`. If it is not of single molecules, use --roi or --frames."
                )
        return result


def _is_over(bad: Any, checked: Any, share: float) -> Any:
    """By more than chance."""
    return bad - 2 * np.sqrt(bad) > share * checked


def _region(part: tuple[Any, ...], shape: tuple[int, int], origin_px: tuple[int, int]) -> str:
    (top, bottom), (left, right) = (
        (math.floor(i * side / _GRID), math.ceil((i + 1) * side / _GRID)) for i, side in zip(part, shape, strict=True)
    )
    return f"--roi {left + origin_px[0]},{top + origin_px[1]},{right - left},{bottom - top}"
