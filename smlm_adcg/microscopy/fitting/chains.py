"""Blinks as chains of sources in consecutive frames, and what each frame of a blink tells the others.

A source is fitted under its *anchor*: a normal prior from its blink's other frames. Its *evidence* is its fit with that
prior taken out again, so nothing that a frame says comes back to it. A blink's position is the sum of its evidence.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import join_rows, take_rows
from ..calibration.kinetics import Kinetics
from ..neighbours import next_frame_pairs
from ..psf.table import PsfTable

_END_PRICE = 3.0  # nats for a frame that lengthens a blink; noise alone gains that once in 140 times
_INNER_PRICE = 1.0
_LEAST_SHARE = 0.002  # of a source's precision that is its own, below which rounding would show
_NEW_WEIGHT = 0.25  # of its neighbour in time, for a source that is tried beside others
_DEPTHS_NEARBY = 0.3  # share of the range of depths over which an unrelated neighbour may lie


class Chains:
    """Sources in the order of their frames, linked into blinks. No blink is cut but as `cut` says."""

    def __init__(self, rows: np.ndarray, kinetics: Kinetics, table: PsfTable) -> None:
        self.rows, self._kinetics, self._table = rows, kinetics, table
        self._axes = "xy" if table.is_width else "xys"
        fitted, total = (np.array([rows[part][axis] for axis in self._axes]) for part in ("spot", "variance"))
        prior, prior_precision = (
            np.array([rows["anchor"][axis + end] for axis in self._axes]) for end in ("", "_precision")
        )
        self._precision = np.maximum(1 / total - prior_precision, _LEAST_SHARE / total)
        self._place = fitted + (fitted - prior) * prior_precision / self._precision
        self._precision = 1 / (1 / self._precision + rows["doubt"] * np.array([1, 1, 0])[: len(self._axes), None])
        self._previous = self._as_anchored()
        self._number()
        self._link_ends()

    def _as_anchored(self) -> np.ndarray:
        """For each source, the one before it in its blink, or itself."""
        blink, frame, previous = self.rows["anchor"]["blink"], self.rows["frame"], np.arange(len(self.rows))
        order = np.argsort(blink, kind="stable")
        follows = (blink[order[1:]] > 0) & (np.diff(blink[order]) == 0) & (np.diff(frame[order]) == 1)
        previous[order[1:][follows]] = order[:-1][follows]
        return previous

    def _number(self) -> None:
        first = self._previous
        while not np.array_equal(first, further := first[first]):
            first = further
        self.is_first = first == np.arange(len(first))
        self.is_last = np.ones(len(first), bool)
        self.is_last[self._previous[~self.is_first]] = False
        self.blink = (np.cumsum(self.is_first) - 1)[first]
        self.precision = np.array([self.sum(each) for each in self._precision])
        self.place = np.array([self.sum(each) for each in self._precision * self._place]) / self.precision

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.blink, values)

    def _log_odds(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """That two blinks are of one still molecule, against another molecule or one that has moved."""
        kinetics = self._kinetics
        offsets = self.place[:, after] - self.place[:, before]
        variances = 1 / self.precision[:, after] + 1 / self.precision[:, before]
        still, *moving = kinetics.densities(offsets[:2], variances[:2])
        others = kinetics.others * max(1 - kinetics.still - sum(kinetics.moving), 0.05)
        odds = np.log(still + 1e-300) - np.log(others + np.sum(moving, axis=0))
        if len(offsets) == 3:
            spread, depths = kinetics.scale * variances[2], _DEPTHS_NEARBY * (self._table.high - self._table.low)
            odds += np.maximum(np.log(depths / np.sqrt(2 * math.pi * spread)), 0.0) - 0.5 * offsets[2] ** 2 / spread
        return odds

    def _link_ends(self) -> None:
        """Join a blink's last source to another's first in the next frame, if each is the other's best choice."""
        before, after = next_frame_pairs(self.rows, 2 * self._table.sigma_px)
        free = self.is_last[before] & self.is_first[after]
        before, after = before[free], after[free]
        odds = self._log_odds(self.blink[before], self.blink[after])
        order = np.argsort(-odds, kind="stable")[: np.count_nonzero(odds > 0)]
        before, after = before[order], after[order]
        best = np.intersect1d(np.unique(before, return_index=True)[1], np.unique(after, return_index=True)[1])
        self._previous[after[best]] = before[best]
        self._number()

    def cut(self, frames: int) -> None:
        """Cut a blink at each multiple of so many frames that it reaches after it has lasted as long."""
        number = self.rows["frame"]
        at = np.flatnonzero((number % frames == 0) & (number - number[self.is_first][self.blink] >= frames))
        self._previous[at] = at
        self._number()

    def _anchor(
        self, rows: np.ndarray, blink: np.ndarray, place: np.ndarray, precision: np.ndarray, price: np.ndarray | float
    ) -> None:
        anchor = rows["anchor"]
        anchor["blink"], anchor["price"] = blink, price
        for axis, mean, each in zip(self._axes, place, precision, strict=True):
            anchor[axis], anchor[f"{axis}_precision"] = mean, each / max(self._kinetics.scale, 1.0)

    def _members(self) -> np.ndarray:
        """The sources, each anchored by the rest of its blink."""
        rows, alone = join_rows([self.rows]), self.is_first & self.is_last
        place, whole = self.place[:, self.blink], self.precision[:, self.blink]
        rest = np.where(alone, 0.0, np.maximum(whole - self._precision, 1e-12))
        others = place + (place - self._place) * self._precision / np.where(alone, np.inf, rest)
        price = np.where(self.is_first | self.is_last, _END_PRICE, _INNER_PRICE)
        self._anchor(rows, self.blink + 1, others, rest, np.where(alone, 0.0, price))
        return rows

    def _extensions(self, ends: np.ndarray, step: int) -> np.ndarray:
        """A source to try in the frame beyond each end. A negative weight marks it as only a suggestion."""
        rows, blink = take_rows(self.rows, ends), self.blink[ends]
        rows["frame"] += step
        rows["spot"]["w"] *= -_NEW_WEIGHT
        for axis, mean in zip(self._axes, self.place[:, blink], strict=True):
            rows["spot"][axis] = mean
        rows["spot"]["s"] = rows["spot"]["s"].clip(self._table.low, self._table.high)
        self._anchor(rows, blink + 1, self.place[:, blink], self.precision[:, blink], _END_PRICE)
        return rows

    def start(self) -> np.ndarray:
        """What the next fit of all frames starts from."""
        rows = join_rows([self._members(), self._extensions(self.is_last, 1), self._extensions(self.is_first, -1)])
        return take_rows(rows, np.argsort(rows["frame"], kind="stable"))

    def merged(self) -> np.ndarray:
        """A row for each blink, at its first frame."""
        rows, weights = self.rows, self._precision[0] / self.precision[0, self.blink]
        result, frames = take_rows(rows, self.is_first), self.sum(np.ones(len(rows)))
        for part, name in (
            ("spot", "s"),
            *(("quality", name) for name in ("square_width_x", "square_width_y", "xx", "yy")),
        ):
            result[part][name] = self.sum(weights * rows[part][name])
        result["spot"]["e"] = np.column_stack([self.sum(weights * each) for each in rows["spot"]["e"].T])
        for axis, mean, precision in zip(self._axes, self.place, self.precision, strict=True):
            result["spot"][axis], result["variance"][axis] = mean, max(self._kinetics.scale, 1.0) / precision
        result["spot"]["s"] = result["spot"]["s"].clip(self._table.low, self._table.high)
        result["spot"]["w"], result["detections"], result["doubt"] = self.sum(rows["spot"]["w"]), frames, 0.0
        result["background"] = self.sum(rows["background"]) / frames
        for name in ("chi2", "scatter"):
            result["quality"][name] = self.sum(rows["quality"][name]) / frames
        return result
