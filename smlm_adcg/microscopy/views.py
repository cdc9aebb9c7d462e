"""A view: some frames of the sources, with all that it takes to model them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from .arrays import padded_image
from .camera.counts import CountMap
from .psf.table import PsfTable


class Background:
    """A view's background in counts. Unless it is known, a fit follows it and adds up the frames' testimony on it."""

    def __init__(self, shape: tuple[int, int], level: np.ndarray | float = 1.0, *, is_known: bool = False) -> None:
        self.level, self.excess, self.weight = (padded_image(shape) for _ in range(3))
        self.level[:] = level
        self.is_known = is_known

    def forget_testimony(self) -> None:
        self.excess[:] = self.weight[:] = 0


@dataclass(frozen=True)
class View:
    frames: np.ndarray  # in ADU
    counts: CountMap
    background: Background
    table: PsfTable
    saturation: float = math.inf  # pixels at this value or above only say that there was at least that much light
    factors: np.ndarray | None = None  # by which the light changed before each frame
    models: np.ndarray | None = None  # from `new_stack`; it gets each frame's background and sources, in counts
    #: Takes (x, y, 1) in the sources' coordinates to (x, y) in its pixels. The first view's is the identity.
    to_view: np.ndarray = field(default_factory=lambda: np.eye(2, 3))
    share: float = 1.0  # of a source's light; where shares are fitted, of a new source's

    @property
    def shape(self) -> tuple[int, int]:
        return self.frames.shape[1], self.frames.shape[2]

    @property
    def to_sources(self) -> np.ndarray:
        (xx, xy, x0), (yx, yy, y0) = self.to_view.tolist()
        return np.array([[yy, -xy, xy * y0 - yy * x0], [-yx, xx, yx * x0 - xx * y0]]) / (xx * yy - xy * yx)
