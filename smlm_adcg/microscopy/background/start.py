"""Finding the background at the start of a run of frames."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..frame_solver import FrameSolver
from ..psf.table import Psf
from ..rows import Rows
from ..rules import Rules
from ..views import View
from .flicker import in_a_loop
from .floor import Floor
from .structure import Witnesses, steady_excess, without_beads

_MAX_PASSES = 6
_SETTLED = 0.05  # a pass that moves the background by less than this share of the noise is the last
_AS_GOOD = 0.1  # in root mean square; it shifts no position by more than a tenth of its uncertainty


def looped(view: View) -> View:
    """For fitting its frames once more."""
    return replace(view, factors=in_a_loop(view.factors))


def floor_of(view: View) -> Floor:
    """At the light of the last frame."""
    return Floor(view.frames, view.counts, np.cumprod(in_a_loop(view.factors)).round(9))


def first_guess(solver: FrameSolver, view: View, rules: Rules, psf: Psf, witnesses: Witnesses) -> None:
    """It errs high: the fit lowers a background that is too high, but fills a gap with sources."""
    floor = floor_of(view)
    broad = floor.broad(psf)
    excess = steady_excess(floor, broad, witnesses)
    view.background.level[:] = broad + without_beads(excess, floor, broad, solver, view, rules, psf)
    view.background.forget_testimony()


def settle(solver: FrameSolver, view: View, numbers: np.ndarray, rules: Rules) -> Rows:
    """Alternate between the sources of a few frames and their common background. Return the sources.

    The last pass leaves its testimony with the background.
    """
    rows, view, level = None, looped(view), view.background.level
    for _ in range(_MAX_PASSES):
        before = level[::2, ::2].copy()
        rows, exhausted = solver.fit([view], numbers, rules, rows)
        solver.renew_background(view, 1.0)
        change = (level[::2, ::2] - before) / np.sqrt(before + 1)
        shift, square = abs(np.mean(change)), np.mean(change**2)
        is_final = shift < _SETTLED and square < _AS_GOOD**2 and np.max(np.abs(change)) < 8 * _AS_GOOD
        if is_final or 2 * exhausted > len(numbers):
            return rows
        view.background.forget_testimony()  # the same frames must not testify twice
        if shift < _SETTLED and square < (2 * _AS_GOOD) ** 2:
            break
    return solver.fit([view], numbers, rules, rows).rows
