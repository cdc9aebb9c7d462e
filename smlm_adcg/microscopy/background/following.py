"""Keeping one region's background up to date from one batch of frames to the next."""

from __future__ import annotations

import numpy as np

from ..filters import binomial, dilate
from ..frame_solver import FrameSolver
from ..psf.table import Psf
from ..rows import Rows
from ..rules import Rules
from ..views import View
from .start import first_guess, floor_of, looped, settle
from .structure import Witnesses, steady_excess, without_beads

_MEMORY, _SHORT_MEMORY = 0.7, 0.25  # share of the evidence on the background that each update keeps
_TREND = 0.08  # share of an update that a shift or the last update explains, from which the background is on the move
_NOISE = 0.7  # of that, in units of one frame's variance, which noise alone seldom reaches
_LEAD = 0.8  # of the last update's shift
_CELL = 3.0  # widths
_LONGEST_WAIT = 8  # batches between two looks for structure
_ESCAPED = 0.8  # of one frame's noise


def _inner(a: np.ndarray, b: np.ndarray) -> float:
    """Not by BLAS, whose rounding depends on its number of threads."""
    return float(np.einsum("i,i", a, b))


def _coefficient(values: np.ndarray, trend: np.ndarray) -> float:
    return _inner(values, trend) / (_inner(trend, trend) + 1e-20)


class Follower:
    """Each method fits a view of a run of frames, and returns their sources."""

    def __init__(self, solver: FrameSolver, rules: Rules, psf: Psf, witnesses: Witnesses) -> None:
        self._solver, self._rules, self._psf, self._witnesses = solver, rules, psf, witnesses
        self._suspect: np.ndarray | bool = False
        self._last_change: np.ndarray | None = None
        self._memory, self._wait, self._patience = _MEMORY, 0, 0

    def start(self, view: View, numbers: np.ndarray) -> Rows:
        first_guess(self._solver, view, self._rules, self._psf, self._witnesses)
        self._last_change, self._memory, self._wait, self._patience = None, _MEMORY, 0, 0
        return settle(self._solver, view, numbers, self._rules)

    def go_on(self, view: View, numbers: np.ndarray) -> Rows:
        self._update(view)
        rows = self._solver.fit([view], numbers, self._rules).rows
        self._wait -= 1
        if self._wait < 0 and self._has_lasting_sources(rows, len(numbers)):
            self._wait, self._patience = self._patience, min(self._patience + 1, _LONGEST_WAIT)
            if self._absorb_structure(view):
                return self._solver.fit([looped(view)], numbers, self._rules, rows).rows
        return rows

    def _update(self, view: View) -> None:
        """Noise changes the background now this way and now that. Drift shifts it, and calls for a short memory.

        So does any change that keeps on.
        """
        some = view.background.level[::2, ::2]
        before = some.copy()
        self._solver.renew_background(view, self._memory)
        noise = np.sqrt(before + 1)
        change = ((some - before) / noise)[1:-1, 1:-1].ravel()
        slopes = (before[1:-1, 2:] - before[1:-1, :-2], before[2:, 1:-1] - before[:-2, 1:-1])
        trends = [(each / noise[1:-1, 1:-1]).ravel() for each in slopes]
        shift = [_coefficient(change, trend) for trend in trends]
        explained = sum(each * _inner(change, trend) for each, trend in zip(shift, trends, strict=True))
        if (last := self._last_change) is not None:
            explained += max(_coefficient(change, last), 0.0) * _inner(change, last)
        self._memory = _SHORT_MEMORY if explained > _TREND * _inner(change, change) + _NOISE else _MEMORY
        self._last_change = change
        if self._memory == _SHORT_MEMORY:
            self._lead(view.background.level, [_LEAD * 4 * each for each in shift])

    def _lead(self, background: np.ndarray, shift_px: list[float]) -> None:
        """The evidence is of frames gone by, so move the background on a little further."""
        across, down = np.clip(shift_px, -0.5, 0.5)
        along_y, along_x = np.gradient(background)
        np.maximum(background + across * along_x + down * along_y, 0.5 * background, out=background)

    def _has_lasting_sources(self, rows: Rows, frames: int) -> bool:
        side = _CELL * self._psf.sigma_px
        x, y = (np.maximum(rows["spot"][axis] / side, 0).astype(int) for axis in "xy")
        return bool(len(rows)) and np.bincount(y * (x.max() + 1) + x).max() >= max(0.5 * frames, 3)

    def _absorb_structure(self, view: View) -> bool:
        """Sources that tile steady structure leave no residual, so the fit alone would never find it."""
        floor, background = floor_of(view), view.background.level
        suspect, self._suspect = self._suspect, floor.rises_above(background + 0.5 * _ESCAPED * np.sqrt(background))
        if not np.any(again := suspect & self._suspect):  # long-lived emitters seldom meet twice in one place
            return False
        broad = floor.broad(self._psf)
        structure = without_beads(
            steady_excess(floor, broad, self._witnesses), floor, broad, self._solver, view, self._rules, self._psf
        )
        escaped = binomial(np.minimum(broad + structure - background, structure) / np.sqrt(background + 1))
        if escaped[again].max() < _ESCAPED:
            return False
        near = (structure > 0) & (dilate(again, 4, 4) > 0)
        np.maximum(background, broad + structure, out=background, where=near)
        return True
