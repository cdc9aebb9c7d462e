"""Fits a movie block by block. The movie alone fixes the blocks, and each is fitted without regard to the others."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..calibration.calibrate import Calibration
from ..checking.tally import Tally
from ..frame_solver import FrameSolver
from ..rows import Rows, join_rows, take_rows
from ..sampling import Frames, read_regions, witness_numbers
from .blinks import fit_blinks, piece_frames
from .columns import by_frame, columns, join_columns
from .self_check import SelfCheck
from .tiles import SIDE_PX, Tile, read_tiles, tiles
from .tracking import BATCH_FRAMES, Tracker

_BLOCK_PIXELS = 2**24
_BLOCK_FRAMES = (128, 1024)  # finding the background at a block's start costs as much as 5 to 30 frames
_KEPT_PIXELS = 2**25  # of the tiles whose frames wait in memory for their blinks to be fitted
_PORTION = 10_000  # rows; as columns they take a quarter of the memory
_SHORT_BLOCK = 64  # a short movie is cut in four, unless blocks of up to this many frames need fewer
_LEAST_PIECE = 60  # frames
_TOO_MUCH_FOR_ONE = 2**23  # pixels


def blocks(n_frames: int, shape: tuple[int, int]) -> list[tuple[int, int]]:
    """Half-open ranges of frames: an even number of equal ones, of which the last two may be cut smaller.

    Cores differ in speed. With small blocks at the end, none waits long for the others. A tall frame needs
    neither those nor many blocks, as cores can share its bands of tiles.
    """
    pixels, n_bands = shape[0] * shape[1], max(round(shape[0] / SIDE_PX), 1)
    longest = min(np.clip(_BLOCK_PIXELS / pixels, *_BLOCK_FRAMES), max(n_frames * n_bands / 4, _SHORT_BLOCK))
    count = math.ceil(n_frames / longest)
    if count > 1 or (n_bands == 1 and n_frames >= BATCH_FRAMES and n_frames * pixels > _TOO_MUCH_FOR_ONE):
        count += count % 2
    cuts = [1] * count
    if count > 2 and n_bands == 1:
        cuts[-2:] = (int(np.clip(n_frames // (count * _LEAST_PIECE), 1, most)) for most in (2, 4))
    starts = [n_frames * (i * cut + j) // (count * cut) for i, cut in enumerate(cuts) for j in range(cut)]
    return list(pairwise([*starts, n_frames]))


def tiles_of(shape: tuple[int, int], calibration: Calibration) -> list[Tile]:
    """The frame's tiles, band by band."""
    return tiles(shape, calibration.spots.psf.margin_px)


def _frames_fitted(start: int, stop: int, n_frames: int, calibration: Calibration) -> range:
    """A block has the blinks that begin in it. It looks back to tell which do, and ahead to their ends."""
    piece = piece_frames(calibration)
    return range(max(start - piece, 0), min(stop + 2 * piece, n_frames))


def frames_needed(start: int, stop: int, n_frames: int, calibration: Calibration) -> list[int]:
    """All that `fit_block` reads."""
    frames, phases = _frames_fitted(start, stop, n_frames, calibration), calibration.phases
    witnesses = (frame for numbers in phases.split(frames) for frame in witness_numbers(numbers, phases, n_frames))
    return sorted({*frames, *witnesses})


def _trackers(
    solver: FrameSolver, movie: Frames, numbers: np.ndarray, calibration: Calibration, part: Sequence[Tile]
) -> list[Tracker]:
    """One for each tile, for some frames of one kind."""
    regions, keeps_frames = [tile.region for tile in part], piece_frames(calibration) > 0
    witnesses = read_regions(movie, witness_numbers(numbers, calibration.phases, movie.n_frames), regions)
    return [
        Tracker(solver, calibration, movie.shape, region, its_witnesses, keeps_frames=keeps_frames)
        for region, its_witnesses in zip(regions, witnesses, strict=True)
    ]


def _batches(movie: Frames, numbers: np.ndarray, part: Sequence[Tile], trackers: list[Tracker]) -> Iterator[list[Rows]]:
    """Each tile's sources, batch by batch."""
    for first in range(0, len(numbers), BATCH_FRAMES):
        batch = numbers[first : first + BATCH_FRAMES]
        stacks = read_tiles(movie, batch, part)
        rows = [tracker.fit(stack, batch) for tracker, stack in zip(trackers, stacks, strict=True)]
        del stacks  # or two would be in memory at once
        yield rows


def _fit_sources(
    solver: FrameSolver, movie: Frames, frames: range, calibration: Calibration, part: Sequence[Tile]
) -> Iterator[tuple[Tile, Rows]]:
    """Each tile's sources, batch by batch. Within a frame they come in the tiles' order."""
    for numbers in calibration.phases.split(frames):
        for rows in _batches(movie, numbers, part, _trackers(solver, movie, numbers, calibration, part)):
            yield from zip(part, rows, strict=True)


def _fit_blinks(
    solver: FrameSolver, movie: Frames, frames: range, calibration: Calibration, part: Sequence[Tile]
) -> Iterator[tuple[Tile, Rows]]:
    """Each tile's blinks. Its frames wait in memory meanwhile, so only a few tiles are fitted at a time."""
    at_once = max(_KEPT_PIXELS // (len(frames) * math.prod(part[0].shape)), 1)
    for group in (part[i : i + at_once] for i in range(0, len(part), at_once)):
        by_kind: list[list[Tracker]] = []
        batches: list[list[Rows]] = []
        for numbers in calibration.phases.split(frames):
            by_kind.append(_trackers(solver, movie, numbers, calibration, group))
            batches += _batches(movie, numbers, group, by_kind[-1])
        first_fits = [list(each) for each in zip(*batches, strict=True)]
        batches.clear()
        for tile, trackers, first_fit in zip(group, zip(*by_kind, strict=True), first_fits, strict=True):
            yield tile, fit_blinks(trackers, first_fit, calibration)


def _in_portions(fitted: Iterator[tuple[Tile, Rows]], check: SelfCheck) -> Iterator[Rows]:
    """The rows that their tiles own, in the frame's coordinates."""
    waiting: list[Rows] = []
    for tile, rows in fitted:
        check.note(tile, rows)
        waiting.append(tile.keep(rows))
        if sum(map(len, waiting)) > _PORTION:
            yield join_rows(waiting)
            waiting.clear()
    yield join_rows(waiting)


def fit_block(
    movie: Frames, start: int, stop: int, calibration: Calibration, part: Sequence[Tile]
) -> tuple[dict[str, np.ndarray], Tally]:
    """The emitters of frames start to stop in some consecutive tiles, in pixels and photons, with frames from 0."""
    if calibration.is_void:
        return columns(join_rows([]), calibration, movie.shape), Tally()
    solver, check = FrameSolver(part[0].shape), SelfCheck(movie, range(start, stop), calibration)
    fit = _fit_blinks if piece_frames(calibration) else _fit_sources
    fitted = fit(solver, movie, _frames_fitted(start, stop, movie.n_frames, calibration), calibration, part)
    tables, unreported = [], 0
    for rows in _in_portions(fitted, check):
        rows = take_rows(rows, (rows["frame"] >= start) & (rows["frame"] < stop))
        unreported += int(np.count_nonzero(~calibration.spots.psf.is_emitter(rows)))
        tables.append(columns(rows, calibration, movie.shape))
    tally = check.tally(solver, part)
    tally.count_unreported(unreported)
    return by_frame(join_columns(tables), "frame"), tally
