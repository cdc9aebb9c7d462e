"""Measures camera maps: offset and variance from dark frames, gain from how the variance grows with light."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...errors import InputError
from .frames import Frames
from .maps import GOOD_GAIN_RATIOS, CameraMaps, find_bad_pixels, implausibility
from .moments import Moments, measure_moments

MIN_FRAMES = 20
ADVISED_DARK_FRAMES = 200
MIN_SIDE_PX = 16
MAX_SATURATED = 0.05  # share of a level's pixels
MAX_GAIN_SPREAD = 1.1  # between light levels
USUAL_READ_NOISE_PHOTONS = 10.0
NEIGHBOURHOOD_PX = 17
OUTLIER_DEVIATIONS = 6.0


@dataclass(frozen=True)
class CameraCalibration:
    maps: CameraMaps
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Level:
    signal: np.ndarray  # ADU above the offset
    gain: np.ndarray  # (lit variance − dark variance) / signal
    weight: np.ndarray  # 1 / variance of that gain; 0 where it is unknown
    typical_gain: float


def calibrate_camera(
    dark: Frames, lit: Sequence[Frames] = (), *, advance: Callable[[int], None] = lambda frames: None
) -> CameraCalibration:
    """`lit` holds one movie for each light level. `advance` is told how many more frames have been read."""
    _check_movies(dark, lit)
    offset, variance = measure_moments(dark, lines=False, advance=advance).without_spikes()
    maps = CameraMaps(offset, variance)
    if reason := implausibility(maps):
        raise InputError(f"{dark.name} does not look like dark frames: {reason}. Give raw frames taken without light.")
    warnings = []
    if dark.n_frames < ADVISED_DARK_FRAMES:
        warnings.append(
            f"{dark.n_frames} dark frames give each variance only to ±{(2 / dark.n_frames) ** 0.5:.0%}. "
            "1,000 or more are better."
        )
    if lit:
        levels = [_level(measure_moments(m, lines=True, advance=advance), maps, dark.n_frames, m.name) for m in lit]
        gain, dead = _combine(levels, maps.bad)
        maps = CameraMaps(offset, variance, gain, dead | find_bad_pixels(offset, variance, gain))
        if reason := implausibility(maps):
            raise InputError(f"{lit[0].name} gives no plausible gain: {reason}. Light the whole sensor evenly.")
        warnings += _gain_warnings(levels, variance)
    return CameraCalibration(maps, tuple(warnings))


def _check_movies(dark: Frames, lit: Sequence[Frames]) -> None:
    for movie in (dark, *lit):
        if movie.n_frames < MIN_FRAMES:
            raise InputError(f"{movie.name} has {movie.n_frames} frame(s). Give at least {MIN_FRAMES}, better 1,000.")
        if movie.shape != dark.shape:
            raise InputError(
                f"{movie.name} is {movie.shape[1]}×{movie.shape[0]} pixels and {dark.name} "
                f"{dark.shape[1]}×{dark.shape[0]}. Take dark and lit frames of the same region."
            )
    if lit and min(dark.shape) < MIN_SIDE_PX:
        raise InputError(
            f"{dark.name} is too small to tell flicker from noise. Give {MIN_SIDE_PX} pixels a side or more."
        )


def _level(moments: Moments, dark: CameraMaps, dark_frames: int, name: str) -> _Level:
    signal = moments.mean - dark.offset_adu
    saturated = moments.highest == moments.highest.max()
    if saturated.mean() > MAX_SATURATED:
        raise InputError(f"{name}: {saturated.mean():.0%} of the pixels saturate. Use less light, or leave it out.")
    added = moments.without_flicker(signal) - dark.variance_adu2
    if np.median(signal) <= 0 or np.median(added) < np.median(dark.variance_adu2):
        raise InputError(
            f"{name} is {np.median(signal):+.1f} ADU from the dark frames, too dim to show shot noise. "
            "Use 100 or more photons per pixel, and check that dark and lit frames are not swapped."
        )
    known = ~saturated & ~dark.bad & (signal > 0.05 * np.median(signal))
    typical = float(added[known].sum() / signal[known].sum())
    safe_signal = np.where(known, signal, 1.0)
    # Weights come from the expected variance: the measured one would favour the pixels that came out low.
    expected = dark.variance_adu2 + typical * safe_signal
    error = 2 * (expected**2 / (moments.n_frames - 1) + dark.variance_adu2**2 / (dark_frames - 1)) / safe_signal**2
    return _Level(signal, added / safe_signal, known / error, typical)


def _local_mean(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Falls back on the overall mean where a neighbourhood has no weight."""
    prior = 1e-6 * weight.mean()
    sums, weights = (ndimage.uniform_filter(image, NEIGHBOURHOOD_PX) for image in (values * weight, weight))
    return (sums + prior * np.average(values, weights=weight)) / (weights + prior)


def _combine(levels: list[_Level], hot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gain map and the dead pixels.

    One pixel's variance gives its gain only to √(2 / frames), often worse than assuming that all gains are equal.
    Its mean response beside its neighbours' is far more precise, but also shows dust and uneven light. So the
    response counts as far as it predicts the noisy gains over the whole sensor, and what it leaves unexplained
    counts as far as it exceeds sampling noise (empirical Bayes).
    """
    weight = np.sum([level.weight for level in levels], axis=0)
    measured = np.sum([level.gain * level.weight for level in levels], axis=0) / np.where(weight > 0, weight, 1)
    signal = np.sum([level.signal for level in levels], axis=0)
    ratio = signal / np.maximum(ndimage.median_filter(signal, 5), 1e-6)
    dead = (ratio < GOOD_GAIN_RATIOS[0]) | (ratio > GOOD_GAIN_RATIOS[1])
    weight[dead | hot] = 0
    known = weight > 0
    around = _local_mean(measured, weight)
    response = known * around * (signal / np.maximum(_local_mean(signal, known.astype(float)), 1e-6) - 1)
    slope = np.sum(weight * response * (measured - around)) / np.sum(weight * response**2)
    predicted = around + np.clip(slope, 0, 1) * response
    rest = measured - predicted
    odd = weight * rest**2 > OUTLIER_DEVIATIONS**2 * max(1, np.median((weight * rest**2)[known]) / 0.455)
    usual = known & ~odd
    spread = max(0.0, np.average(rest[usual] ** 2 - 1 / weight[usual], weights=weight[usual] ** 2))
    trust = np.where(odd, 1, spread * weight / (spread * weight + 1))
    return predicted + trust * rest, dead


def _gain_warnings(levels: list[_Level], variance: np.ndarray) -> list[str]:
    gains, warnings = [level.typical_gain for level in levels], []
    if max(gains) > MAX_GAIN_SPREAD * min(gains):
        warnings.append(
            f"The light levels give different gains ({', '.join(f'{gain:.3g}' for gain in gains)} ADU per photon). "
            "Check that all were taken in one camera mode, well below saturation."
        )
    read_noise = float(np.sqrt(np.median(variance)) / np.mean(gains))
    if read_noise > USUAL_READ_NOISE_PHOTONS:
        warnings.append(f"The read noise comes to {read_noise:.0f} photons. Check that the dark frames had no light.")
    return warnings
