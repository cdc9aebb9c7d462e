"""Hot, dead and flickering pixels, told from light by being sharper than any PSF."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from ..filters import binomial
from ..quantiles import sampled_median
from ..sampling import Frames
from .counts import Camera, CountMap

_SIGNIFICANT = 6.0  # standard deviations
_SHARPEST_SPOT = 4.0  # (centre − first ring) / (first ring − second ring) of a spot half a pixel wide
_FLICKER = 6.0  # times its neighbours' variance; a spot 0.7 pixels wide reaches 5.7
_PIXEL_BUDGET = 3e6
_STRIP_PIXELS = 2**18  # of a large frame, that are searched at a time
_PATTERN_PIXELS = 5003
_REACH = 2  # of the outer ring

RowReader = Callable[[slice], Iterator[np.ndarray]]  # gives those rows of frames from all through the movie


def _where(mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """As np.nonzero, which is ten times slower in two dimensions."""
    return np.unravel_index(np.flatnonzero(mask), mask.shape)


def _ring(image: np.ndarray, pixels: tuple[np.ndarray, ...], distance: int) -> np.ndarray:
    """The four values at this distance from each of some pixels, mirrored at the border."""
    (y, x), (last_y, last_x) = pixels, np.subtract(image.shape, 1)
    rows = [np.abs(y - distance), last_y - np.abs(last_y - y - distance), y, y]
    columns = [x, x, np.abs(x - distance), last_x - np.abs(last_x - x - distance)]
    return image.take(np.array(rows) * image.shape[1] + np.array(columns))


def _moments(frames: Iterator[np.ndarray], counts: CountMap) -> tuple[np.ndarray, np.ndarray, int]:
    """Each pixel's mean and variance in counts, and the number of frames."""
    origin, count = next(frames).astype(np.float32), 1  # sums about it keep their accuracy in float32
    sums, squares, value = np.zeros((3, *origin.shape), np.float32)
    for frame in frames:
        value[:] = frame
        value -= origin
        sums += value
        squares += np.square(value, out=value)
        count += 1
    shift = np.divide(sums, count, out=value)
    squares -= np.multiply(sums, shift, out=sums)
    squares *= np.float32(np.square(counts.scale) / max(count - 1, 1))
    return counts.apply(np.add(origin, shift, out=origin)), squares, count


def _stuck(mean: np.ndarray, count: int, pedestal: np.ndarray | float) -> tuple[np.ndarray, ...]:
    step = mean - binomial(mean)  # 0.8 of a pixel's noise
    noise = np.sqrt(np.maximum(mean + np.float32(pedestal), 1.0) / count)
    step /= noise
    some = step.ravel()[:: step.size // _PATTERN_PIXELS | 1]
    pattern = max(1.0, 1.4826 * sampled_median(np.abs(some)) / 0.8)  # all pixels differ a little
    pixels = _where(np.abs(step) > 0.5 * _SIGNIFICANT * pattern)
    value, ring = mean[pixels], _ring(mean, pixels, 1)
    near, far = ring.mean(axis=0), _ring(mean, pixels, 2).mean(axis=0)
    variance = 1.25 * np.maximum(near, 1.0) + np.broadcast_to(pedestal, mean.shape)[pixels]
    bar = _SIGNIFICANT * pattern * np.sqrt(np.maximum(variance, 1.0) / count)
    hot = (value - near - _SHARPEST_SPOT * np.maximum(near - far, 0) > bar) & (
        value - ring.max(axis=0) > 0.6 * bar
    )  # no edge
    dead = ring.min(axis=0) - value - np.maximum(far - near, 0) > bar
    return tuple(each[hot | dead] for each in pixels)


def _flickering(mean: np.ndarray, variance: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    chance = (1 + _SIGNIFICANT * math.sqrt(2 / (9 * (count - 1)))) ** 3  # Wilson and Hilferty's χ² quantile
    suspect = variance > chance * np.maximum(mean, 1.0)
    suspect[1:-1] &= variance[1:-1] > _FLICKER / 4 * (variance[:-2] + variance[2:])  # half of the ring clears most
    pixels = _where(suspect)
    alone = variance[pixels] > _FLICKER * _ring(variance, pixels, 1).mean(axis=0)
    return tuple(each[alone] for each in pixels)


def _row_reader(movie: Frames) -> RowReader:
    count = min(int(np.clip(_PIXEL_BUDGET / math.prod(movie.shape), 8, 200)), movie.n_frames)
    numbers = np.linspace(0, movie.n_frames - 1, count).astype(int).tolist()

    def read(rows: slice) -> Iterator[np.ndarray]:
        return (movie.read(number, number + 1, rows)[0] for number in numbers)

    if movie.seeks_rows:
        return read
    whole = list(read(slice(None)))
    return lambda rows: (frame[rows] for frame in whole)


def _in_strip(span: tuple[int, int], read: RowReader, camera: Camera, shape: tuple[int, int]) -> np.ndarray:
    rows = slice(max(span[0] - _REACH, 0), span[1] + _REACH)
    counts = camera.counts(shape, (rows, slice(None)))
    with np.errstate(invalid="ignore", over="ignore"):  # infinite pixels are left out as they are met
        mean, variance, count = _moments(read(rows), counts)
    bad = np.zeros(mean.shape, bool)
    bad[_stuck(mean, count, counts.pedestal)] = True
    if camera.maps is None and count >= 8:
        bad[_flickering(mean, variance, count)] = True
    pixels = np.flatnonzero(bad[span[0] - rows.start : span[1] - rows.start])
    return pixels + span[0] * shape[1]


def find_bad_pixels(movie: Frames, camera: Camera) -> tuple[np.ndarray, ...]:
    """The rows and columns of the pixels to leave out of fits."""
    height, count = movie.shape[0], math.ceil(math.prod(movie.shape) / _STRIP_PIXELS)
    search = partial(_in_strip, read=_row_reader(movie), camera=camera, shape=movie.shape)
    found = list(map(search, pairwise(height * i // count for i in range(count + 1))))
    return np.unravel_index(np.concatenate(found), movie.shape)
