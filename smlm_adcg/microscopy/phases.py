"""Periodic light, as of alternating lasers or activation frames. Each kind of frame gets a background of its own.

Where the light does not repeat, frames differ more the further apart they are. Where it does, frames a period apart are
more alike than neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

LONGEST_PERIOD = 24
FRAMES_NEEDED = 4 * LONGEST_PERIOD
_CYCLES = 3  # that must be seen
_UNLIKE = 2.0  # times the squared difference between frames of one kind
_PROBE_SIDE, _CELL = 64, 4  # so many pixels of a frame are looked at along each axis, in squares of so many


@dataclass(frozen=True)
class Phases:
    kinds: tuple[int, ...] = (0,)  # of the frames of one period, from the movie's first frame on

    @property
    def period(self) -> int:
        return len(self.kinds)

    def split(self, frames: range) -> list[np.ndarray]:
        """The numbers of the frames of each kind that occurs."""
        numbers = np.arange(frames.start, frames.stop)
        kinds = np.array(self.kinds)[numbers % self.period]
        return [numbers[kinds == kind] for kind in sorted(set(kinds.tolist()))]

    def like(self, frame: int, frames: range) -> np.ndarray:
        """The numbers of those frames that are of its kind."""
        numbers = np.arange(frames.start, frames.stop)
        return numbers[np.array(self.kinds)[numbers % self.period] == self.kinds[frame % self.period]]


def _thumbnails(frames: np.ndarray) -> np.ndarray:
    """The median of each square of some evenly spread pixels, which emitters hardly move."""
    down, across = (max(side // _PROBE_SIDE, 1) for side in frames.shape[1:])
    probes = np.nan_to_num(frames[:, ::down, ::across].astype(np.float32), posinf=0, neginf=0)
    rows, columns = (side // _CELL for side in probes.shape[1:])
    cells = probes[:, : rows * _CELL, : columns * _CELL].reshape(len(frames), rows, _CELL, columns, _CELL)
    return np.sort(cells.swapaxes(2, 3).reshape(len(frames), rows * columns, -1))[..., _CELL**2 // 2].astype(float)


def _differences(thumbnails: np.ndarray, period: int, lag: int) -> np.ndarray:
    """For each phase, the median squared difference from a frame to the one so many later.

    Roots are averaged, so that the few squares under bright emitters count for little. A dropped frame, or the laser
    coming on, moves no median.
    """
    squares = np.mean(np.sqrt(np.abs(thumbnails[lag:] - thumbnails[:-lag])), axis=1) ** 4
    cycles = len(squares) // period
    return np.sort(squares[: cycles * period].reshape(cycles, period), axis=0)[(cycles - 1) // 2]


def _kinds(thumbnails: np.ndarray, period: int) -> list[int]:
    """A phase is of the kind of the last earlier one that it differs from no more than it does from itself."""
    own = _differences(thumbnails, period, period)
    kinds = [0]
    for phase in range(1, period):
        kind = max(kinds) + 1
        for earlier in range(phase):
            if _differences(thumbnails, period, phase - earlier)[earlier] <= _UNLIKE * max(own[earlier], own[phase]):
                kind = kinds[earlier]
        kinds.append(kind)
    return kinds


def find_phases(frames: np.ndarray, first_number: int) -> Phases:
    """From consecutive frames, of which the first has this number."""
    thumbnails = _thumbnails(frames)
    periods = range(2, min(len(frames) // (_CYCLES + 1), LONGEST_PERIOD) + 1)
    if not periods:
        return Phases()
    worst = [_differences(thumbnails, period, period).max() for period in periods]
    for period, own in zip(periods, worst, strict=True):
        if own <= _UNLIKE * min(worst) and _differences(thumbnails, period, 1).max() > _UNLIKE * own:
            kinds = np.roll(_kinds(thumbnails, period), first_number).tolist()
            in_order = list(dict.fromkeys(kinds))
            return Phases(tuple(map(in_order.index, kinds))) if len(in_order) > 1 else Phases()
    return Phases()
