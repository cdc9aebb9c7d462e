"""Which parts of a movie calibrate it. The movie alone decides, so workers and shards cannot change the result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np

from .phases import FRAMES_NEEDED, Phases, find_phases

Region = tuple[slice, slice]

CLIP_FRAMES = 16
CLIP_SIDE = 128
_WITNESSES = 6
_WITNESS_REACH = 200  # frames
_PHASE_PIXELS = 2**26  # that are decoded to look for a period, if a few rows cannot be read alone
_REGIONS_AT_ONCE = 4
_BUSY = 0.3  # of the busiest square's activity, above the quietest's
_CELL = 32
_LEAST_ROW = 24  # pixels; a shorter one may be constant by chance


class Frames(Protocol):
    """What the fitter needs of a movie."""

    @property
    def n_frames(self) -> int: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype: ...

    @property
    def seeks_rows(self) -> bool: ...

    def read(self, start: int, stop: int, rows: slice = ...) -> np.ndarray: ...


@dataclass(frozen=True)
class Clip:
    """A few consecutive frames, cropped if they are large, and some others from far before and after."""

    frames: np.ndarray
    region: Region
    witnesses: np.ndarray

    def band(self, first: int, count: int) -> Clip:
        """Some of its rows."""
        frames, witnesses = (each[:, first : first + count].copy() for each in (self.frames, self.witnesses))
        top = self.region[0].start + first
        return Clip(frames, (slice(top, top + count), self.region[1]), witnesses)


def centre_of(region: Region) -> tuple[float, float]:
    """x and y."""
    return (region[1].start + region[1].stop) / 2, (region[0].start + region[0].stop) / 2


def has_signal(frames: np.ndarray) -> np.ndarray:
    """False for each frame that is constant or all NaN, as dropped frames are."""
    flat = frames.reshape(len(frames), frames.shape[1] * frames.shape[2])
    some = flat[:, :: flat.shape[1] // 64 + 1]
    result = np.fmax.reduce(some, axis=1) > np.fmin.reduce(some, axis=1)
    for i in np.flatnonzero(~result):
        result[i] = np.fmax.reduce(flat[i]) > np.fmin.reduce(flat[i])
    return result


def without_blank_rows(frames: np.ndarray) -> np.ndarray:
    """With NaN in rows that are constant in a few frames only, as when part of a frame was dropped."""
    if len(frames) < 4 or frames.shape[2] < _LEAST_ROW:
        return frames
    blank = frames[:, :, 0] == frames[:, :, -1]
    for column in range(1, frames.shape[2], frames.shape[2] // 4):  # which clears nearly all rows at little cost
        blank &= frames[:, :, 0] == frames[:, :, column]
    if blank.any():
        blank[blank] = np.all(frames[blank] == frames[blank][:, :1], axis=1)
        blank &= blank.mean(axis=0) <= 0.25
    return np.where(blank[:, :, None], np.float32(np.nan), frames) if blank.any() else frames


def read_regions(movie: Frames, numbers: Sequence[int], regions: Sequence[Region]) -> list[np.ndarray]:
    """Each region of some frames. A compressed frame is decoded once."""
    stacks = [np.empty((len(numbers), y.stop - y.start, x.stop - x.start), movie.dtype) for y, x in regions]
    top, bottom = min(rows.start for rows, _ in regions), max(rows.stop for rows, _ in regions)
    for i, number in enumerate(numbers):
        band = movie.read(number, number + 1, slice(top, bottom))[0]
        for stack, (rows, columns) in zip(stacks, regions, strict=True):
            stack[i] = band[rows.start - top : rows.stop - top, columns]
    return stacks


def witness_numbers(own: np.ndarray, phases: Phases, n_frames: int) -> list[int]:
    """A few frames of the same kind as some others, spread over and around those but for their first few."""
    alike = phases.like(own[0], range(max(own[0] - _WITNESS_REACH, 0), min(own[-1] + _WITNESS_REACH, n_frames)))
    others = alike[(alike < own[0]) | (alike > own[:CLIP_FRAMES][-1])]
    return others[:: -max(len(others) // _WITNESSES, 1)][:_WITNESSES].tolist()


def _activity(frame: np.ndarray, regions: Iterable[Region]) -> np.ndarray:
    """The contrast in each region."""
    step = 2 if frame.size < 2**19 else 4
    coarse = np.nan_to_num(frame[::step, ::step].astype(np.float32), posinf=0, neginf=0)
    contrast = np.abs(np.diff(coarse, axis=0, append=coarse[-1:])) + np.abs(np.diff(coarse, append=coarse[:, -1:]))
    return np.array(
        [contrast[y.start // step : y.stop // step, x.start // step : x.stop // step].mean() for y, x in regions]
    )


def busiest_region(frame: np.ndarray, size: int) -> Region:
    """The square with the most contrast."""
    spans = ([slice(i, min(i + size, side)) for i in range(0, max(side - size, 0) + 1, _CELL)] for side in frame.shape)
    regions: list[Region] = list(product(*spans))
    return regions[int(np.argmax(_activity(frame, regions)))]


def _spread_out(count: int) -> Iterator[int]:
    """Every index once, in an order of which each beginning covers the range evenly: ½, ¼, ¾, ⅛ …"""
    seen: set[int] = set()
    parts = 2
    while len(seen) < count:
        for index in (odd * count // parts for odd in range(1, parts, 2)):
            if index not in seen:
                seen.add(index)
                yield index
        parts *= 2


def _cut(side: int) -> list[slice]:
    count = max(round(side / CLIP_SIDE + 0.2), 1)
    length = side // count
    return [slice(i * side // count, i * side // count + length) for i in range(count)]


def _busy_regions(movie: Frames) -> list[Region]:
    """Squares of one size from all over the field, in an order that covers it evenly. Empty ones are left out."""
    regions = [(rows, columns) for rows in _cut(movie.shape[0]) for columns in _cut(movie.shape[1])]
    if len(regions) == 1:
        return regions
    numbers = {movie.n_frames // 4, 3 * movie.n_frames // 4}
    activity = np.max([_activity(movie.read(number, number + 1)[0], regions) for number in numbers], axis=0)
    busy = np.flatnonzero(
        activity >= activity.min() + _BUSY * np.ptp(activity) * (np.ptp(activity) > 0.1 * activity.min())
    )
    order = np.argsort(np.arange(len(busy)) * 0.6180339887 % 1)  # by the golden ratio, no two rows or columns in step
    return [regions[i] for i in busy[np.argsort(order)]]


def phases_of(movie: Frames) -> Phases:
    """From some frames in the middle of the movie, and a band of their rows."""
    height, width = movie.shape
    count = min(FRAMES_NEEDED, movie.n_frames)
    if not movie.seeks_rows:
        count = min(count, max(_PHASE_PIXELS // (height * width), CLIP_FRAMES))
    first, top = (movie.n_frames - count) // 2, max(height - CLIP_SIDE, 0) // 2
    step = max(width // CLIP_SIDE, 1)
    parts = [
        movie.read(start, min(start + CLIP_FRAMES, first + count), slice(top, top + CLIP_SIDE))[:, :, ::step].copy()
        for start in range(first, first + count, CLIP_FRAMES)
    ]
    return find_phases(np.concatenate(parts), first)


def _clips_of(movie: Frames, numbers: np.ndarray, regions: list[Region], phases: Phases) -> Iterator[Clip]:
    far = witness_numbers(numbers, phases, movie.n_frames)
    for region, stack in zip(regions, read_regions(movie, [*numbers.tolist(), *far], regions), strict=True):
        frames, witnesses = (without_blank_rows(each[has_signal(each)]) for each in np.split(stack, [len(numbers)]))
        if len(frames):
            yield Clip(frames, region, witnesses)


def clips(movie: Frames, phases: Phases) -> Iterator[Clip]:
    """All of the movie that holds a signal, in an order of which each beginning covers its time and its field.

    A region comes twice in a row, which shows how often molecules meet there. A clip's frames are of one kind, and the
    rare kinds are passed over.
    """
    regions, total = _busy_regions(movie), movie.n_frames
    at_once = min(_REGIONS_AT_ONCE, max(len(regions) // 8, 1))
    groups = [regions[i : i + at_once] for i in range(0, len(regions), at_once)]
    commonest = max(map(phases.kinds.count, phases.kinds))
    count = -(-total * commonest // (CLIP_FRAMES * phases.period))
    for shift in range(len(groups)):
        for turn, index in enumerate(_spread_out(count)):
            kinds = phases.split(range(index * total // count, (index + 1) * total // count))
            for numbers in kinds:
                if 2 * len(numbers) > max(map(len, kinds)):
                    yield from _clips_of(movie, numbers, groups[(turn // 2 + shift) % len(groups)], phases)
