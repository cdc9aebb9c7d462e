"""The steady image as the raw frames show it, with no fit: what never goes out, less its spots."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..filters import binomial, dilate
from ..frame_solver import FrameSolver
from ..kernels.layout.sizes import LEAST_COUNT, LEAST_MEAN
from ..psf.table import Psf
from ..quantiles import sampled_median
from ..views import Background, View
from .spotless import broad_part, spots_in

_QUIET = 4.5  # standard deviations above their least, within which nearly all of 16 normal values lie
_SMOOTHED_NOISE = 0.375  # what `binomial` leaves of white noise
_FEWEST_FRAMES = 3  # in fewer, nothing has shown itself to be steady
_FADING = 3.0  # by how much structure may be fainter in the witnesses
_DRIFT_PX = 2  # and how far away


class Steady(NamedTuple):
    level: np.ndarray  # in counts
    quiet_share: np.ndarray  # of the frames, in which a pixel showed nothing more


def quiet_mean(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's mean over the frames in which no emitter shone on it, and their number.

    In those, the smoothed frame is as low there as it ever gets, to within the noise. NaN says nothing.
    """
    is_known = counts > LEAST_COUNT
    if is_known.all():
        smooth = binomial(counts)
    else:
        counts = np.where(is_known, counts, np.float32(0))
        smooth = np.where(is_known, binomial(counts) / np.maximum(binomial(is_known), 1e-6), np.inf)
    least = smooth.min(axis=0)
    is_quiet = smooth < least + _QUIET * _SMOOTHED_NOISE * np.sqrt(np.maximum(least, LEAST_MEAN))
    frames = is_quiet.sum(axis=0, dtype=np.int16)
    return np.einsum("tyx,tyx->yx", counts, is_quiet) / np.maximum(frames, 1), frames


def _denoised(solver: FrameSolver, view: View, mean: np.ndarray, weight: np.ndarray) -> np.ndarray:
    background = Background(view.shape, mean)
    background.weight[:] = weight
    solver.renew_background(replace(view, background=background), 0.0)
    return background.level


def _quiet_image(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `quiet_mean`, with the mean's gaps filled, and 1 / its variance between the two."""
    mean, frames = quiet_mean(counts)
    if not frames.all():
        mean[frames == 0] = sampled_median(mean[frames > 0]) if frames.any() else 0.0
    return mean, frames / np.maximum(binomial(mean), np.float32(LEAST_MEAN)), frames


class Witnesses:
    """Frames from far away in time. Structure shows in them as well, and a clump of long-lived emitters does not."""

    def __init__(self, frames: np.ndarray) -> None:
        self._frames = frames
        self._structure: dict[bytes, np.ndarray] = {}  # by which of the frames were heard

    def allow(self, solver: FrameSolver, view: View, level: float, psf: Psf) -> np.ndarray | float:
        """The most structure in a scene of this typical level. A witness from before the laser came on is not heard."""
        counts = view.counts.apply(self._frames)
        levels = np.array([max(sampled_median(each[::2, ::2]), LEAST_MEAN) for each in counts], np.float32)
        is_lit = levels > 0.5 * level
        if np.count_nonzero(is_lit) < _FEWEST_FRAMES:
            return np.inf
        if is_lit.tobytes() not in self._structure:
            evened = counts[is_lit] * (levels[is_lit].max() / levels[is_lit])[:, None, None]
            seen = _denoised(solver, view, *_quiet_image(evened)[:2])
            self._structure = {is_lit.tobytes(): dilate(seen - broad_part(seen, psf), _DRIFT_PX, _DRIFT_PX)}
        return _FADING * self._structure[is_lit.tobytes()]


def steady_light(solver: FrameSolver, view: View, psf: Psf, witnesses: Witnesses) -> Steady:
    """At the light of the view's last frame. It errs high where emitters are never all off."""
    counts = view.counts.apply(view.frames)
    if view.factors is not None and np.any(view.factors[1:] != 1):
        light = np.cumprod(np.append(1.0, view.factors[1:]))
        counts *= (light[-1] / light).astype(np.float32)[:, None, None]
    mean, weight, frames = _quiet_image(counts)
    level = _denoised(solver, view, mean, weight)
    if len(counts) < _FEWEST_FRAMES:
        return Steady(broad_part(level, psf), frames / len(counts))
    if np.ndim(spots := spots_in(mean, weight, level, psf)):
        level = _denoised(solver, view, mean - spots, weight)
    allowed = witnesses.allow(solver, view, sampled_median(level), psf)
    return Steady(np.minimum(level, broad_part(level, psf) + allowed), frames / len(counts))
