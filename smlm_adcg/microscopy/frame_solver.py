"""Python's handle on the compiled solver: owns its memory and sets it up."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence

import numpy as np

from . import engine
from .camera import CountMap
from .kernels import layout
from .kernels.layout import LANES, PAD
from .settings import FitSettings
from .spots import Spots, shape_table, tail_table, threshold

ROW = np.dtype(layout.Row)
MAX_ROUNDS = 20  # each round may double the sources in a cluster, so this bounds time and not their number
_CAMERA = ("scale", "shift", "pedestal", "usable")
_SEARCH = ("pearson", "blurred", "score", "refused_score", "refused_in")
_IMAGES = (*_CAMERA, "data", "limit", "model", *_SEARCH, "sums", "weights", "scratch")
_BACKGROUND_STATE = ("background", "excess", "evidence")
_DESCENTS = {"adcg": 1_000_000, "gf": 1, "cgm": 0}


def join_rows(parts: Sequence[np.ndarray]) -> np.ndarray:
    """As np.concatenate, which is slow on nested fields."""
    return np.concatenate([np.empty(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(ROW)


class FrameSolver:
    """Fits frames of one shape, one after another, following their background. Not for two threads at once."""

    def __init__(self, shape: tuple[int, int]) -> None:
        f = self._frame = layout.Frame()
        self._buffers: dict[str, np.ndarray] = {}
        self._images: dict[str, np.ndarray] = {}
        f.height, f.width = shape
        f.tile_rows, f.tile_columns = (-(-side // LANES) for side in shape)
        f.stride = f.tile_columns * LANES + PAD
        f.capacity = f.height * f.width // 3 + 1
        for name in _IMAGES:
            self._use_image(name, self._new_image(-math.inf if name in ("usable", "limit") else 0.0))
        self.use_background(self.new_background())
        tiles = f.tile_rows * f.tile_columns
        sizes = {"changed": tiles, "heads": tiles, "tallies": tiles, "tile_shift": tiles, "tile_stretch": tiles}
        sizes |= {"raw": f.height * f.width + LANES, "near": f.capacity + 1, "sources": f.capacity, "peaks": f.capacity}
        for name, size in sizes.items():
            self._attach(f, name, np.zeros(size, getattr(f, name)._type_))
        self._attach(f, "rows", np.empty(2 * f.capacity, ROW))
        self._raw = self._buffers["raw"][:-LANES].reshape(shape)
        f.window.ones[:] = [1.0] * layout.SPAN
        f.rules.tracks_background, f.saturation = 1, math.inf
        self._squared = False

    def _new_image(self, fill: float) -> np.ndarray:
        f = self._frame
        size = (f.tile_rows * LANES + 2 * PAD + 2) * f.stride
        memory = np.full(size + LANES, fill, np.float32) if fill else np.zeros(size + LANES, np.float32)
        aligned = memory[-memory.ctypes.data // 4 % LANES :][:size]
        return aligned.reshape(-1, f.stride)[PAD + 1 : PAD + 1 + f.height, : f.width]

    def _use_image(self, name: str, image: np.ndarray) -> None:
        self._images[name] = image
        engine.point_at(self._frame, name, image)

    def _attach(self, owner: ctypes.Structure, name: str, array: np.ndarray) -> None:
        self._buffers[name] = array
        engine.point_at(owner, name, array)

    def set_camera(self, counts: CountMap) -> None:
        maps = {"scale": counts.scale, "shift": counts.shift, "pedestal": counts.pedestal}
        self._frame.has_maps = any(np.ndim(values) for values in maps.values())
        for name, values in maps.items():
            self._images[name][slice(None) if self._frame.has_maps else 0] = values
        self._images["usable"][:] = math.inf
        self._images["usable"][counts.bad] = -math.inf

    def set_saturation(self, adu: float) -> None:
        """Pixels at this value or above only say that there was at least that much light."""
        self._frame.saturation = adu

    def set_spots(self, spots: Spots, settings: FitSettings, rounds: int = MAX_ROUNDS) -> None:
        psf, rules, table = self._frame.psf, self._frame.rules, shape_table(spots, settings)
        self._attach(psf, "across", np.ascontiguousarray(table.across, float))
        self._attach(psf, "down", np.ascontiguousarray(table.down, float))
        psf.entries, psf.low, psf.high, psf.unknowns = len(table.across), table.low, table.high, 3 + table.is_fitted
        psf.sigma, (tails, psf.tail_reach) = spots.sigma_px, tail_table(spots)
        self._attach(psf, "tails", tails)
        psf.radius = min(math.ceil(2.4 * spots.sigma_px), LANES)
        taps = np.exp(-0.5 * np.arange(psf.radius + 1) ** 2 / (spots.sigma_px**2 + 1 / 12))
        psf.taps[: psf.radius + 1] = taps / math.sqrt(2 * np.sum(taps**2) - 1)
        rules.threshold = threshold(settings, spots)
        rules.price, rules.misfit = min(spots.price, rules.threshold), spots.misfit
        rules.log_weight, rules.weight_precision = math.log(spots.weight), spots.weight_spread**-2
        rules.shape_centre, rules.wide_shape = table.centre, min(spots.widths.far_centre, table.high)
        self._attach(psf, "prior", np.ascontiguousarray(table.prior, float))
        rules.descents, rules.splits = _DESCENTS[settings.method], settings.method == "adcg"
        rules.rounds = rounds
        self._squared = settings.loss == "squared"

    @property
    def background(self) -> np.ndarray:
        """In counts. This is the solver's own memory, so writing to it takes effect."""
        return self._images["background"]

    @property
    def model(self) -> np.ndarray:
        """Background and sources of the frame just fitted, in counts."""
        return self._images["model"] - self._images["pedestal"][slice(None) if self._frame.has_maps else 0]

    def set_background(self, counts: np.ndarray | float, *, is_known: bool = False) -> None:
        """Start afresh from this background. A known one is not followed from frame to frame."""
        self.background[:] = counts
        self._images["excess"][:] = self._images["evidence"][:] = 0
        self._frame.rules.tracks_background = not is_known
        self._weigh_pixels()

    def new_background(self) -> dict[str, np.ndarray]:
        """Room for all that is known of one tile's background, so that the solver can turn to another and come back."""
        return {name: self._new_image(0.0) for name in _BACKGROUND_STATE}

    def use_background(self, state: dict[str, np.ndarray]) -> None:
        for name, image in state.items():
            self._use_image(name, image)

    def smooth_background(self, memory: float) -> None:
        """Bring the background up to date with the frames since last time, then keep this share of their evidence."""
        self._frame.memory = memory
        engine.run("smooth_background", self._frame)
        self._weigh_pixels()

    def _weigh_pixels(self) -> None:
        self._frame.rules.flat_weight = 1 / max(float(self.background.mean()), 1.0) if self._squared else 0.0

    def fit(self, raw: np.ndarray, number: int, start: np.ndarray | None = None) -> None:
        """Fit one frame in ADU, from nothing or from the rows of an earlier fit. `take_rows` has the result."""
        f, rows = self._frame, self._buffers["rows"]
        if f.row_count + f.capacity > len(rows):
            self._attach(f, "rows", np.empty(2 * len(rows), ROW))
            self._buffers["rows"][: f.row_count] = rows[: f.row_count]
        self._raw[:] = raw
        f.number, f.start_count = number, 0 if start is None else len(start)
        if start is not None:
            self._attach(f, "start", np.ascontiguousarray(start))
        engine.run("fit_frame", f)

    def take_rows(self) -> np.ndarray:
        """The sources of all frames fitted since the last call, some of them just outside the frame."""
        count, self._frame.row_count = self._frame.row_count, 0
        return self._buffers["rows"][:count].copy()
