"""Keeping one region's background up to date from one batch of frames to the next."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..frame_solver import FrameSolver
from ..kernels.layout.sizes import LEAST_MEAN
from ..psf.table import Psf
from ..rules import Rules
from ..views import View
from .drift import Drift, shift
from .flicker import in_a_loop
from .haze import HazyFit, fit_with_haze, with_haze
from .spotless import spots_in
from .steady import Witnesses, steady_light

_MEMORY = 0.7  # share of the testimony that each renewal keeps
_REVIEW_BATCHES = 4
_HARMLESS = 0.25  # of the noise: a background that is short by so little makes no source
_MOSTLY = 0.7  # of the frames; a pixel that is quiet in fewer may lie under emitters that are never all off
_MOST_PASSES = 4
_SETTLED = 0.2  # of the noise, in root mean square, by which a pass moves the background


def looped(view: View) -> View:
    """For fitting its frames once more."""
    return view if view.factors is None else replace(view, factors=in_a_loop(view.factors))


def renew(solver: FrameSolver, view: View, psf: Psf, memory: float) -> None:
    """Make the steady image the mean of data less sources, without its spots and its noise."""
    background = view.background
    mean = background.level + background.excess / (background.weight + 1e-9)
    background.level -= spots_in(mean, background.weight, background.level, psf)
    solver.renew_background(view, memory)


class Follower:
    """Each method fits a view of a run of frames."""

    def __init__(self, solver: FrameSolver, rules: Rules, psf: Psf, witnesses: Witnesses) -> None:
        self._solver, self._rules, self._psf, self._witnesses = solver, rules, psf, witnesses
        self._drift, self._since_review, self._do_sources_last = Drift(_MEMORY), 0, False

    def start(self, view: View, numbers: np.ndarray) -> HazyFit:
        """From the raw frames' steady light, alternate between their sources and their common background."""
        view, background, self._drift = looped(view), view.background, Drift(_MEMORY)
        background.level[:] = steady_light(self._solver, view, self._psf, self._witnesses).level
        background.forget_testimony()
        self._since_review = _REVIEW_BATCHES  # the next frames may show that a spot was a granule
        rows, haze, quick = None, None, replace(self._rules, measures=False, finds_evidence=False)
        for _ in range(_MOST_PASSES):
            before = background.level[::2, ::2].copy()
            rows, exhausted, haze = fit_with_haze(self._solver, view, numbers, quick, rows, haze)
            renew(self._solver, view, self._psf, 0.0)
            change = (background.level[::2, ::2] - before) / np.sqrt(np.maximum(before, LEAST_MEAN))
            if np.mean(change**2) < _SETTLED**2 or 2 * exhausted > len(numbers):
                break
        rows, exhausted = self._solver.fit([with_haze(view, haze)], numbers, self._rules, rows)
        return self._noted(HazyFit(rows, exhausted, haze), len(numbers))

    def go_on(self, view: View, numbers: np.ndarray) -> HazyFit:
        by_px = self._drift.next_shift(view.background)
        renew(self._solver, view, self._psf, _MEMORY)
        shift(view.background.level, by_px)
        self._since_review += 1
        if self._since_review >= _REVIEW_BATCHES and self._do_sources_last:
            self._review(view)
        return self._noted(fit_with_haze(self._solver, view, numbers, self._rules), len(numbers))

    def _noted(self, fit: HazyFit, frames: int) -> HazyFit:
        """Note whether some place held a source in half of the frames."""
        x, y = (np.maximum(fit.rows["spot"][axis] / self._psf.table.link_px, 0).astype(int) for axis in "xy")
        self._do_sources_last = len(x) > 0 and np.bincount(y * (x.max() + 1) + x).max() >= frames / 2
        return fit

    def _review(self, view: View) -> None:
        """Sources that stand in for structure leave no residual, so only the raw frames can tell of it."""
        level, self._since_review = view.background.level, 0
        steady, quiet_share = steady_light(self._solver, view, self._psf, self._witnesses)
        if view.factors is not None:
            steady = steady / np.prod(view.factors)
        surely = steady - _HARMLESS * np.sqrt(np.maximum(steady, LEAST_MEAN))
        np.maximum(level, surely, out=level, where=quiet_share > _MOSTLY)
