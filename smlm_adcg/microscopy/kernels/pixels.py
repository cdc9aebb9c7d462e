"""From a view's raw pixels to counts, and its model back to Python."""

from __future__ import annotations

import math

from ...simd import if_less, larger, load, load_words, smaller, store
from .jit import kernel
from .layout.sizes import LANES, LEAST_COUNT, LEAST_MEAN
from .layout.view import Camera, View


@kernel
def in_maps(camera: Camera, at: int) -> int:
    """Where the camera's maps hold a pixel."""
    return at if camera.has_maps else 0


@kernel
def brighten_background(view: View, factor: float) -> None:
    level = view.background.level
    for at in range(0, view.height * view.stride, LANES):
        store(level, at, load(level, at) * factor)


@kernel
def load_frame(view: View, frame: int) -> None:
    """Turn a frame's raw pixels into counts, and make the model the background alone."""
    pixels, camera = view.pixels, view.camera
    if pixels.factors[frame] > 1:  # a background that is too high the fit corrects; one too low it fills with sources
        brighten_background(view, pixels.factors[frame])
    for y in range(view.height):
        for x in range(0, view.width, LANES):
            at, source = y * view.stride + x, (frame * view.height + y) * view.width + x
            raw = load_words(pixels.words, source) if pixels.is_in_words else load(pixels.floats, source)
            here, level = in_maps(camera, at), load(view.background.level, at)
            if pixels.has_haze:
                level += load(pixels.haze, source)
            counts = raw * load(camera.scale, here) + load(camera.shift, here)
            pedestal = load(camera.pedestal, here)
            # Every comparison with NaN fails, so NaN, like infinite and impossibly low values, ends as -inf.
            counts = if_less(counts, math.inf, if_less(LEAST_COUNT, counts + pedestal, counts, -math.inf), -math.inf)
            lift = larger(pedestal, LEAST_MEAN - level)
            counts += lift
            limit = if_less(raw, pixels.saturation, if_less(-math.inf, counts, math.inf, counts), counts)
            store(view.data, at, larger(counts, LEAST_COUNT))
            store(view.limit, at, smaller(limit, load(camera.usable, at)))
            store(view.model, at, level + lift)
            if pixels.keeps_models:
                store(view.lift, at, lift)


@kernel
def keep_model(view: View, frame: int) -> None:
    """Each row's last vector runs over into the next row, which is written later."""
    for y in range(view.height):
        for x in range(0, view.width, LANES):
            at = y * view.stride + x
            model = load(view.model, at) - load(view.lift, at)
            store(view.pixels.models, (frame * view.height + y) * view.width + x, model)


@kernel
def background_at(view: View, frame: int, x: float, y: float) -> float:
    """Under a point, or at the nearest pixel."""
    row, column = min(max(int(y), 0), view.height - 1), min(max(int(x), 0), view.width - 1)
    haze = view.pixels.haze[(frame * view.height + row) * view.width + column] if view.pixels.has_haze else 0.0
    return view.background.level[row * view.stride + column] + haze
