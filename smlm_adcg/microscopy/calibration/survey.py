"""A handful of clips that are fitted again and again while the camera and the PSF are being learnt."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, repeat
from typing import Any

import numpy as np

from ..arrays import new_stack
from ..background import flicker
from ..background.following import renew
from ..background.steady import Witnesses, steady_light
from ..camera.correlation import spot_scale_factor
from ..camera.counts import Camera, CountMap, is_zero_padded, saturation_level
from ..camera.noise import NoiseLaw, fit_noise, high_pass
from ..frame_solver import FrameSolver
from ..kernels.layout.sizes import LEAST_COUNT, LEAST_MEAN
from ..quantiles import sampled_median
from ..rows import Rows, join_rows, take_rows
from ..rules import MAX_ROUNDS, Rules
from ..sampling import Clip, Frames, centre_of, clips, phases_of
from ..settings import FitSettings
from ..spots import Spots
from ..views import Background, View

ENOUGH_SOURCES = 2000
_MOST_SOURCES = 2500
_LEAST_BAND = 48  # rows
MOST_PIXELS = 6e6
MOST_CLIPS = 32
_FIRST_ROUNDS = 1  # a first fit under a wrong PSF would spend further rounds on its own errors
_CORRELATION_PIXELS = 2e5
_MEDIAN_SQUARE = 0.455  # of a standard normal value
_FEW_PIXELS = 5e5
_NOISE_PIXELS = 1.6e6


@dataclass
class FittedClip:
    """A clip and its latest fit, in the counts of `counts`."""

    clip: Clip
    counts: CountMap
    background: np.ndarray
    models: np.ndarray
    rows: Rows
    factors: np.ndarray  # by which the light changes from the frame before
    exhausted: int  # frames


def numbered_through(fits: list[FittedClip], parts: list[Rows]) -> Rows:
    """Some sources of each clip, if they lie well inside it, with the frames numbered through all the clips."""
    rows = join_rows(parts)
    firsts = np.cumsum([0, *(len(fit.models) for fit in fits[:-1])])
    rows["frame"] += np.repeat(firsts, [len(part) for part in parts])
    height, width = fits[0].background.shape
    x, y = rows["spot"]["x"], rows["spot"]["y"]
    return take_rows(rows, (x > 1) & (x < width - 1) & (y > 1) & (y < height - 1))


def _noisy_levels(clip: Clip, levels: CountMap) -> np.ndarray:
    """With NaN wherever a pixel carries no noise."""
    data = levels.apply(clip.frames)
    data[clip.frames >= saturation_level(clip.frames)] = np.nan
    if is_zero_padded(clip.frames):
        data[clip.frames == 0] = np.nan
    return data


def _one_scene(clip: Clip, counts: CountMap) -> tuple[Clip, np.ndarray]:
    """The longest run of frames in which the light does not jump, and the factors by which it changes."""
    factors = np.append(1.0, flicker.jumps(flicker.probe(clip.frames, counts)))
    run = max(np.split(np.arange(len(factors)), np.flatnonzero(flicker.is_new_scene(factors))), key=len)
    return replace(clip, frames=clip.frames[run[0] : run[-1] + 1]), flicker.in_a_loop(factors[run])


class Survey:
    """`each` maps a function over its arguments, on as many threads as it likes."""

    def __init__(self, movie: Frames, each: Callable[..., Iterable[Any]]) -> None:
        self._shape, self._each = movie.shape, each
        self.phases = phases_of(movie)
        self._unread = clips(movie, self.phases)
        self._sigma_px = 1.0  # of the latest fit
        self._free_solvers: list[FrameSolver] = []
        self.clips = list(islice(self._unread, 2))
        self.fits: list[FittedClip] = []

    def _solver(self, clip: Clip) -> FrameSolver:
        try:
            return self._free_solvers.pop()
        except IndexError:
            return FrameSolver(clip.frames.shape[1:])

    def _fit(self, clip: Clip, old: FittedClip | None, camera: Camera, spots: Spots, rounds: int) -> FittedClip:
        counts, solver = camera.counts(self._shape, clip.region), self._solver(clip)
        # However the movie is to be fitted, it is measured in the default way, which lets in few false spots.
        rules, saturation = (
            replace(Rules.of(spots, FitSettings()), rounds=rounds, finds_evidence=False),
            saturation_level(clip.frames),
        )
        clip, factors = _one_scene(clip, counts) if old is None else (old.clip, old.factors)
        models = new_stack(clip.frames.shape) if old is None else old.models
        background, table = Background(clip.frames.shape[1:]), spots.psf.table_at(*centre_of(clip.region))
        view, start = View(clip.frames, counts, background, table, saturation, factors, models), None
        if old is None:
            background.level[:] = steady_light(solver, view, spots.psf, Witnesses(clip.witnesses)).level
        else:
            gain = float(np.mean(counts.scale) / np.mean(old.counts.scale))
            background.level[:] = (old.background - old.counts.shift) * gain + counts.shift
            start = self._converted(old.rows, gain, spots)
        rows, exhausted = solver.fit([view], np.arange(len(models)), rules, start)  # haze would take the PSF's tails
        renew(solver, view, spots.psf, 0.0)
        self._free_solvers.append(solver)
        return FittedClip(clip, counts, background.level.copy(), models, rows, factors, exhausted)

    def _converted(self, rows: Rows, gain: float, spots: Spots) -> Rows:
        """The last fit's sources in new counts, without modes, and with widths relative to the new typical one."""
        rows, table = join_rows([rows]), spots.psf.table
        rows["spot"]["w"] *= gain
        rows["spot"]["e"] = 0
        shapes = rows["spot"]["s"] - np.log(spots.sigma_px / self._sigma_px)
        rows["spot"]["s"] = np.clip(shapes, table.low, table.high) if table.has_shape else 0.0
        return rows

    def refit(self, camera: Camera, spots: Spots, *, afresh: bool, rounds: int = MAX_ROUNDS) -> None:
        """Fit every clip, from nothing or from its last fit."""
        fit = partial(self._fit, camera=camera, spots=spots, rounds=rounds)
        self.fits = list(self._each(fit, self.clips, repeat(None) if afresh else self.fits))
        self._sigma_px = spots.sigma_px

    def grow(self, camera: Camera, spots: Spots) -> None:
        """Take more clips until they hold enough sources."""
        self.refit(camera, spots, afresh=True, rounds=_FIRST_ROUNDS)
        while (sources := sum(len(fit.rows) for fit in self.fits)) < ENOUGH_SOURCES:
            room = min(MOST_CLIPS, MOST_PIXELS // self.clips[0].frames.size) - len(self.clips)
            wanted = min(ENOUGH_SOURCES / max(sources, 1) - 1, 3) * len(self.clips)
            more = list(islice(self._unread, int(max(min(room, 2 * (wanted // 2 + 1)), 0))))
            if not more:
                break
            self.clips += more
            self.fits += self._each(lambda clip: self._fit(clip, None, camera, spots, _FIRST_ROUNDS), more)

    @property
    def is_hopeless(self) -> bool:
        """Whether many frames call for more sources than the solver will try."""
        return 4 * sum(fit.exhausted for fit in self.fits) > sum(len(fit.models) for fit in self.fits)

    def trim(self) -> None:
        """Keep only a band of each clip, if they hold far more sources than are needed. Fit afresh after this."""
        height, sources = self.clips[0].frames.shape[1], sum(len(fit.rows) for fit in self.fits)
        rows = max(round(height * _MOST_SOURCES / max(sources, 1)), _LEAST_BAND)
        if rows < 0.8 * height:
            self.clips, self._free_solvers = [clip.band((height - rows) // 2, rows) for clip in self.clips], []

    def residual(self) -> float:
        """The root mean square of data less model, over the noise. A few outliers do not count."""
        squares = [
            (fit.counts.apply(fit.clip.frames[-2:]) - fit.models[-2:]) ** 2
            / np.maximum(fit.models[-2:] + fit.counts.pedestal, LEAST_MEAN)
            for fit in self.fits
        ]
        return math.sqrt(sampled_median(np.concatenate(squares)) / _MEDIAN_SQUARE)

    def saturated_share(self) -> float:
        """Of the sources, by the pixel under each."""
        saturated = []
        for fit in self.fits:
            y, x = (
                fit.rows["spot"][axis].astype(int).clip(0, side - 1)
                for axis, side in zip("yx", fit.background.shape, strict=True)
            )
            saturated.append(fit.clip.frames[fit.rows["frame"], y, x] >= saturation_level(fit.clip.frames))
        return sum(map(np.count_nonzero, saturated)) / max(sum(map(len, saturated)), 1)

    def residuals(self, frames: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Data less model in counts, as `departure.Residuals` says, for frames as `numbered_through` has them."""
        result, first = np.empty((len(frames), y.shape[1], x.shape[1]), np.float32), 0
        height, width = self.fits[0].background.shape
        pixels = np.minimum(y, height - 1)[:, :, None] * width + np.minimum(x, width - 1)[:, None]
        for fit in self.fits:
            here = (frames >= first) & (frames < first + len(fit.models))
            voxels = pixels[here] + (frames[here, None, None] - first) * height * width
            counts = fit.counts.at(pixels[here]).apply(fit.clip.frames.take(voxels))
            result[here] = np.where(counts > LEAST_COUNT, counts, np.nan) - fit.models.take(voxels)
            first += len(fit.models)
        result[(y >= height)[:, :, None] | (x >= width)[:, None]] = np.nan
        return result

    def correlation(self, camera: Camera) -> float:
        """The noise at a spot's scale, over that under the noise law's high-pass."""
        count = max(int(_CORRELATION_PIXELS // self.clips[0].frames.size), 2)
        most = max(int(_CORRELATION_PIXELS // (count * self.clips[0].frames[0].size)), 4)
        if not self.fits:
            stacks = [
                _noisy_levels(clip, camera.levels(self._shape, clip.region))[:most] for clip in self.clips[:count]
            ]
        else:
            stacks = [
                (fit.counts.apply(fit.clip.frames[:most]) - fit.models[:most])
                / np.sqrt(np.maximum(fit.models[:most] + fit.counts.pedestal, LEAST_MEAN))
                for fit in self.fits[:count]
            ]
            for stack, clip in zip(stacks, self.clips, strict=False):  # the first fit knew of no bad pixels
                np.copyto(stack, np.nan, where=camera.levels(self._shape, clip.region).bad)
        return spot_scale_factor(stacks, self._sigma_px, are_fitted=bool(self.fits))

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
        samples = self._each(sample, ([fit.clip for fit in self.fits] or self.clips)[:count], self.fits or repeat(None))
        noise, level = (np.concatenate(each) for each in zip(*samples, strict=True))
        first = self.clips[0].frames
        rounding = 1 / 12 if first.dtype.kind != "f" else 1e-8 * float(np.nanvar(first[np.isfinite(first)])) + 1e-30
        return fit_noise(noise, level, step, rounding)
