"""Fits a movie block by block. The movie alone fixes the blocks, and each is fitted without regard to the others."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..background.structure import WITNESSES
from ..calibration.calibrate import Calibration
from ..frame_solver import FrameSolver
from ..rows import Rows, join_rows, take_rows
from ..sampling import Frames, read_regions
from .blinks import fit_blinks, piece_frames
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


def _inside(rows: Rows, shape: tuple[int, int]) -> Rows:
    """Sources that have a place in the frame. One that lies outside by less than its uncertainty is put on the edge."""
    keep = np.isfinite(rows["variance"]["x"] + rows["variance"]["y"] + rows["variance"]["s"])
    for axis, side in zip("yx", shape, strict=True):
        position = rows["spot"][axis]
        edge = np.clip(position, 1e-3, side - 1e-3)
        keep &= (position - edge) ** 2 <= np.minimum(rows["variance"][axis], 0.25)
        position[:] = edge
    return take_rows(rows, keep)


def columns(rows: Rows, calibration: Calibration, shape: tuple[int, int]) -> dict[str, np.ndarray]:
    """Rows in counts as columns in photons."""
    camera, psf = calibration.camera, calibration.spots.psf
    rows = _inside(take_rows(rows, psf.is_emitter(rows)), shape)
    spot, variance, quality = rows["spot"], rows["variance"], rows["quality"]
    photons_per_count = calibration.photons_per_count
    dark_counts = (calibration.dark_level + camera.intercept / camera.slope) / camera.slope + camera.lift
    result = {"frame": rows["frame"].copy(), "x_px": spot["x"].copy(), "y_px": spot["y"].copy(), **psf.columns(rows)}
    result["photons"] = spot["w"] * psf.light * photons_per_count
    result["background"] = np.maximum(rows["background"] - dark_counts * rows["detections"], 0.0) * photons_per_count
    result["residual_std"], result["chi2"] = quality["scatter"] * photons_per_count, quality["chi2"].copy()
    result["uncertainty_px"] = np.sqrt(0.5 * (variance["x"] + variance["y"]) + rows["doubt"])
    for axis in "xy":
        square = quality[f"square_width_{axis}"] + quality[2 * axis] - 1 / 12  # a pixel's own width adds 1 / 12
        result[f"sigma_{axis}_px"] = np.sqrt(np.maximum(square, 0.01))
    if calibration.settings.blinks:
        result["detections"] = rows["detections"].copy()
    return result


def column_names(calibration: Calibration) -> list[str]:
    return list(columns(join_rows([]), calibration, (1, 1)))


def tiles_of(shape: tuple[int, int], calibration: Calibration) -> list[Tile]:
    """The frame's tiles, band by band."""
    return tiles(shape, calibration.spots.psf.margin_px)


def frames_needed(start: int, stop: int, n_frames: int, calibration: Calibration) -> tuple[int, int]:
    """A block has the blinks that begin in it. It looks back to tell which do, and ahead to their ends."""
    piece = piece_frames(calibration)
    return max(start - piece, 0), min(stop + 2 * piece, n_frames)


def _batches(movie: Frames, frames: range, part: Sequence[Tile], trackers: list[Tracker]) -> Iterator[list[Rows]]:
    """Each tile's sources, batch by batch."""
    for first in frames[::BATCH_FRAMES]:
        stacks = read_tiles(movie, first, min(first + BATCH_FRAMES, frames.stop), part)
        rows = [tracker.fit(stack, first) for tracker, stack in zip(trackers, stacks, strict=True)]
        del stacks  # or two would be in memory at once
        yield rows


def _fit_tiles(movie: Frames, frames: range, calibration: Calibration, part: Sequence[Tile]) -> Iterator[Rows]:
    """The sources or blinks that the tiles own, in portions. Within a frame they come in the tiles' order."""
    solver, regions = FrameSolver(part[0].shape), [tile.region for tile in part]
    far = frames[BATCH_FRAMES:][:: -max(len(frames) // WITNESSES, 1)][:WITNESSES]
    witnesses = read_regions(movie, far, regions)
    fits_blinks = piece_frames(calibration) > 0
    trackers = [
        Tracker(solver, calibration, movie.shape, region, its_witnesses, keeps_frames=fits_blinks)
        for region, its_witnesses in zip(regions, witnesses, strict=True)
    ]
    if fits_blinks:
        first_fits = [list(each) for each in zip(*_batches(movie, frames, part, trackers), strict=True)]
        for tile, tracker, first_fit in zip(part, trackers, first_fits, strict=True):
            yield tile.keep(fit_blinks(tracker, first_fit, calibration))
        return
    waiting: list[Rows] = []
    for rows in _batches(movie, frames, part, trackers):
        waiting += map(Tile.keep, part, rows)
        if sum(map(len, waiting)) > _PORTION:
            yield join_rows(waiting)
            waiting.clear()
    yield join_rows(waiting)


def fit_block(
    movie: Frames, start: int, stop: int, calibration: Calibration, part: Sequence[Tile]
) -> dict[str, np.ndarray]:
    """The emitters of frames start to stop in some consecutive tiles, in pixels and photons, with frames from 0."""
    if calibration.is_void:
        return columns(join_rows([]), calibration, movie.shape)
    first, last = frames_needed(start, stop, movie.n_frames, calibration)
    at_once = (
        max(_KEPT_PIXELS // ((last - first) * math.prod(part[0].shape)), 1) if piece_frames(calibration) else len(part)
    )
    groups = (part[i : i + at_once] for i in range(0, len(part), at_once))
    tables = [
        columns(take_rows(rows, (rows["frame"] >= start) & (rows["frame"] < stop)), calibration, movie.shape)
        for group in groups
        for rows in _fit_tiles(movie, range(first, last), calibration, group)
    ]
    return by_frame(join_columns(tables), "frame")


def join_columns(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """It empties the parts as it goes, to spare memory."""
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def by_frame(table: dict[str, np.ndarray], frame_column: str) -> dict[str, np.ndarray]:
    order = np.argsort(table[frame_column], kind="stable")
    return {name: column[order] for name, column in table.items()}
