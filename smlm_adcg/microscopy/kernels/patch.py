"""One view's part of a window: laying the patch, drawing into it, and its loss."""

from __future__ import annotations

from typing import Any

from ...simd import Vector, if_less, larger, load, splat, store, total
from .jit import kernel
from .layout.sizes import BY_WEIGHT, FLOOR, LANES, STAMP
from .layout.view import Box, Footprint, Patch, View
from .psf import Bounds, box_core, fill_stamp, whole
from .special import log


@kernel
def nowhere(view: View) -> Bounds:
    """Bounds that any box widens."""
    return view.width, 0, view.height, 0


@kernel
def widened(bounds: Bounds, box: Box) -> Bounds:
    left, right, top, bottom = bounds
    return min(left, box.left), max(right, box.right), min(top, box.top), max(bottom, box.bottom)


@kernel
def lay_patch(view: View, bounds: Bounds) -> None:
    """Copy a rectangle of the model, widened to whole vectors, into `base` and `residual`."""
    patch, model, stride = view.patch, view.model, view.stride
    left, right, top, bottom = bounds
    columns = max((right - left + LANES - 1) & -LANES, LANES)
    left = max(left - (columns - right + left) // 2, 0)
    patch.left, patch.top, patch.columns, patch.rows = left, top, columns, bottom - top
    for i in range(bottom - top):
        for j in range(0, columns, LANES):
            line = load(model, (top + i) * stride + left + j)
            store(patch.base, i * columns + j, line)
            store(patch.residual, i * columns + j, line)


@kernel
def patch_bounds(view: View) -> Bounds:
    patch = view.patch
    return patch.left, min(patch.left + patch.columns, view.width), patch.top, patch.top + patch.rows


@kernel
def restart_from_base(patch: Patch) -> None:
    """Make `residual` the model without the atoms."""
    base, model = patch.base, patch.residual
    for at in range(0, patch.rows * patch.columns, LANES):
        store(model, at, load(base, at))


@kernel
def write_base_back(view: View) -> None:
    patch, model = view.patch, view.model
    for i in range(patch.rows):
        for j in range(0, patch.columns, LANES):
            store(model, (patch.top + i) * view.stride + patch.left + j, load(patch.base, i * patch.columns + j))


@kernel
def corner_in(patch: Patch, footprint: Footprint) -> int:
    """Where the patch's images hold a footprint's first pixel."""
    return (footprint.box.top - patch.top) * patch.columns + footprint.box.left - patch.left


@kernel
def image_of(footprint: Footprint) -> int:
    return footprint.stamps + BY_WEIGHT * STAMP


@kernel
def fill_image(view: View, footprint: Footprint) -> None:
    fill_stamp(view, footprint, image_of(footprint), (0, 0))


@kernel
def draw(patch: Patch, footprint: Footprint, gain: float, image: Any) -> None:
    """Add a footprint's spot, times a gain, to one of the patch's images."""
    stamps, stride, columns, weight = patch.stamps, patch.columns, footprint.columns, gain * footprint.spot.w
    corner, rows = corner_in(patch, footprint), footprint.box.bottom - footprint.box.top
    for j in range(0, columns, LANES):
        at, source = corner + j, image_of(footprint) + j
        for _ in range(rows):
            store(image, at, load(image, at) + load(stamps, source) * weight)
            at, source = at + stride, source + columns


@kernel
def project(patch: Patch, footprint: Footprint) -> tuple[float, float]:
    """Σ residual · ψ and Σ weight · ψ² over a footprint's pixels."""
    stamps, residual, weight = patch.stamps, patch.residual, patch.weight
    pull = power = splat(0.0)
    for j in range(0, footprint.columns, LANES):
        here, at = corner_in(patch, footprint) + j, image_of(footprint) + j
        for _ in range(footprint.box.bottom - footprint.box.top):
            value = load(stamps, at)
            pull, power = pull + load(residual, here) * value, power + load(weight, here) * value * value
            here, at = here + patch.columns, at + footprint.columns
    return total(pull), total(power)


@kernel
def pixel_weight(view: View, at: int, model: Vector) -> Vector:
    """1 / variance, or 0 where a pixel is bad, or saturated and already outshone by the model."""
    weight = splat(view.camera.flat_weight) if view.camera.flat_weight > 0 else 1.0 / model
    return if_less(model, load(view.limit, at), weight, 0.0)


@kernel
def patch_loss(view: View) -> float:
    """The loss of the model held in `residual`, which it replaces by minus the gradient, setting `weight` too."""
    patch = view.patch
    residual, weights, squared = patch.residual, patch.weight, view.camera.flat_weight > 0
    loss = splat(0.0)
    for i in range(patch.rows):
        for j in range(0, patch.columns, LANES):
            here, at = i * patch.columns + j, (patch.top + i) * view.stride + patch.left + j
            model, data = larger(load(residual, here), FLOOR), load(view.data, at)
            weight = pixel_weight(view, at, model)
            pull = (data - model) * weight
            if squared:
                loss += 0.5 * pull * (data - model)
            else:  # half the Poisson deviance
                loss += if_less(0.0, weight, model - data + data * log(larger(data, FLOOR) * weight), 0.0)
            store(residual, here, pull)
            store(weights, here, weight)
    return total(loss)


@kernel
def look_at_probe(view: View) -> None:
    """Lay the patch under the probe's spot, with the residual and the weights of the model as it stands."""
    probe = view.patch.probe
    box_core(view.psf, probe, whole(view))
    lay_patch(view, widened(nowhere(view), probe.box))
    patch_loss(view)
