"""Reads a calibration movie in batches of bounded size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ...errors import InputError

BATCH_PIXELS = 1 << 21


class Frames(Protocol):
    """What calibration needs of a movie."""

    @property
    def name(self) -> str: ...
    @property
    def n_frames(self) -> int: ...
    @property
    def shape(self) -> tuple[int, int]: ...
    def read(self, start: int, stop: int) -> np.ndarray: ...


def batches(movie: Frames) -> Iterator[np.ndarray]:
    step = max(1, BATCH_PIXELS // (movie.shape[0] * movie.shape[1]))
    for start in range(0, movie.n_frames, step):
        frames = movie.read(start, min(start + step, movie.n_frames))
        if frames.dtype.kind == "f" and not np.isfinite(frames).all():
            raise InputError(f"{movie.name} holds NaN or infinite pixels. Calibrate from the camera's raw frames.")
        yield frames
