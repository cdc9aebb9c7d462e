"""A view: some frames of the sources, with all that it takes to model them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from .arrays import padded_image
from .camera.counts import CountMap
from .kernels.layout.sizes import BIN, whole_vectors
from .psf.table import PsfTable


class Background:
    """A view's background in counts. Unless it is known, a fit follows it and adds up the frames' testimony on it."""

    def __init__(self, shape: tuple[int, int], level: np.ndarray | float = 1.0, *, is_known: bool = False) -> None:
        self.level, self.excess, self.weight = (padded_image(shape) for _ in range(3))
        self.level[:] = level
        self.is_known = is_known

    def forget_testimony(self) -> None:
        self.excess[:] = self.weight[:] = 0

    def copy(self) -> np.ndarray:
        """All that `restore` needs."""
        return np.array([self.level, self.excess, self.weight])

    def restore(self, copy: np.ndarray) -> None:
        self.level[:], self.excess[:], self.weight[:] = copy


@dataclass(frozen=True)
class View:
    frames: np.ndarray  # in ADU
    counts: CountMap
    background: Background
    table: PsfTable
    saturation: float = math.inf  # pixels at this value or above only say that there was at least that much light
    factors: np.ndarray | None = None  # by which the light changed before each frame
    models: np.ndarray | None = None  # from `new_stack`; it gets each frame's background and sources, in counts
    haze: np.ndarray | None = None  # from `new_stack`: counts that each frame adds to the background
    bins: np.ndarray | None = None  # from `new_bins`; a fit fills it, unless the background is known
    #: Takes (x, y, 1) in the sources' coordinates to (x, y) in its pixels. The first view's is the identity.
    to_view: np.ndarray = field(default_factory=lambda: np.eye(2, 3))
    share: float = 1.0  # of a source's light; where shares are fitted, of a new source's

    @property
    def shape(self) -> tuple[int, int]:
        return self.frames.shape[1], self.frames.shape[2]

    def new_bins(self) -> np.ndarray:
        """By [frame, row, column]: each bin's weighted excess of data over model, and its weight."""
        rows, columns = (whole_vectors(side) // BIN for side in self.shape)
        return np.zeros((len(self.frames), rows, columns, 2), np.float32)

    @property
    def to_sources(self) -> np.ndarray:
        (xx, xy, x0), (yx, yy, y0) = self.to_view.tolist()
        return np.array([[yy, -xy, xy * y0 - yy * x0], [-yx, xx, yx * x0 - xx * y0]]) / (xx * yy - xy * yx)
