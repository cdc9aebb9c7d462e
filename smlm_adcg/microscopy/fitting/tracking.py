"""Fits consecutive frames while following their background."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..background import start as background
from ..calibration.calibrate import Calibration
from ..camera.counts import Region, saturation_level
from ..frame_solver import ROW, FrameSolver, join_rows
from ..sampling import has_signal
from ..settings import BASELINE_METHODS, FitSettings

BATCH_FRAMES = 16  # between updates of the background's fine structure
_MEMORY = 0.7  # share of the evidence on the background that each update keeps
_SETTLING_FRAMES = 8
_LARGEST_JUMP = 1.4  # past this factor the background is found afresh


def new_solver(shape: tuple[int, int], calibration: Calibration) -> FrameSolver:
    solver = FrameSolver(shape)
    solver.set_spots(calibration.spots, _solver_settings(calibration.settings))
    return solver


def _solver_settings(settings: FitSettings) -> FitSettings:
    return replace(settings, method="adcg") if settings.method in BASELINE_METHODS else settings


class Tracker:
    """Follows one region of the frame. Several trackers may take turns with a solver from `new_solver`."""

    def __init__(self, solver: FrameSolver, calibration: Calibration, shape: tuple[int, int], region: Region) -> None:
        self.solver, self._calibration = solver, calibration
        self._counts = calibration.camera.counts(shape, region)
        self._last_probe: np.ndarray | None = None
        self._background = solver.new_background()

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

    def _fit(self, frames: np.ndarray, numbers: np.ndarray) -> Iterator[np.ndarray]:
        """The frames from one jump of the background to the next are fitted in one go."""
        self.solver.set_saturation(saturation_level(frames))
        factors = self._jumps(frames)
        afresh = ~((factors < _LARGEST_JUMP) & (factors > 1 / _LARGEST_JUMP))
        if not afresh[0]:
            self.solver.smooth_background(_MEMORY)
        jumps = np.flatnonzero((afresh | (factors > 1))[1:]) + 1
        for first, stop in pairwise([0, *jumps.tolist(), len(frames)]):
            drafts = None
            if afresh[first]:
                steady = first + 1 + int(np.argmax(np.append(factors[first + 1 : first + _SETTLING_FRAMES], 0) != 1))
                drafts, are_final = self._settle(frames[first:steady], numbers[first:steady])
                if drafts is not None and are_final:
                    yield drafts
                    first, drafts = steady, None
            elif factors[first] > 1:  # a background too high the fit corrects; one too low it fills with sources
                self.solver.background[:] *= factors[first]
            if self._calibration.settings.method in BASELINE_METHODS:
                yield from map(self._baseline, frames[first:stop], numbers[first:stop])
            else:
                yield self.solver.fit(frames[first:stop], numbers[first:stop], drafts)

    def _jumps(self, frames: np.ndarray) -> np.ndarray:
        probes = background.probe(frames, self._counts)
        last, self._last_probe = self._last_probe, probes[-1:]
        if last is None:
            return np.append(np.inf, background.jumps(probes))
        return background.jumps(np.concatenate([last, probes]))

    def _settle(self, frames: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray | None, bool]:
        """Every method gets the background that ADCG finds, so that they differ in their fits and in nothing else."""
        spots, settings = self._calibration.spots, self._calibration.settings
        if settings.method == "adcg":
            return background.settle(self.solver, frames, numbers, self._counts, spots.sigma_px)
        self.solver.set_spots(spots, replace(settings, method="adcg"))
        background.settle(self.solver, frames, numbers, self._counts, spots.sigma_px)
        self.solver.set_spots(spots, _solver_settings(settings))
        return None, False

    def _baseline(self, frame: np.ndarray, number: int) -> np.ndarray:
        """A baseline method's sources, on the background as ADCG follows it."""
        from ..baselines import fit_baseline

        self.solver.fit(frame[None], np.array([number]))
        level, sigma = self.solver.background.astype(float), self._calibration.sigma_px
        counts = self._counts.apply(frame[None])[0]
        counts = np.where(np.isnan(counts), level, counts)
        x, y, weight = fit_baseline(self._calibration.settings.method, counts, level, level, sigma)
        rows = np.zeros(len(x), ROW)
        rows["frame"], rows["spot"]["x"], rows["spot"]["y"], rows["spot"]["w"] = number, x, y, weight
        pixel = tuple(np.clip(each.astype(int), 0, side - 1) for each, side in zip((y, x), level.shape, strict=True))
        rows["background"] = level[pixel]
        # These methods have no Fisher information of their own: Thompson, Larson and Webb's formula stands in.
        square, weight = sigma**2 + 1 / 12, np.maximum(weight, 1.0)
        rows["variance"]["x"] = rows["variance"]["y"] = (
            square / weight * (1 + 8 * np.pi * square * level[pixel] / weight)
        )
        return rows
