"""Finding the background at the start of a run of frames."""

from __future__ import annotations

import numpy as np

from ..camera.counts import CountMap
from ..frame_solver import FrameSolver
from ..psf.table import Psf
from .flicker import in_a_loop
from .floor import Floor
from .structure import Witnesses, steady_excess, without_beads

_MAX_PASSES = 6
_SETTLED = 0.05  # a pass that moves the background by less than this share of the noise is the last
_AS_GOOD = 0.1  # in root mean square; it shifts no position by more than a tenth of its uncertainty


def floor_of(frames: np.ndarray, factors: np.ndarray, counts: CountMap) -> Floor:
    """At the light of the last frame. `factors` lead to each frame from the one before."""
    return Floor(frames, counts, np.cumprod(in_a_loop(factors)).round(9))


def first_guess(solver: FrameSolver, floor: Floor, psf: Psf, witnesses: Witnesses) -> None:
    """It errs high: the fit lowers a background that is too high, but fills a gap with sources."""
    broad = floor.broad(psf)
    solver.set_background(broad + without_beads(steady_excess(floor, broad, witnesses), floor, broad, solver, psf))


def settle(solver: FrameSolver, frames: np.ndarray, numbers: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Alternate between the sources of a few frames and their common background. Return the sources.

    The last pass leaves its evidence on the background with the solver.
    """
    rows, factors = None, in_a_loop(factors)
    for _ in range(_MAX_PASSES):
        before = solver.background[::2, ::2].copy()
        rows = solver.fit(frames, numbers, rows, factors=factors)
        solver.smooth_background(1.0)
        change = (solver.background[::2, ::2] - before) / np.sqrt(before + 1)
        shift, square = abs(np.mean(change)), np.mean(change**2)
        is_final = shift < _SETTLED and square < _AS_GOOD**2 and np.max(np.abs(change)) < 8 * _AS_GOOD
        if is_final or 2 * solver.exhausted > len(frames):
            return rows
        solver.set_background(solver.background)  # the same frames must not testify twice
        if shift < _SETTLED and square < (2 * _AS_GOOD) ** 2:
            break
    return solver.fit(frames, numbers, rows, factors=factors)
