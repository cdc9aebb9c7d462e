"""Blinks as chains of sources in consecutive frames, and what each frame of a blink tells the others.

A source is fitted under its *anchor*: a normal prior from its blink's other frames. Its *evidence* is its fit with that
prior taken out again, so nothing that a frame says comes back to it. A blink's position is the sum of its evidence.
"""

from __future__ import annotations

import math

import numpy as np

from ..calibration.kinetics import Kinetics
from ..kernels.layout.sources import DEPTH
from ..neighbours import next_frame_pairs
from ..psf.table import PsfTable
from ..rows import Rows, join_rows, take_rows

_END_PRICE = 4.0  # nats for a frame that lengthens a blink; noise alone gains that once in 400 times
_INNER_PRICE = 1.0
_PAIR_NATS = 4.0  # of stretch, from which a blink may well be two molecules; one single in 50 gets there by chance
_TRUST = 2.0  # degrees of freedom that the movie's usual scatter counts for, against a blink's own
_LEAST_SHARE = 0.002  # of a source's precision that is its own, below which rounding would show
_NEW_WEIGHT = 0.25  # of its neighbour in time, for a source that is tried beside others
_DEPTHS_NEARBY = 0.3  # share of the range of depths over which an unrelated neighbour may lie


def _roots(previous: np.ndarray) -> np.ndarray:
    """Where following the links back ends."""
    while not np.array_equal(previous, further := previous[previous]):
        previous = further
    return previous


class Chains:
    """Sources in the order of their frames, linked into chains.

    A chain is one blink, but for a long one: that is cut at each multiple of `piece_frames` that it reaches after it
    has lasted as long. The rule needs only the last few frames, so neighbouring blocks cut alike.
    """

    def __init__(self, rows: Rows, kinetics: Kinetics, table: PsfTable, piece_frames: int) -> None:
        self.rows, self._kinetics, self._table, self._piece_frames = rows, kinetics, table, piece_frames
        self._axes = "xys" if table.shape == DEPTH else "xy"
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
        """For each source, the one before it in its chain, or itself."""
        blink, frame, previous = self.rows["anchor"]["blink"], self.rows["frame"], np.arange(len(self.rows))
        order = np.argsort(blink, kind="stable")
        follows = (blink[order[1:]] > 0) & (np.diff(blink[order]) == 0) & (np.diff(frame[order]) == 1)
        previous[order[1:][follows]] = order[:-1][follows]
        return previous

    def _number(self) -> None:
        frame, itself = self.rows["frame"], np.arange(len(self.rows))
        self.chain = _roots(self._previous)
        self.is_first, self.is_last = self.chain == itself, np.ones(len(frame), bool)
        self.is_last[self._previous[~self.is_first]] = False
        is_cut = (frame % self._piece_frames == 0) & (frame - frame[self.chain] >= self._piece_frames)
        first = _roots(np.where(is_cut, itself, self._previous))
        self.begins_blink = first == itself
        self.blink = (np.cumsum(self.begins_blink) - 1)[first]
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

    def _anchor(
        self, rows: Rows, blink: np.ndarray, place: np.ndarray, precision: np.ndarray, price: np.ndarray | float
    ) -> None:
        anchor = rows["anchor"]
        anchor["blink"], anchor["price"] = blink, price
        for axis, mean, each in zip(self._axes, place, precision, strict=True):
            anchor[axis], anchor[f"{axis}_precision"] = mean, each / max(self._kinetics.scale, 1.0)

    def _members(self) -> Rows:
        """The sources, each anchored by the rest of its blink."""
        rows, alone = join_rows([self.rows]), np.bincount(self.blink)[self.blink] == 1
        place, whole = self.place[:, self.blink], self.precision[:, self.blink]
        rest = np.where(alone, 0.0, np.maximum(whole - self._precision, 1e-12))
        others = place + (place - self._place) * self._precision / np.where(alone, np.inf, rest)
        price = np.where(self.is_first | self.is_last, _END_PRICE, _INNER_PRICE)
        self._anchor(rows, self.chain + 1, others, rest, np.where(alone, 0.0, price))
        return rows

    def _extensions(self, ends: np.ndarray, step: int) -> Rows:
        """A source to try in the frame beyond each end."""
        rows, blink = take_rows(self.rows, ends), self.blink[ends]
        rows["frame"] += step
        rows["spot"]["w"] *= _NEW_WEIGHT
        rows["is_suggestion"] = True
        for axis, mean in zip(self._axes, self.place[:, blink], strict=True):
            rows["spot"][axis] = mean
        rows["spot"]["s"] = rows["spot"]["s"].clip(self._table.low, self._table.high)
        self._anchor(rows, self.chain[ends] + 1, self.place[:, blink], self.precision[:, blink], _END_PRICE)
        return rows

    def start(self) -> Rows:
        """What the next fit of all frames starts from."""
        rows = join_rows([self._members(), self._extensions(self.is_last, 1), self._extensions(self.is_first, -1)])
        return take_rows(rows, np.argsort(rows["frame"], kind="stable"))

    def _variances(self, frames: np.ndarray) -> np.ndarray:
        """Of each blink's position. They grow if its frames scatter more than they should.

        Neighbouring blinks anchor each other, so the evidence overstates what is known. Each frame's own does not.
        """
        own = np.array([self.sum(1 / self.rows["own_variance"][axis]) for axis in self._axes])
        scale, axes = max(self._kinetics.scale, 1.0), len(self._axes)
        chi2 = self.sum(np.sum(self._precision * (self._place - self.place[:, self.blink]) ** 2, axis=0))
        return np.maximum((chi2 + _TRUST * scale) / (axes * (frames - 1) + _TRUST), scale) / own

    def _doubt(self) -> np.ndarray:
        """The variance from the chance that a blink is two molecules, which its frames together show as a stretch."""
        quality, table = self.rows["quality"], self._table
        modes = np.sum(self.rows["spot"]["e"] * [1, 1j], axis=1) * np.exp(2j * table.mode_angle) * 2 * table.sigma_px**2
        moments, weights = modes + 0.5 * (quality["xx"] - quality["yy"]) + 1j * quality["xy"], 1 / quality["variance"]
        size = np.hypot(self.sum(weights * moments.real), self.sum(weights * moments.imag)) / self.sum(weights)
        of_singles = (2 * table.sigma_px**2 * max(table.mode_spreads, default=0.0)) ** 2
        nats = 0.5 * size**2 / (1 / self.sum(weights) + of_singles)
        return size / (1 + np.exp(4 * (_PAIR_NATS - nats)))

    def merged(self) -> Rows:
        """A row for each blink, at its first frame. Its other fields combine as linking a table combines them."""
        rows, weights = self.rows, self._precision[0] / self.precision[0, self.blink]
        result, frames = take_rows(rows, self.begins_blink), self.sum(np.ones(len(rows)))
        for part, name in (
            ("spot", "s"),
            *(("quality", name) for name in ("square_width_x", "square_width_y", "xx", "yy")),
        ):
            result[part][name] = self.sum(weights * rows[part][name])
        result["spot"]["e"] = np.column_stack([self.sum(weights * each) for each in rows["spot"]["e"].T])
        for axis, mean, variance in zip(self._axes, self.place, self._variances(frames), strict=True):
            result["spot"][axis], result["variance"][axis] = mean, variance
        result["doubt"] = np.maximum(self.sum(weights * rows["doubt"]), self._doubt())
        result["spot"]["s"] = result["spot"]["s"].clip(self._table.low, self._table.high)
        result["spot"]["w"], result["detections"] = self.sum(rows["spot"]["w"]), frames
        result["background"], result["evidence"] = self.sum(rows["background"]), self.sum(rows["evidence"])
        result["quality"]["scatter"] = np.sqrt(self.sum(rows["quality"]["scatter"] ** 2))
        result["quality"]["chi2"] = self.sum(rows["quality"]["chi2"]) / frames
        return result
