"""A handful of clips that are fitted again and again while the camera and the PSF are being learnt."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import repeat

import numpy as np

from ...crew import Crew
from ..background.start import first_guess
from ..camera.correlation import after_fitting, before_fitting
from ..camera.counts import Camera, CountMap, is_zero_padded, saturation_level
from ..camera.noise import NoiseLaw, fit_noise, high_pass
from ..frame_solver import MAX_ROUNDS, FrameSolver, join_rows, new_stack
from ..kernels.layout import FLOOR
from ..psf.spots import Spots, shape_table
from ..sampling import Clip, Clips, Frames
from ..settings import FitSettings

ENOUGH_SOURCES = 1500
MOST_PIXELS = 6e6
MOST_CLIPS = 64
_FIRST_ROUNDS = 1  # a first fit under a wrong PSF would spend further rounds on its own errors
_CORRELATION_PIXELS = 1.4e5
_FEW_PIXELS = 5e5
_NOISE_PIXELS = 1.6e6


@dataclass
class FittedClip:
    """A clip and its latest fit, in the counts of `counts`."""

    clip: Clip
    counts: CountMap
    background: np.ndarray
    models: np.ndarray
    rows: np.ndarray


def _noisy_levels(clip: Clip, levels: CountMap) -> np.ndarray:
    """With NaN wherever a pixel carries no noise."""
    data = levels.apply(clip.frames)
    data[clip.frames >= saturation_level(clip.frames)] = np.nan
    if is_zero_padded(clip.frames):
        data[clip.frames == 0] = np.nan
    return data


class Survey:
    def __init__(self, movie: Frames, settings: FitSettings, crew: Crew) -> None:
        self._shape, self._crew = movie.shape, crew
        # However the movie is to be fitted, it is measured in the default way, which lets in few false spots.
        self._settings = FitSettings(psf=settings.psf)
        self._unread = Clips(movie, crew)
        self._spots = Spots(1.0)  # of the latest fit
        self._free_solvers: list[FrameSolver] = []
        self.clips = self._unread.take(2)
        self.fits: list[FittedClip] = []

    def _solver(self, clip: Clip) -> FrameSolver:
        try:
            return self._free_solvers.pop()
        except IndexError:
            return FrameSolver(clip.frames.shape[1:])

    def _fit(self, clip: Clip, old: FittedClip | None, camera: Camera, spots: Spots, rounds: int) -> FittedClip:
        counts, solver = camera.counts(self._shape, clip.region), self._solver(clip)
        solver.set_camera(counts)
        solver.set_spots(spots, self._settings, rounds)
        solver.set_saturation(saturation_level(clip.frames))
        gain = 1.0 if old is None else float(np.mean(counts.scale) / np.mean(old.counts.scale))
        if old is None:
            solver.set_background(first_guess(clip.frames, counts, spots.sigma_px))
        else:
            solver.set_background(np.maximum((old.background - old.counts.shift) * gain + counts.shift, FLOOR))
        start = None if old is None else self._converted(old.rows, gain, spots)
        models = new_stack(clip.frames.shape) if old is None else old.models
        rows = solver.fit(clip.frames, np.arange(len(models)), start, models)
        solver.smooth_background(0.0)
        fit = FittedClip(clip, counts, solver.background.copy(), models, rows)
        self._free_solvers.append(solver)
        return fit

    def _converted(self, rows: np.ndarray, gain: float, spots: Spots) -> np.ndarray:
        """The last fit's sources in new counts, and with their widths relative to the new typical one."""
        rows = join_rows([rows])
        rows["spot"]["w"] *= gain
        if self._settings.psf is None:
            table, widening = shape_table(spots, self._settings), float(np.log(spots.sigma_px / self._spots.sigma_px))
            rows["spot"]["s"] = np.clip(rows["spot"]["s"] - widening, table.low, table.high)
        return rows

    def refit(self, camera: Camera, spots: Spots, *, afresh: bool, rounds: int = MAX_ROUNDS) -> None:
        """Fit every clip, from nothing or from its last fit."""
        fit = partial(self._fit, camera=camera, spots=spots, rounds=rounds)
        self.fits = self._crew.map(fit, self.clips, repeat(None) if afresh else self.fits)
        self._spots = spots

    def grow(self, camera: Camera, spots: Spots) -> None:
        """Take more clips until they hold enough sources."""
        self.refit(camera, spots, afresh=True, rounds=_FIRST_ROUNDS)
        while (sources := len(self.rows())) < ENOUGH_SOURCES:
            room = min(MOST_CLIPS, MOST_PIXELS // self.clips[0].frames.size) - len(self.clips)
            wanted = min(ENOUGH_SOURCES / max(sources, 1) - 1, 3) * len(self.clips)
            more = self._unread.take(int(min(room, 2 * (wanted // 2 + 1))))
            if not more:
                break
            self.clips += more
            self.fits += self._crew.map(lambda clip: self._fit(clip, None, camera, spots, _FIRST_ROUNDS), more)

    def rows(self) -> np.ndarray:
        """All sources well inside their clips, with the frames numbered through."""
        rows = join_rows([fit.rows for fit in self.fits])
        firsts = np.cumsum([0, *(len(fit.models) for fit in self.fits[:-1])])
        rows["frame"] += np.repeat(firsts, [len(fit.rows) for fit in self.fits])
        height, width = self.clips[0].frames.shape[1:]
        x, y = rows["spot"]["x"], rows["spot"]["y"]
        return rows[(x > 1) & (x < width - 1) & (y > 1) & (y < height - 1)]

    def residuals(self, frames: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Data less model in counts, as `tails.Residuals` says, for frames as `rows` numbers them."""
        result, first = np.empty((len(frames), y.shape[1], x.shape[1]), np.float32), 0
        height, width = self.clips[0].frames.shape[1:]
        pixels = np.minimum(y, height - 1)[:, :, None] * width + np.minimum(x, width - 1)[:, None]
        for fit in self.fits:
            here = (frames >= first) & (frames < first + len(fit.models))
            voxels = pixels[here] + (frames[here, None, None] - first) * height * width
            counts = fit.counts.at(pixels[here]).apply(fit.clip.frames.take(voxels))
            result[here] = counts - fit.models.take(voxels)
            first += len(fit.models)
        result[(y >= height)[:, :, None] | (x >= width)[:, None]] = np.nan
        return result

    def correlation(self, camera: Camera) -> float:
        """By what factor the noise at a spot's scale exceeds what the last fit took it for."""
        if not self.fits:
            return before_fitting(_noisy_levels(self.clips[0], camera.levels(self._shape, self.clips[0].region)))
        count = max(int(_CORRELATION_PIXELS // self.clips[0].frames.size), 1)
        most = max(int(_CORRELATION_PIXELS // self.fits[0].background.size), 1)
        parts = [
            np.broadcast_arrays(fit.counts.apply(fit.clip.frames[:most]), fit.models[:most], fit.background)
            for fit in self.fits[:count]
        ]
        counts, models, background = (np.concatenate(each)[:most] for each in zip(*parts, strict=True))
        return after_fitting(counts, models, background, self._spots.sigma_px)

    def _noise_samples(
        self, clip: Clip, fit: FittedClip | None, camera: Camera, step: int
    ) -> tuple[np.ndarray, np.ndarray]:
        levels = camera.levels(self._shape, clip.region)
        data = _noisy_levels(clip, levels)
        if fit is None:
            noise, level = high_pass(data, data, step)
        else:
            model = levels.apply((fit.models - np.float32(fit.counts.shift)) / np.float32(fit.counts.scale))
            noise, level = high_pass(data - model, model, step)
        return noise.ravel("K"), level.ravel("K")

    def noise(self, camera: Camera) -> NoiseLaw:
        """The noise law, from the residuals if there are fits and from the frames themselves if not."""
        count = max(int(_NOISE_PIXELS // self.clips[0].frames.size), 2)
        step = 2 if len(self.clips) * self.clips[0].frames.size > _FEW_PIXELS else 1
        sample = partial(self._noise_samples, camera=camera, step=step)
        samples = self._crew.map(sample, self.clips[:count], self.fits or repeat(None))
        noise, level = (np.concatenate(each) for each in zip(*samples, strict=True))
        first = self.clips[0].frames
        rounding = 1 / 12 if first.dtype.kind != "f" else 1e-8 * float(np.nanvar(first[np.isfinite(first)])) + 1e-30
        return fit_noise(noise, level, step, rounding)
