"""The memory in which the kernels work on one view, and how a `View` is put into it."""

from __future__ import annotations

import math

import numpy as np

from .arrays import aligned, new_stack, padded_image, point_at_padded, stride_of
from .camera.counts import CountMap
from .kernels import loader
from .kernels.layout import view as layout
from .kernels.layout.images import Renewal
from .kernels.layout.psf import Psf
from .kernels.layout.sizes import CELL, LANES, MAX_ATOMS, MAX_STAMPS, PATCH, STAMP
from .kernels.layout.structs import Span
from .psf.table import PsfTable
from .rules import Rules
from .views import Background, View

_MAPS = ("scale", "shift", "pedestal")
_RENEWAL_SCRATCH = ("smooth_excess", "smooth_weight", "blurred", "finer", "finer_weight", "details")


def _fill_psf(psf: Psf, table: PsfTable) -> None:
    for spline, array in ((psf.core, table.core), (psf.tails, table.tails)):
        spline.coefficients.point_at(array)
        spline.planes, spline.side, _, spline.half = array.shape
    psf.planes.point_at(table.planes)
    psf.guesses.point_at(table.guesses)
    psf.tail_reach, psf.entries, psf.guess_count = (psf.tails.side - 5) / 4, len(table.planes), len(table.guesses)
    psf.low, psf.high, psf.longest_step, psf.glow_shape = table.low, table.high, table.longest_step, table.glow_shape
    psf.sigma, psf.link, psf.sensitivity = table.sigma_px, table.link_px, table.sensitivity
    psf.modes, psf.mode_turn[:] = (
        len(table.mode_spreads),
        (math.cos(2 * table.mode_angle), math.sin(2 * table.mode_angle)),
    )
    psf.mode_precision[: psf.modes] = [spread**-2 for spread in table.mode_spreads]
    psf.radius = min(math.ceil(2.4 * table.filter_sigma_px), CELL)
    taps = np.exp(-0.5 * np.arange(psf.radius + 1) ** 2 / (table.filter_sigma_px**2 + 1 / 12))
    psf.taps[: psf.radius + 1] = taps / math.sqrt(2 * np.sum(taps**2) - 1)


class ViewMemory:
    """Owns what one view's struct points at."""

    def __init__(self, struct: layout.View, shape: tuple[int, int]) -> None:
        self.shape, self._struct = shape, struct
        self._arrays: list[np.ndarray] = []  # that must stay alive: for good,
        self._inputs: list[np.ndarray] = []  # and for one fit
        struct.height, struct.width, struct.stride = *shape, stride_of(shape)
        struct.grid.rows, struct.grid.columns = (-(-side // CELL) for side in shape)
        search, background = struct.search, struct.background
        self._usable = self._new_image(struct.camera.usable, -math.inf)
        self._scores = [self._new_image(span) for span in (search.pearson, search.blurred, search.score)]
        self._new_image(struct.limit, -math.inf)
        for span in (struct.data, struct.model, struct.lift, search.refused_score, search.refused_in):
            self._new_image(span)
        for span in (search.changed, background.tallies, background.cell_shift, background.cell_contrast):
            self._keep(span, np.zeros(struct.grid.rows * struct.grid.columns, span.element))
        self._keep(struct.patch.stamps, aligned(STAMP * (1 + MAX_STAMPS * (MAX_ATOMS + 1))))
        patches = aligned(3 * PATCH).reshape(3, PATCH)
        for span, image in zip((struct.patch.base, struct.patch.residual, struct.patch.weight), patches, strict=True):
            self._keep(span, image)
        for k, footprint in enumerate([*struct.patch.footprints, struct.patch.probe]):
            footprint.stamps = STAMP * (1 + MAX_STAMPS * k)
        self._map_images = [padded_image(shape) for _ in _MAPS]
        self._map_vectors = [new_stack((LANES,)) for _ in _MAPS]
        self._renewal = Renewal(*shape, struct.stride, usable=struct.camera.usable)
        for name in _RENEWAL_SCRATCH:
            self._new_image(getattr(self._renewal, name))

    def _keep(self, span: Span, array: np.ndarray) -> None:
        self._arrays.append(array)
        span.point_at(array)

    def _new_image(self, span: Span, fill: float = 0.0) -> np.ndarray:
        image = padded_image(self.shape, fill)
        self._arrays.append(image)
        point_at_padded(span, image)
        return image

    def take(self, view: View, rules: Rules) -> None:
        struct = self._struct
        self._take_pixels(view)
        self._take_camera(view.counts)
        struct.camera.flat_weight = 1 / max(float(view.background.level.mean()), 1.0) if rules.is_loss_squared else 0.0
        _point_at_background(struct.background, view.background)
        struct.background.is_followed = not view.background.is_known
        struct.background.keeps_bins = view.bins is not None
        if view.bins is not None:
            struct.background.bins.point_at(view.bins)
        _fill_psf(struct.psf, view.table)
        struct.to_view, struct.to_sources = (layout.Affine(*each.ravel()) for each in (view.to_view, view.to_sources))
        struct.share = view.share
        if not rules.looks_everywhere:  # the search reads around where it looks, and must find no other region there
            for image in self._scores:
                image[:] = 0

    def _take_pixels(self, view: View) -> None:
        pixels, frames = self._struct.pixels, view.frames
        pixels.is_in_words, pixels.saturation = np.can_cast(frames.dtype, np.uint16), view.saturation
        dtype, span = (np.uint16, pixels.words) if pixels.is_in_words else (np.float32, pixels.floats)
        if frames.dtype == dtype and frames.flags.c_contiguous and frames.flags.aligned and not self.shape[1] % LANES:
            span.point_at(frames)  # each row is whole vectors, so they can be read where they lie
        else:
            frames = new_stack(frames.shape, dtype)
            frames[:] = view.frames
            point_at_padded(span, frames)
        factors = np.ascontiguousarray(np.ones(len(frames)) if view.factors is None else view.factors, np.float32)
        pixels.factors.point_at(factors)
        pixels.has_haze, pixels.keeps_models = view.haze is not None, view.models is not None
        if view.haze is not None:
            point_at_padded(pixels.haze, view.haze)
        if view.models is not None:
            point_at_padded(pixels.models, view.models)
        self._inputs = [frames, factors]

    def _take_camera(self, counts: CountMap) -> None:
        camera = self._struct.camera
        camera.has_maps = any(np.ndim(getattr(counts, name)) for name in _MAPS)
        for name, array in zip(_MAPS, self._map_images if camera.has_maps else self._map_vectors, strict=True):
            array[:] = getattr(counts, name)
            point_at_padded(getattr(camera, name), array)
        self._usable[:] = math.inf
        self._usable[counts.bad] = -math.inf

    def release(self) -> None:
        self._inputs = []

    def renew(self, view: View, memory: float) -> None:
        self._take_camera(view.counts)
        _point_at_background(self._renewal, view.background)
        self._renewal.memory = memory
        loader.run("renew_background", self._renewal)


def _point_at_background(struct: layout.Background | Renewal, background: Background) -> None:
    for name in ("level", "excess", "weight"):
        point_at_padded(getattr(struct, name), getattr(background, name))
