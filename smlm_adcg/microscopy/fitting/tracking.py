"""Fits consecutive frames while following their background."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..background import flicker
from ..background.following import Follower, looped
from ..background.haze import haze_images, with_haze
from ..background.steady import Witnesses
from ..calibration.calibrate import Calibration
from ..camera.counts import saturation_level
from ..frame_solver import FrameSolver
from ..rows import ROW, Rows, join_rows
from ..rules import Rules
from ..sampling import Region, centre_of, has_signal, without_blank_rows
from ..settings import BASELINE_METHODS
from ..views import Background, View

BATCH_FRAMES = 16  # between updates of the background's fine structure


class Run(NamedTuple):
    """Frames that were fitted in one go, and the background that they ended on."""

    view: View
    numbers: np.ndarray
    level: np.ndarray
    haze: np.ndarray | None

    def again(self) -> View:
        """For another fit of the frames, which leaves the background that is being followed as it is."""
        is_even = bool(np.all(self.view.factors == 1))  # then the background serves all the frames as it is
        background = Background(self.view.shape, self.level, is_known=is_even and self.haze is None)
        return with_haze(replace(self.view, background=background), self.haze)


class Tracker:
    """Follows one region of one kind of frame. Several trackers may take turns with one solver.

    One that `keeps_frames` can fit them again, and leaves the rows' quality until then.
    """

    def __init__(
        self,
        solver: FrameSolver,
        calibration: Calibration,
        shape: tuple[int, int],
        region: Region,
        witnesses: np.ndarray,
        *,
        keeps_frames: bool = False,
    ) -> None:
        self._solver, self._calibration, psf = solver, calibration, calibration.spots.psf
        self._counts, self._table = calibration.camera.counts(shape, region), psf.table_at(*centre_of(region))
        self._rules = Rules.of(calibration.spots, replace(calibration.settings, method="adcg"))
        self._last_probe: np.ndarray | None = None
        self._last_haze: np.ndarray | None = None
        self.background = Background((region[0].stop - region[0].start, region[1].stop - region[1].start))
        first_rules = replace(self._rules, measures=not keeps_frames, finds_evidence=not keeps_frames)
        self._follower = Follower(solver, first_rules, psf, Witnesses(witnesses))
        self._kept: list[Run] | None = [] if keeps_frames else None

    def fit(self, frames: np.ndarray, numbers: np.ndarray) -> Rows:
        """The sources of the region's next batch of frames, in its own coordinates. Constant frames have none."""
        if not (is_live := has_signal(frames)).any():
            return join_rows([])
        frames = without_blank_rows(frames if is_live.all() else frames[is_live])
        return join_rows([*self._fit(frames, numbers[is_live])])

    def refit(self, start: Rows, *, measures: bool) -> Rows:
        """All frames that were kept, from the given sources and on the background that was found for them."""
        found, numbers = [], start["frame"].copy()
        rules = replace(self._rules, measures=measures, finds_evidence=measures, looks_everywhere=False)
        for run in self._kept or ():
            first, stop = np.searchsorted(numbers, [run.numbers[0], run.numbers[-1] + 1])
            found.append(self._solver.fit([run.again()], run.numbers, rules, start[first:stop]).rows)
        return join_rows(found)

    def last_images(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """In counts, the background of the frame that was fitted last, and that with its sources."""
        background = self.background.level.copy()
        if self._last_haze is not None:
            background += haze_images(self._last_haze[-1:], background.shape)[0]
        rows = join_rows([rows])
        rows["frame"] = 0
        return background, background + self._solver.draw(self._table, rows, 1)[0]

    def _fit(self, frames: np.ndarray, numbers: np.ndarray) -> Iterator[Rows]:
        """The frames from one new scene to the next are fitted in one go."""
        saturation, factors = saturation_level(frames), self._jumps(frames)
        is_new = flicker.is_new_scene(factors)
        for first, stop in pairwise([0, *(np.flatnonzero(is_new[1:]) + 1).tolist(), len(frames)]):
            view = View(frames[first:stop], self._counts, self.background, self._table, saturation, factors[first:stop])
            their = numbers[first:stop]
            rows, _, haze = self._follower.start(view, their) if is_new[first] else self._follower.go_on(view, their)
            if self._calibration.settings.method != "adcg":
                rows = self._by_another_method(Run(looped(view), their, self.background.level, haze))
            if self._kept is not None:
                self._kept.append(Run(looped(view), their, self.background.level.copy(), haze))
            self._last_haze = haze
            yield rows

    def _by_another_method(self, run: Run) -> Rows:
        """Every method gets ADCG's background, so that only their fits differ."""
        calibration = self._calibration
        if calibration.settings.method in BASELINE_METHODS:
            return join_rows([*map(self._baseline, run.view.frames, run.numbers)])
        return self._solver.fit([run.again()], run.numbers, Rules.of(calibration.spots, calibration.settings)).rows

    def _jumps(self, frames: np.ndarray) -> np.ndarray:
        probes = flicker.probe(frames, self._counts)
        last, self._last_probe = self._last_probe, probes[-1:]
        if last is None:
            return np.append(np.inf, flicker.jumps(probes))
        return flicker.jumps(np.concatenate([last, probes]))

    def _baseline(self, frame: np.ndarray, number: int) -> Rows:
        """A baseline method's sources, on the background as ADCG follows it."""
        from ..baselines import fit_baseline  # the baselines need scipy, which takes longer to load than a short run

        level, sigma = self.background.level.astype(float), self._calibration.sigma_px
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
