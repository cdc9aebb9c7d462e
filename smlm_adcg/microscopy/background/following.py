"""Keeping one region's background up to date from one batch of frames to the next."""

from __future__ import annotations

import numpy as np

from ..camera.counts import CountMap
from ..filters import binomial
from ..frame_solver import FrameSolver
from ..psf.table import Psf
from .start import first_guess, floor_of, settle

_MEMORY, _SHORT_MEMORY = 0.7, 0.25  # share of the evidence on the background that each update keeps
_TREND = 0.25  # correlation between one update and the next, from which the background is taken to be on the move
_CELL = 3.0  # widths
_LONGEST_WAIT = 8  # batches between two looks for structure
_ESCAPED = 0.8  # of one frame's noise


class Follower:
    """Each method fits a run of frames, in the solver's current background, and returns their sources."""

    def __init__(self, solver: FrameSolver, counts: CountMap, psf: Psf, witnesses: np.ndarray) -> None:
        self._solver, self._counts, self._psf, self._witnesses = solver, counts, psf, witnesses
        self._last_change: np.ndarray | None = None
        self._memory, self._wait, self._patience = _MEMORY, 0, 1

    def start(self, frames: np.ndarray, numbers: np.ndarray, factors: np.ndarray) -> np.ndarray:
        first_guess(self._solver, floor_of(frames, factors, self._counts), self._psf, self._witnesses)
        self._last_change, self._memory, self._wait, self._patience = None, _MEMORY, 0, 1
        return settle(self._solver, frames, numbers, factors)

    def go_on(self, frames: np.ndarray, numbers: np.ndarray, factors: np.ndarray) -> np.ndarray:
        self._update()
        rows = self._solver.fit(frames, numbers, factors=factors)
        self._wait -= 1
        if self._wait < 0 and self._has_lasting_sources(rows, len(frames)):
            has_absorbed = self._absorb_structure(frames, factors)
            self._wait = self._patience = 1 if has_absorbed else min(2 * self._patience, _LONGEST_WAIT)
            if has_absorbed:
                return settle(self._solver, frames, numbers, factors)
        return rows

    def _update(self) -> None:
        """Noise changes the background now this way and now that. Drift keeps on, and calls for a short memory."""
        some = self._solver.background[::2, ::2]
        before = some.copy()
        self._solver.smooth_background(self._memory)
        change, last = ((some - before) / np.sqrt(before + 1)).ravel(), self._last_change
        if last is not None:
            is_moving = np.sum(change * last) > _TREND * np.sqrt(np.sum(change * change) * np.sum(last * last))
            self._memory = _SHORT_MEMORY if is_moving else _MEMORY
        self._last_change = change

    def _has_lasting_sources(self, rows: np.ndarray, frames: int) -> bool:
        x, y = (rows["spot"][axis] // (_CELL * self._psf.sigma_px) for axis in "xy")
        return bool(np.unique(y * 1e4 + x, return_counts=True)[1].max(initial=0) >= max(0.5 * frames, 3))

    def _absorb_structure(self, frames: np.ndarray, factors: np.ndarray) -> bool:
        """Sources that tile steady structure leave no residual, so the fit alone would never find it."""
        floor, background = floor_of(frames, factors, self._counts), self._solver.background
        if not floor.rises_above(background + 0.5 * _ESCAPED * np.sqrt(background)).any():
            return False
        broad = floor.broad(self._psf)
        structure = floor.structure(broad, self._solver, self._psf, self._witnesses)
        escaped = binomial((broad + structure - background) / np.sqrt(background + 1)) * (structure > 0)
        if escaped.max() < _ESCAPED:
            return False
        self._solver.set_background(np.where(structure > 0, np.maximum(background, broad + structure), background))
        return True
