"""Python's handle on the compiled solver: owns its memory and sets it up."""

from __future__ import annotations

import ctypes
import math
import mmap
from collections.abc import Sequence

import numpy as np

from .camera.counts import CountMap
from .kernels import layout, loader
from .kernels.layout import LANES, PAD, ROWS_AT_ONCE
from .psf.spots import Spots, shape_table, tail_table, threshold
from .settings import FitSettings

ROW = np.dtype(layout.Row)
MAX_ROUNDS = 20  # each round may double the sources in a cluster, so this bounds time and not their number
_MAPS = ("scale", "shift", "pedestal")
_IMAGES = ("usable", "data", "limit", "model", "pearson", "blurred", "score", "refused_score", "refused_in")
_BACKGROUND_STATE = ("background", "excess", "evidence")
_DESCENTS = {"adcg": 1_000_000, "gf": 1, "cgm": 0}


def join_rows(parts: Sequence[np.ndarray]) -> np.ndarray:
    """As np.concatenate, which is slow on nested fields."""
    return np.concatenate([np.empty(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(ROW)


def new_stack(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """With room after its end, which a kernel's last vector may overrun."""
    size = math.prod(shape)
    memory: np.ndarray = np.empty(size + LANES, dtype)
    memory[size:] = 0
    return memory[:size].reshape(shape)


def _readable(frames: np.ndarray) -> np.ndarray:
    """A camera's own pixels are read where they lie, if each row is whole vectors."""
    dtype = np.uint16 if np.can_cast(frames.dtype, np.uint16) else np.float32
    if frames.dtype == dtype and frames.flags.c_contiguous and frames.flags.aligned and not frames.shape[-1] % LANES:
        return frames
    stack = new_stack(frames.shape, dtype)
    stack[:] = frames
    return stack


def _reserved(count: int, dtype: type) -> np.ndarray:
    """Room for the worst case, which costs nothing until it is used. The first use of a page takes microseconds."""
    return np.frombuffer(mmap.mmap(-1, count * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY), dtype)


class FrameSolver:
    """Fits frames of one shape, one after another, following their background. Not for two threads at once.

    It needs a camera, spots and a background first.
    """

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
        for name in ("changed", "heads", "tallies", "tile_shift", "tile_stretch"):
            self._attach(f, name, np.zeros(f.tile_rows * f.tile_columns, getattr(f, name)._type_))
        for name in ("near", "sources", "peaks", "rows"):
            self._attach(f, name, _reserved(f.capacity + ROWS_AT_ONCE, getattr(f, name)._type_))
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
        loader.point_at(self._frame, name, image)

    def _attach(self, owner: ctypes.Structure, name: str, array: np.ndarray) -> None:
        self._buffers[name] = array
        loader.point_at(owner, name, array)

    def set_camera(self, counts: CountMap) -> None:
        maps = {name: getattr(counts, name) for name in _MAPS}
        has_maps = any(np.ndim(values) for values in maps.values())
        for name, values in maps.items():
            if name not in self._images or has_maps != self._frame.has_maps:
                self._use_image(name, self._new_image(0.0) if has_maps else np.empty((1, LANES), np.float32))
            self._images[name][:] = values
        self._frame.has_maps = has_maps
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

    def set_background(self, counts: np.ndarray | float, *, is_known: bool = False) -> None:
        """Start afresh from this background. A known one is not followed from frame to frame."""
        if "background" not in self._images:
            self.use_background(self.new_background())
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
        loader.run("smooth_background", self._frame)
        self._weigh_pixels()

    def _weigh_pixels(self) -> None:
        self._frame.rules.flat_weight = 1 / max(float(self.background.mean()), 1.0) if self._squared else 0.0

    def fit(
        self, frames: np.ndarray, numbers: np.ndarray, start: np.ndarray | None = None, models: np.ndarray | None = None
    ) -> np.ndarray:
        """The sources of frames in ADU, some of them just outside the frame.

        A frame starts from the rows of `start` that have its number, if there are any. `models`, from `new_stack`, gets
        each frame's background and sources in counts.
        """
        f = self._frame
        if frames.shape != (len(numbers), f.height, f.width) or (models is not None and models.shape != frames.shape):
            raise ValueError(f"frames of {frames.shape} for a solver of {f.height, f.width}")
        raw = _readable(frames)
        f.is_in_words, f.keeps_models = raw.dtype == np.uint16, models is not None
        f.frames, f.done, f.start_count, f.started = len(raw), 0, 0 if start is None else len(start), 0
        arrays = {"raw_words" if f.is_in_words else "raw": raw, "numbers": np.ascontiguousarray(numbers, np.int64)}
        arrays |= {} if start is None else {"start": np.ascontiguousarray(start)}
        arrays |= {} if models is None else {"models": models}
        for name, array in arrays.items():
            loader.point_at(f, name, array)
        found = []
        while f.done < f.frames:
            loader.run("fit_frames", f)
            found.append(self._buffers["rows"][: f.row_count].view(np.uint8).copy())
        return join_rows(found)
