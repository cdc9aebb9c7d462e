"""A run's check of itself: a few frames from all through the movie are judged by their raw pixels, tile by tile."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..calibration.calibrate import Calibration
from ..checking.audit import NEIGHBOURS, judge
from ..checking.tally import Tally
from ..filters import binomial
from ..frame_solver import FrameSolver
from ..rows import Rows, join_rows, take_rows
from ..sampling import Frames, centre_of, has_signal, read_regions
from .tiles import Tile

_PIXELS = 2**21  # that are checked, as far as the number of frames allows
_FRAMES = (4, 48)
_ONE_IN = 8  # frames at the most, as checking one costs as much as fitting several


def checked_frames(n_frames: int, shape: tuple[int, int]) -> np.ndarray:
    """Evenly spread, and by the golden ratio so that they keep step with no period."""
    count = min(int(np.clip(_PIXELS / math.prod(shape), *_FRAMES)), math.ceil(n_frames / _ONE_IN))
    places = np.arange(count) + np.arange(1, count + 1) * 0.6180339887 % 1
    return (places * n_frames / count).astype(int)


def _filled(frames: np.ndarray) -> np.ndarray:
    """A gap gets the mean of the pixels beside it, or else of all."""
    is_known = np.isfinite(frames)
    if is_known.all():
        return frames
    values, known_beside = np.where(is_known, frames, np.float32(0)), binomial(is_known)
    mean = values.sum(dtype=float) / max(np.count_nonzero(is_known), 1)
    return np.where(is_known, values, (binomial(values) + 1e-4 * mean) / (known_beside + 1e-4)).astype(np.float32)


class SelfCheck:
    """For one block. It is shown each tile's sources, in the tile's coordinates, and keeps the few that it needs."""

    def __init__(self, movie: Frames, block: range, calibration: Calibration) -> None:
        self._movie, self._block, self._calibration = movie, block, calibration
        self._frames = [frame for frame in checked_frames(movie.n_frames, movie.shape).tolist() if frame in block]
        self._sources: dict[tuple[int, str], list[Rows]] = defaultdict(list)

    def note(self, tile: Tile, rows: Rows) -> None:
        first = rows["frame"].copy()
        stop = first + rows["detections"]
        for frame in self._frames:
            if (is_on := (first <= frame) & (frame < stop)).any():
                some = take_rows(rows, is_on)
                some["frame"], some["spot"]["w"] = 0, some["spot"]["w"] / some["detections"]
                self._sources[frame, str(tile)].append(some)

    def tally(self, solver: FrameSolver, part: Sequence[Tile]) -> Tally:
        tally = Tally()
        for frame in self._frames:
            alike = self._calibration.phases.like(frame, self._block)
            numbers = alike[np.argsort(np.abs(alike - frame), kind="stable")][: 1 + NEIGHBOURS]
            stacks = read_regions(self._movie, numbers.tolist(), [tile.region for tile in part])
            for tile, stack in zip(part, stacks, strict=True):
                if (is_live := has_signal(stack))[0]:
                    self._judge(solver, tile, stack[is_live], join_rows(self._sources[frame, str(tile)]), tally)
        return tally

    def _judge(self, solver: FrameSolver, tile: Tile, stack: np.ndarray, rows: Rows, tally: Tally) -> None:
        shape, psf = self._movie.shape, self._calibration.spots.psf
        frames = _filled(self._calibration.camera.levels(shape, tile.region).apply(stack))
        frames /= np.float32(self._calibration.camera.slope)  # only the unit of the light that the rows claim
        (claimed,) = solver.draw(psf.table_at(*centre_of(tile.region)), rows, 1)
        reported = take_rows(rows, psf.is_emitter(rows))
        places = np.array([reported["spot"]["x"], reported["spot"]["y"]])
        verdict = judge(frames, claimed, places, psf)
        for kind, found in (
            ("plain_spots", verdict.plain),
            ("missed", verdict.plain[:, verdict.is_missed]),
            ("rows", places),
            ("without_light", places[:, verdict.lacks_light]),
        ):
            tally.count(kind, tile.owned_of(found), shape)
