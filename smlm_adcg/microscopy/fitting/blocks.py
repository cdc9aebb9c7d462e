"""Fits a movie block by block. The movie alone fixes the blocks, and each is fitted without regard to the others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..calibration.calibrate import Calibration
from ..calibration.tails import light_in_tails
from ..frame_solver import join_rows
from ..sampling import Frames
from .tiles import SIDE_PX, Tile, read_tiles, tiles
from .tracking import BATCH_FRAMES, Tracker, new_solver

_BLOCK_PIXELS = 2**24
_BLOCK_FRAMES = (128, 1024)  # finding the background at a block's start costs as much as 5 to 30 frames
_SHORT_BLOCK = 64  # a short movie is cut in four, unless blocks of up to this many frames need fewer
_LEAST_PIECE = 60  # frames
_TOO_MUCH_FOR_ONE = 2**23  # pixels
_WIDEST_REPORTED = 3.0  # typical widths; anything wider is light from out of focus, which is fitted but is no position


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


def _inside(rows: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Sources that have a place in the frame. One that lies outside by less than its uncertainty is put on the edge."""
    keep = np.isfinite(rows["variance"]["x"] + rows["variance"]["y"] + rows["variance"]["s"])
    for axis, side in zip("yx", shape, strict=True):
        position = rows["spot"][axis]
        edge = np.clip(position, 1e-3, side - 1e-3)
        keep &= (position - edge) ** 2 <= np.minimum(rows["variance"][axis], 0.25)
        position[:] = edge
    return rows[keep]


def columns(rows: np.ndarray, calibration: Calibration, shape: tuple[int, int]) -> dict[str, np.ndarray]:
    """Rows in counts as columns in photons."""
    rows, camera = _inside(rows, shape), calibration.camera
    if calibration.spots.widths.wide_share:
        rows = rows[rows["spot"]["s"] < math.log(_WIDEST_REPORTED)]
    spot, variance = rows["spot"], rows["variance"]
    photons_per_count = calibration.photons_per_count
    dark_counts = (calibration.dark_level + camera.intercept / camera.slope) / camera.slope
    result = {"frame": rows["frame"].copy(), "x_px": spot["x"].copy(), "y_px": spot["y"].copy()}
    if calibration.settings.psf is None:
        result["sigma_px"] = calibration.sigma_px * np.exp(spot["s"])
    else:
        result["sigma1_px"], result["sigma2_px"], *_ = calibration.settings.psf.shape_at(spot["s"])
        result["z_nm"], result["uncertainty_z_nm"] = spot["s"].copy(), np.sqrt(variance["s"])
    result["photons"] = spot["w"] * (1 + light_in_tails(calibration.spots)) * photons_per_count
    result["background"] = np.maximum(rows["background"] - dark_counts, 0.0) * photons_per_count
    result["background_std"] = np.sqrt(rows["background"]) * photons_per_count
    result["uncertainty_px"] = np.sqrt(0.5 * (variance["x"] + variance["y"]))
    return result


def _margin_px(calibration: Calibration) -> float:
    """How far a fit feels its surroundings."""
    spots, psf = calibration.spots, calibration.settings.psf
    if psf is not None:
        return max(6 * spots.sigma_px, 3 * max(*psf.sigma_x_px, *psf.sigma_y_px))
    return (8 if spots.tails else 6) * spots.sigma_px * math.exp(0.7 * min(spots.widths.widest, 1.5))


def tiles_of(shape: tuple[int, int], calibration: Calibration) -> list[Tile]:
    """The frame's tiles, band by band."""
    return tiles(shape, _margin_px(calibration))


def fit_block(
    movie: Frames, start: int, stop: int, calibration: Calibration, part: Sequence[Tile]
) -> dict[str, np.ndarray]:
    """The emitters of frames start to stop in some consecutive tiles, in pixels and photons, with frames from 0."""
    solver = new_solver(part[0].shape, calibration)
    trackers = [Tracker(solver, calibration, movie.shape, tile.region) for tile in part]
    found = []
    for first in range(start, stop, BATCH_FRAMES):
        batches = read_tiles(movie, first, min(first + BATCH_FRAMES, stop), part)
        found += [
            tile.keep(each.fit(frames, first)) for tile, each, frames in zip(part, trackers, batches, strict=True)
        ]
        del batches  # or two would be in memory at once
    return by_frame(columns(join_rows(found), calibration, movie.shape), "frame")


def by_frame(table: dict[str, np.ndarray], frame_column: str) -> dict[str, np.ndarray]:
    order = np.argsort(table[frame_column], kind="stable")
    return {name: column[order] for name, column in table.items()}
