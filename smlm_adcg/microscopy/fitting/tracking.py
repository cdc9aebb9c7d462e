"""Fits consecutive frames while following their background."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import ROW, join_rows
from ..background import flicker
from ..background.following import Follower
from ..calibration.calibrate import Calibration
from ..camera.counts import saturation_level
from ..frame_solver import FrameSolver
from ..sampling import Region, has_signal, without_blank_rows
from ..settings import BASELINE_METHODS

BATCH_FRAMES = 16  # between updates of the background's fine structure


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

    @property
    def is_even(self) -> bool:
        """Whether that background serves all the frames as it is."""
        return bool(np.all(self.factors == 1))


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
        self._background = solver.new_background()
        self._follower = Follower(solver, self._counts, calibration.spots.psf, witnesses)
        self.kept: list[Run] | None = None  # set it to a list, and the frames can be fitted again

    def fit(self, frames: np.ndarray, first_number: int) -> np.ndarray:
        """The sources of the region's next batch of frames, in its own coordinates. Constant frames have none."""
        self.solver.set_camera(self._counts)
        self.solver.use_background(self._background)
        numbers = np.flatnonzero(has_signal(frames))
        if not len(numbers):
            return join_rows([])
        frames = without_blank_rows(frames if len(numbers) == len(frames) else frames[numbers])
        return join_rows([*self._fit(frames, numbers + first_number)])

    def refit(self, start: np.ndarray, *, measures: bool) -> np.ndarray:
        """All frames that were kept, from the given sources and on the background that was found for them."""
        solver, found, numbers = self.solver, [], start["frame"].copy()
        solver.set_camera(self._counts)
        for run in self.kept or ():
            first, stop = np.searchsorted(numbers, [run.numbers[0], run.numbers[-1] + 1])
            solver.set_saturation(run.saturation)
            with solver.aside(run.background, is_known=run.is_even):
                solver.set_effort(measures=measures, looks_everywhere=False)
                found.append(solver.fit(run.frames, run.numbers, start[first:stop], factors=run.factors))
        return join_rows(found)

    def _fit(self, frames: np.ndarray, numbers: np.ndarray) -> Iterator[np.ndarray]:
        """The frames from one new scene to the next are fitted in one go."""
        self.solver.set_saturation(saturation := saturation_level(frames))
        factors = self._jumps(frames)
        is_new = flicker.is_new_scene(factors)
        for first, stop in pairwise([0, *(np.flatnonzero(is_new[1:]) + 1).tolist(), len(frames)]):
            some, their = frames[first:stop], numbers[first:stop]
            rows = (self._follower.start if is_new[first] else self._follower.go_on)(some, their, factors[first:stop])
            if self.kept is None and self._calibration.settings.method == "adcg":
                yield rows
                continue
            run = Run(some, their, flicker.in_a_loop(factors[first:stop]), self.solver.background.copy(), saturation)
            if self.kept is None:
                yield self._by_another_method(run)
            else:
                self.kept.append(run)
                yield rows

    def _by_another_method(self, run: Run) -> np.ndarray:
        """Every method gets ADCG's background, so that only their fits differ."""
        if self._calibration.settings.method in BASELINE_METHODS:
            return join_rows([*map(self._baseline, run.frames, run.numbers)])
        with self.solver.aside(run.background, is_known=run.is_even):
            self.solver.set_spots(self._calibration.spots, self._calibration.settings)
            return self.solver.fit(run.frames, run.numbers, factors=run.factors)

    def _jumps(self, frames: np.ndarray) -> np.ndarray:
        probes = flicker.probe(frames, self._counts)
        last, self._last_probe = self._last_probe, probes[-1:]
        if last is None:
            return np.append(np.inf, flicker.jumps(probes))
        return flicker.jumps(np.concatenate([last, probes]))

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
