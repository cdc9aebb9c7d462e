"""Python's handle on the compiled solver: owns its memory and sets it up."""

from __future__ import annotations

import ctypes
import math
import mmap
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .arrays import join_rows, new_stack
from .camera.counts import CountMap
from .kernels import layout, loader
from .kernels.layout import LANES, MAX_ATOMS, MAX_UNKNOWNS, PAD, ROWS_AT_ONCE, STAMP
from .psf.table import PsfTable
from .settings import FitSettings
from .spots import Spots, price, threshold

MAX_ROUNDS = 20  # each round may double the sources in a cluster, so this bounds time and not their number
_WORK_PER_PIXEL = 3000  # in one frame, after which it gets no more sources
_MAPS = ("scale", "shift", "pedestal")
_IMAGES = ("usable", "data", "limit", "model", "pearson", "blurred", "score", "refused_score", "refused_in")
_BACKGROUND_STATE = ("background", "excess", "evidence")
_DESCENTS = {"adcg": 1_000_000, "gf": 1, "cgm": 0}


def _readable(frames: np.ndarray) -> np.ndarray:
    """A camera's own pixels are read where they lie, if each row is whole vectors."""
    dtype = np.uint16 if np.can_cast(frames.dtype, np.uint16) else np.float32
    if frames.dtype == dtype and frames.flags.c_contiguous and frames.flags.aligned and not frames.shape[-1] % LANES:
        return frames
    stack = new_stack(frames.shape, dtype)
    stack[:] = frames
    return stack


def _aligned(size: int, fill: float) -> np.ndarray:
    memory = np.full(size + LANES, fill, np.float32) if fill else np.zeros(size + LANES, np.float32)
    return memory[-memory.ctypes.data // 4 % LANES :][:size]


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
        self._attach(f.window, "stamps", _aligned(STAMP * (1 + MAX_UNKNOWNS * (MAX_ATOMS + 1)), 0.0))
        for k, atom in enumerate(f.window.atoms):
            atom.stamps = STAMP * (1 + MAX_UNKNOWNS * k)
        f.rules.most_work = _WORK_PER_PIXEL * (f.height * f.width + 64 * 64)
        f.rules.tracks_background = f.rules.measures = f.rules.looks_everywhere = 1
        f.saturation = math.inf
        self._squared = False
        self._aside: dict[str, np.ndarray] = {}

    def _new_image(self, fill: float) -> np.ndarray:
        f = self._frame
        size = (f.tile_rows * LANES + 2 * PAD + 2) * f.stride
        aligned = _aligned(size, fill)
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

    def _set_psf(self, table: PsfTable) -> None:
        psf, self._table = self._frame.psf, table  # which keeps its arrays alive
        for spline, array in ((psf.core, table.core), (psf.tails, table.tails)):
            loader.point_at(spline, "coefficients", array)
            spline.planes, spline.side, _, spline.half = array.shape
        loader.point_at(psf, "planes", table.planes)
        loader.point_at(psf, "guesses", table.guesses)
        psf.tail_reach, psf.entries, psf.guess_count = (psf.tails.side - 5) / 4, len(table.planes), len(table.guesses)
        psf.low, psf.high, psf.longest_step, psf.unknowns = table.low, table.high, table.longest_step, table.unknowns
        psf.sigma, psf.link, psf.sensitivity = table.sigma_px, table.link_px, table.sensitivity
        psf.is_width, psf.mode_turn[:] = (
            table.is_width,
            (math.cos(2 * table.mode_angle), math.sin(2 * table.mode_angle)),
        )
        for i, spread in enumerate(table.mode_spreads):
            psf.mode_precision[i] = spread**-2
        psf.radius = min(math.ceil(2.4 * table.filter_sigma_px), LANES)
        taps = np.exp(-0.5 * np.arange(psf.radius + 1) ** 2 / (table.filter_sigma_px**2 + 1 / 12))
        psf.taps[: psf.radius + 1] = taps / math.sqrt(2 * np.sum(taps**2) - 1)

    def set_spots(self, spots: Spots, settings: FitSettings, rounds: int = MAX_ROUNDS) -> None:
        rules = self._frame.rules
        self._set_psf(spots.psf.table)
        rules.threshold = threshold(settings, spots)
        rules.price, rules.misfit = price(settings, spots), spots.misfit
        rules.twin_misfit = spots.twin_misfit
        rules.log_weight, rules.weight_precision = math.log(spots.weight), spots.weight_spread**-2
        rules.wide_shape = spots.psf.table.wide_shape
        rules.descents, rules.splits = _DESCENTS[settings.method], settings.method == "adcg"
        rules.rounds = rounds
        self._squared = settings.loss == "squared"

    @property
    def exhausted(self) -> int:
        """How many frames of the last fit were given up, since they called for ever more sources."""
        return self._frame.exhausted

    @property
    def background(self) -> np.ndarray:
        """In counts. This is the solver's own memory, so writing to it takes effect."""
        return self._images["background"]

    def set_background(self, counts: np.ndarray | float, *, is_known: bool = False) -> None:
        """Start afresh from this background. A known one is not followed from frame to frame."""
        if "background" not in self._images:
            self.use_background(self.new_background())
        self.background[:] = counts
        if not is_known:
            self._images["excess"][:] = self._images["evidence"][:] = 0
        self._frame.rules.tracks_background = not is_known
        self._weigh_pixels()

    @contextmanager
    def aside(self, counts: np.ndarray, *, is_known: bool = True) -> Iterator[None]:
        """For a fit on another background, which leaves the one that is being followed as it was."""
        before = {name: self._images[name] for name in _BACKGROUND_STATE if name in self._images}
        rules = layout.Rules.from_buffer_copy(self._frame.rules)
        self._aside = self._aside or self.new_background()
        self.use_background(self._aside)
        self.set_background(counts, is_known=is_known)
        self.set_effort()
        try:
            yield
        finally:
            self.use_background(before)
            self._frame.rules = rules

    def set_effort(self, *, measures: bool = True, looks_everywhere: bool = True) -> None:
        """Whether rows get their quality, and whether sources are sought far from those that a frame starts from."""
        self._frame.rules.measures, self._frame.rules.looks_everywhere = measures, looks_everywhere
        for name in () if looks_everywhere else ("pearson", "blurred", "score"):
            self._images[name][:] = 0  # the search will read around where it looks, and must find no other region there

    def draw(self, rows: np.ndarray) -> np.ndarray:
        """The counts of one frame's sources. The background must be known."""
        f, rounds = self._frame, self._frame.rules.rounds
        blank, model = new_stack((1, f.height, f.width)), new_stack((1, f.height, f.width))
        blank[:], f.rules.rounds = 0, 0
        self.fit(blank, rows["frame"][:1] if len(rows) else np.zeros(1, int), rows, model)
        f.rules.rounds = rounds
        return model[0] - self.background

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
        self,
        frames: np.ndarray,
        numbers: np.ndarray,
        start: np.ndarray | None = None,
        models: np.ndarray | None = None,
        factors: np.ndarray | None = None,
    ) -> np.ndarray:
        """The sources of frames in ADU, some of them just outside the frame.

        A frame starts from the rows of `start` that have its number, if there are any. `models`, from `new_stack`, gets
        each frame's background and sources in counts. `factors` say how the light changed before each frame.
        """
        f = self._frame
        if frames.shape != (len(numbers), f.height, f.width) or (models is not None and models.shape != frames.shape):
            raise ValueError(f"frames of {frames.shape} for a solver of {f.height, f.width}")
        raw, f.exhausted = _readable(frames), 0
        f.is_in_words, f.keeps_models = raw.dtype == np.uint16, models is not None
        f.frames, f.done, f.start_count, f.started = len(raw), 0, 0 if start is None else len(start), 0
        arrays = {"raw_words" if f.is_in_words else "raw": raw, "numbers": np.ascontiguousarray(numbers, np.int64)}
        arrays["factors"] = np.ascontiguousarray(np.ones(len(raw)) if factors is None else factors, np.float32)
        arrays |= {} if start is None else {"start": np.ascontiguousarray(start)}
        arrays |= {} if models is None else {"models": models}
        for name, array in arrays.items():
            loader.point_at(f, name, array)
        found = []
        while f.done < f.frames:
            loader.run("fit_frames", f)
            found.append(self._buffers["rows"][: f.row_count].view(np.uint8).copy())
        return join_rows(found)
