"""Checks that camera maps lie on a movie the right way.

Noisy pixels and offsets are a sensor's fingerprint, and show in any movie that is not too bright. Maps that are
transposed or one pixel off would otherwise pass unnoticed, and do more harm than no maps at all.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import InputError
from .maps import CameraMaps, robust_std

if TYPE_CHECKING:
    from ...io.movies import Movie

SAMPLE_FRAMES = 64
SAMPLE_PX = 256
MIN_SAMPLE_PX = 8
SURE = 8.0  # standard deviations; chance stays below this over every origin and orientation of a large sensor
NOISY_RATIO = 4.0  # of a pixel's variance to the median

TURNS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "": lambda image: image,
    "transposed": np.transpose,
    "flipped top to bottom": np.flipud,
    "flipped left to right": np.fliplr,
    "turned by 180°": np.flip,
    "turned 90° anticlockwise": np.rot90,
    "turned 90° clockwise": lambda image: np.rot90(image, -1),
    "transposed and turned by 180°": lambda image: np.flip(image.T),
}


class _Sample(NamedTuple):
    roi: tuple[int, int, int, int]
    mean: np.ndarray
    variance: np.ndarray  # zero for a single frame


def match_maps(
    maps: CameraMaps,
    movie: Movie,
    *,
    origin_xy: tuple[int, int] | None = None,
    roi: tuple[int, int, int, int] | None = None,
) -> tuple[CameraMaps, tuple[str, ...]]:
    """The maps cut to `roi` of the whole `movie`, and warnings. Raises InputError if the movie contradicts them.

    Maps from a plain array, which does not say which axis is x, are transposed if the movie clearly shows it.
    """
    sample, warnings = _sample(movie), []
    score = _agreement(maps, movie.shape, origin_xy, sample)
    if not maps.oriented:
        turned = maps.transposed()
        if (turned_score := _agreement(turned, movie.shape, origin_xy, sample)) > max(SURE, 2 * score):
            maps, score = turned, turned_score
            warnings.append("The camera maps match the movie's noisy pixels only when transposed, and are used so.")
    if score < SURE:
        _refuse_if_elsewhere(maps, movie, sample, score)
    under_sample = maps.cut(movie.shape, origin_xy, sample.roi)
    _check_level(under_sample, sample, movie.name)
    if score < SURE:
        _check_noisy_pixels(under_sample, sample, movie.name)
    return maps.cut(movie.shape, origin_xy, roi), tuple(warnings)


def _sample(movie: Movie) -> _Sample:
    height, width = (min(side, SAMPLE_PX) for side in movie.shape)
    roi = ((movie.shape[1] - width) // 2, (movie.shape[0] - height) // 2, width, height)
    view = movie.view((max(0, movie.n_frames - SAMPLE_FRAMES), movie.n_frames), roi)  # the dimmest, once bleached
    frames = np.nan_to_num(view.read(0, view.n_frames).astype(float), posinf=0, neginf=0)
    variance = (np.diff(frames, axis=0) ** 2).sum(0) / (2 * max(len(frames) - 1, 1))
    return _Sample(roi, frames.mean(0), variance)


def _above_neighbours(image: np.ndarray) -> np.ndarray:
    padded = np.pad(image, 1, mode="symmetric")
    return image - (padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]) / 4


def _fingerprint(image: np.ndarray) -> np.ndarray:
    """Pixel-to-pixel detail of unit variance. Stripes are removed, since they also match at a wrong origin."""
    detail = np.diff(np.diff(image.astype(float), axis=0), axis=1)
    limit = 3 * robust_std(detail) or np.inf
    detail = np.clip(detail, -limit, limit)
    # Neighbouring second differences share pixels, which widens chance sums of products by 3/2.
    return detail / (detail.std() or 1) / np.sqrt(1.5)


def _agreement(maps: CameraMaps, shape: tuple[int, int], origin_xy: tuple[int, int] | None, sample: _Sample) -> float:
    """How well the maps match at this origin, in standard deviations of chance."""
    if min(shape) >= MIN_SAMPLE_PX:
        with suppress(InputError):  # maps that do not fit are refused later, with more to say
            cut = maps.cut(shape, origin_xy, sample.roi)
            pairs = ((cut.offset_adu, sample.mean), (cut.variance_adu2, sample.variance))
            return max(float(np.sum(_fingerprint(a) * _fingerprint(b))) for a, b in pairs) / sample.mean.size**0.5
    return 0.0


def _refuse_if_elsewhere(maps: CameraMaps, movie: Movie, sample: _Sample, score: float) -> None:
    """Search every origin and orientation, and name the one that matches."""
    if min(movie.shape) < MIN_SAMPLE_PX or min(maps.shape) < MIN_SAMPLE_PX:
        return
    (left, top, _, _), (height, width) = sample.roi, movie.shape
    for mapped, seen in ((maps.variance_adu2, sample.variance), (maps.offset_adu, sample.mean)):
        mapped_print, seen_print = _fingerprint(mapped).astype("f4"), _fingerprint(seen).astype("f4")
        for name, turn in TURNS.items():
            rows, columns = turn(mapped).shape
            if rows < height or columns < width:
                continue
            sign = -1 if name.startswith(("flipped", "turned 90")) else 1  # reversing one axis negates its difference
            spectrum = np.fft.rfft2(turn(mapped_print), (rows, columns))
            sums = sign * np.fft.irfft2(spectrum * np.fft.rfft2(seen_print, (rows, columns)).conj(), (rows, columns))
            scores = sums[top : top + rows - height + 1, left : left + columns - width + 1] / seen.size**0.5
            if scores.max() > max(SURE, 2 * score):
                y, x = np.unravel_index(scores.argmax(), scores.shape)
                raise InputError(_elsewhere(movie.name, name, f"{x},{y}"))


def _elsewhere(movie_name: str, turn: str, origin: str) -> str:
    if not turn:
        return (
            f"The noisy pixels of {movie_name} match the camera maps at the origin {origin}. "
            f"Give --camera-origin {origin}."
        )
    return (
        f"The noisy pixels of {movie_name} match the camera maps only when those are {turn}, at the origin {origin}. "
        "Measure the maps with the software and settings that recorded the movie."
    )


def _check_level(maps: CameraMaps, sample: _Sample, name: str) -> None:
    below = float(np.median(maps.offset_adu - sample.mean))
    if below > 3 * np.sqrt(np.median(maps.variance_adu2)):
        raise InputError(
            f"{name} lies {below:.0f} ADU below the offset of the camera maps. "
            "Give the raw movie, and maps measured in the same camera mode."
        )


def _check_noisy_pixels(maps: CameraMaps, sample: _Sample, name: str) -> None:
    """Refuse if the maps' noisy pixels would plainly show in this movie, and do not."""
    noisy = (maps.variance_adu2 > NOISY_RATIO * np.median(maps.variance_adu2)) & ~maps.bad
    if noisy.sum() < 20 or not sample.variance.any():
        return
    expected = _above_neighbours(maps.variance_adu2)[noisy].mean()
    seen = _above_neighbours(sample.variance)[noisy]
    if seen.mean() < expected / 4 and expected - seen.mean() > SURE * seen.std() / np.sqrt(len(seen)):
        raise InputError(
            f"{name} does not have the noisy pixels of the camera maps. "
            "Use maps of the same camera, binning and readout mode, or leave the maps out."
        )
