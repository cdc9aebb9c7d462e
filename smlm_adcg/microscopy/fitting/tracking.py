"""Fits consecutive frames while following their background."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import ROW, join_rows
from ..background import flicker
from ..background.start import first_guess, floor_of, settle
from ..calibration.calibrate import Calibration
from ..camera.counts import saturation_level
from ..filters import binomial
from ..frame_solver import FrameSolver
from ..sampling import Region, has_signal
from ..settings import BASELINE_METHODS

BATCH_FRAMES = 16  # between updates of the background's fine structure
_MEMORY = 0.7  # share of the evidence on the background that each update keeps
_BATCHES_PER_CHECK = 8  # for steady structure that has escaped the background


def new_solver(shape: tuple[int, int], calibration: Calibration) -> FrameSolver:
    solver = FrameSolver(shape)
    solver.set_spots(calibration.spots, replace(calibration.settings, method="adcg"))
    return solver


class Run(NamedTuple):
    """Frames that were fitted in one go, and the background that they ended on."""

    frames: np.ndarray
    numbers: np.ndarray
    factors: np.ndarray
    background: np.ndarray
    saturation: float


class Tracker:
    """Follows one region of the frame. Several trackers may take turns with a solver from `new_solver`."""

    def __init__(
        self,
        solver: FrameSolver,
        calibration: Calibration,
        shape: tuple[int, int],
        region: Region,
        witnesses: np.ndarray,
    ) -> None:
        self.solver, self._calibration = solver, calibration
        self._counts = calibration.camera.counts(shape, region)
        self._last_probe: np.ndarray | None = None
        self._background, self._witnesses = solver.new_background(), witnesses
        self._next_check = 0
        self.kept: list[Run] | None = None  # set it to a list, and the frames can be fitted again

    def fit(self, frames: np.ndarray, first_number: int) -> np.ndarray:
        """The sources of the region's next batch of frames, in its own coordinates. Constant frames have none."""
        self.solver.set_camera(self._counts)
        self.solver.use_background(self._background)
        numbers = np.flatnonzero(has_signal(frames))
        if not len(numbers):
            return join_rows([])
        return join_rows(
            [*self._fit(frames if len(numbers) == len(frames) else frames[numbers], numbers + first_number)]
        )

    def refit(self, start: np.ndarray, *, measures: bool) -> np.ndarray:
        """All frames that were kept, from the given sources and on the background that was found for them."""
        solver, found, numbers = self.solver, [], start["frame"].copy()
        solver.set_camera(self._counts)
        for run in self.kept or ():
            first, stop = np.searchsorted(numbers, [run.numbers[0], run.numbers[-1] + 1])
            solver.set_saturation(run.saturation)
            with solver.on_known_background(run.background):
                solver.set_effort(measures=measures, looks_everywhere=False)
                found.append(solver.fit(run.frames, run.numbers, start[first:stop], factors=run.factors))
        return join_rows(found)

    def _fit(self, frames: np.ndarray, numbers: np.ndarray) -> Iterator[np.ndarray]:
        """The frames from one new scene to the next are fitted in one go."""
        self.solver.set_saturation(saturation := saturation_level(frames))
        factors = self._jumps(frames)
        is_new = flicker.is_new_scene(factors)
        for first, stop in pairwise([0, *(np.flatnonzero(is_new[1:]) + 1).tolist(), len(frames)]):
            some = frames[first:stop], numbers[first:stop], factors[first:stop]
            rows = self._start(*some) if is_new[first] else self._go_on(*some)
            if self.kept is not None:
                self.kept.append(Run(*some[:2], flicker.in_a_loop(some[2]), self.solver.background.copy(), saturation))
            method = self._calibration.settings.method
            if method in BASELINE_METHODS:
                yield from map(self._baseline, *some[:2])
            elif method != "adcg":  # every method gets ADCG's background, so that only their fits differ
                with self.solver.on_known_background(self.solver.background):
                    self.solver.set_spots(self._calibration.spots, self._calibration.settings)
                    yield self.solver.fit(*some[:2], factors=flicker.in_a_loop(some[2]))
            else:
                yield rows

    def _jumps(self, frames: np.ndarray) -> np.ndarray:
        probes = flicker.probe(frames, self._counts)
        last, self._last_probe = self._last_probe, probes[-1:]
        if last is None:
            return np.append(np.inf, flicker.jumps(probes))
        return flicker.jumps(np.concatenate([last, probes]))

    def _start(self, frames: np.ndarray, numbers: np.ndarray, factors: np.ndarray) -> np.ndarray:
        first_guess(self.solver, floor_of(frames, factors, self._counts), self._calibration.spots.psf, self._witnesses)
        self._next_check = 1 if len(frames) < BATCH_FRAMES else _BATCHES_PER_CHECK
        return settle(self.solver, frames, numbers, factors)

    def _go_on(self, frames: np.ndarray, numbers: np.ndarray, factors: np.ndarray) -> np.ndarray:
        self.solver.smooth_background(_MEMORY)
        rows = self.solver.fit(frames, numbers, factors=factors)
        self._next_check -= 1
        if self._next_check <= 0:
            self._next_check = _BATCHES_PER_CHECK
            if self._absorb_structure(frames, factors):
                self._next_check = 2
                return settle(self.solver, frames, numbers, factors)
        return rows

    def _absorb_structure(self, frames: np.ndarray, factors: np.ndarray) -> bool:
        """Sources that tile steady structure leave no residual, so the fit alone would never find it."""
        floor, psf = floor_of(frames, factors, self._counts), self._calibration.spots.psf
        background = self.solver.background
        if not floor.rises_above(background + np.sqrt(background)).any():
            return False
        broad = floor.broad(psf)
        steady = broad + floor.structure(broad, self.solver, psf, self._witnesses)
        if not np.any(binomial((steady - background) / np.sqrt(background + 1)) > 1.5):
            return False
        self.solver.set_background(np.maximum(background, steady))
        return True

    def _baseline(self, frame: np.ndarray, number: int) -> np.ndarray:
        """A baseline method's sources, on the background as ADCG follows it."""
        from ..baselines import fit_baseline  # the baselines need scipy, which takes longer to load than a short run

        level, sigma = self.solver.background.astype(float), self._calibration.sigma_px
        counts = self._counts.apply(frame[None])[0]
        counts = np.where(np.isnan(counts), level, counts)
        x, y, weight = fit_baseline(self._calibration.settings.method, counts, level, level, sigma)
        rows = np.zeros(len(x), ROW)
        rows["frame"], rows["spot"]["x"], rows["spot"]["y"], rows["spot"]["w"] = number, x, y, weight
        pixel = tuple(np.clip(each.astype(int), 0, side - 1) for each, side in zip((y, x), level.shape, strict=True))
        rows["background"], rows["detections"] = level[pixel], 1
        # These methods have no Fisher information of their own: Thompson, Larson and Webb's formula stands in.
        square, weight = sigma**2 + 1 / 12, np.maximum(weight, 1.0)
        rows["variance"]["x"] = rows["variance"]["y"] = (
            square / weight * (1 + 8 * np.pi * square * level[pixel] / weight)
        )
        return rows
