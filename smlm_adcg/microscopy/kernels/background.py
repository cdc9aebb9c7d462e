"""The background, from what the sources leave unexplained: coarsely at every frame, finely now and then."""

from __future__ import annotations

import math
from typing import Any

from ...simd import Vector, if_less, larger, load, ramp, smaller, splat, store, total
from .jit import kernel
from .layout import FLOOR, LANES, Frame

FOLLOW = 0.3  # share of an insignificant coarse change that is believed
SIGNIFICANT = 3.5  # standard deviations
STIFFNESS = 100.0  # prior precision of a change in contrast: about 10% a frame
# Variance of the B3 wavelet's detail at level 0, 1, 2 for unit white noise; each further level has a quarter.
DETAIL_VARIANCE = (0.793, 0.0403, 0.0073)
KEEP_DETAIL = (20.0, 10.0, 8.0, 6.0, 2.0)  # squared standard deviations below which a detail counts as noise


@kernel
def testimony(f: Frame, at: int) -> tuple[Vector, Vector]:
    """Weighted excess of data over model, and its weight. Pixels under sources count for little."""
    model = larger(load(f.model, at), FLOOR)
    inverse = 1.0 / model
    share = smaller(load(f.background, at) * inverse, 1.0)
    weight = if_less(load(f.limit, at), math.inf, 0.0, inverse * share * share)
    return (load(f.data, at) - model) * weight, weight


@kernel
def add_evidence(f: Frame, sign: float) -> None:
    """Add this frame's testimony to the running sums, or take it back, and tally it by tile."""
    for tile in range(f.tile_rows * f.tile_columns):
        corner = (tile // f.tile_columns * f.stride + tile % f.tile_columns) * LANES
        origin = float(f.background[corner])  # keeps float32 sums of squares accurate
        weights = levels = squares = excesses = products = splat(0.0)
        for at in range(corner, corner + LANES * f.stride, f.stride):
            excess, weight = testimony(f, at)
            store(f.excess, at, load(f.excess, at) + excess * sign)
            store(f.evidence, at, load(f.evidence, at) + weight * sign)
            level = load(f.background, at) - origin
            weights, levels, squares = weights + weight, levels + weight * level, squares + weight * level * level
            excesses, products = excesses + excess, products + excess * level
        t = f.tallies[tile]
        t.weight, t.excess = total(weights), total(excesses)
        t.level = total(levels) + origin * t.weight
        t.level_squared = total(squares) + origin * (total(levels) + t.level)
        t.excess_by_level = total(products) + origin * t.excess


@kernel
def pool(f: Frame, row: int, column: int) -> tuple[float, float, float, float, float]:
    """The tallies around a tile, weighted by [1 2 1] both ways and scaled so that weight is about 1 / variance."""
    weight, level, squared, excess, product = 1e-12, 0.0, 0.0, 0.0, 0.0
    for i in range(max(row - 1, 0), min(row + 2, f.tile_rows)):
        for j in range(max(column - 1, 0), min(column + 2, f.tile_columns)):
            tap, t = (1 + (i == row)) * (1 + (j == column)) * 0.4, f.tallies[i * f.tile_columns + j]
            weight, level, squared = weight + tap * t.weight, level + tap * t.level, squared + tap * t.level_squared
            excess, product = excess + tap * t.excess, product + tap * t.excess_by_level
    return weight, level, squared, excess, product


@kernel
def find_tile_changes(f: Frame) -> bool:
    """How the background's level and contrast changed around each tile. Say whether any of that is significant.

    Following the contrast keeps a sharp edge right while a cell bleaches.
    """
    largest = 0.0
    for tile in range(f.tile_rows * f.tile_columns):
        weight, level, squared, excess, product = pool(f, tile // f.tile_columns, tile % f.tile_columns)
        mean = level / weight
        spread, trend = max(squared - mean * level, 0.0) + STIFFNESS, product - mean * excess
        of_level, of_contrast = excess**2 / (weight * SIGNIFICANT**2), trend**2 / (spread * SIGNIFICANT**2)
        stretch = max(FOLLOW, min(of_contrast, 1.0)) * trend / spread
        f.tile_stretch[tile] = stretch = min(max(stretch, -0.5), 0.5)
        f.tile_shift[tile] = max(FOLLOW, min(of_level, 1.0)) * excess / weight - stretch * mean
        largest = max(largest, of_level, of_contrast)
    return largest > 2.0


@kernel
def across_tile(f: Frame, values: Any, row: int, column: int) -> Vector:
    """Values at one row of tile centres, interpolated over one tile's columns."""
    first = min(max(row, 0), f.tile_rows - 1) * f.tile_columns
    here = values[first + column]
    before, after = values[first + max(column - 1, 0)], values[first + min(column + 1, f.tile_columns - 1)]
    offset = (ramp() - 7.5) * (1 / LANES)
    return here + offset * if_less(offset, 0.0, here - before, after - here)


@kernel
def change_background(f: Frame, into_model: bool) -> None:
    for half in range(2 * f.tile_rows):
        row, side = half // 2, 2 * (half % 2) - 1
        for column in range(f.tile_columns):
            shift, stretch = across_tile(f, f.tile_shift, row, column), across_tile(f, f.tile_stretch, row, column)
            more_shift = across_tile(f, f.tile_shift, row + side, column) - shift
            more_stretch = across_tile(f, f.tile_stretch, row + side, column) - stretch
            for y in range(half * LANES // 2, (half + 1) * LANES // 2):
                at, part = y * f.stride + column * LANES, abs(y - row * LANES - 7.5) / LANES
                old = load(f.background, at)
                new = larger(old + shift + more_shift * part + old * (stretch + more_stretch * part), FLOOR)
                store(f.background, at, new)
                if into_model:
                    store(f.model, at, load(f.model, at) + (new - old))


@kernel
def blur(f: Frame, image: Any, scratch: Any, gap: int) -> None:
    """Smooth an image in place by [1 4 6 4 1] / 16 with taps `gap` apart. Outside the frame counts as zero."""
    for step, source, target in ((gap, image, scratch), (gap * f.stride, scratch, image)):
        for y in range(f.height):
            for x in range(0, f.width, LANES):
                at = y * f.stride + x
                near = load(source, at - step) + load(source, at + step)
                far = load(source, at - 2 * step) + load(source, at + 2 * step)
                store(
                    target, at, if_less(ramp(), f.width - x, 0.375 * load(source, at) + 0.25 * near + far * 0.0625, 0.0)
                )


@kernel
def add_detail(f: Frame, level: int) -> None:
    """Add to `model` what the latest smoothing took away, as far as it stands out of the noise."""
    sums, weights, finer = f.pearson, f.blurred, f.data
    noise = KEEP_DETAIL[level] * DETAIL_VARIANCE[min(level, 2)] / (1 << 2 * max(level - 2, 0))
    for at in range(0, f.height * f.stride, LANES):
        weight = load(weights, at) + 1e-20
        coarser = load(sums, at) / weight
        detail = load(finer, at) - coarser
        trust = smaller(weight, load(f.limit, at))  # a detail is no surer than the finer of its two levels
        doubt = smaller(noise / (detail * detail * trust + 1e-20), 1.0)
        store(f.model, at, load(f.model, at) + detail * (1.0 - doubt * doubt))
        store(finer, at, coarser)
        store(f.limit, at, weight)


@kernel
def denoise_excess(f: Frame) -> None:
    """Move into the background as much of the mean excess as stands out of the noise, by wavelet shrinkage.

    Between frames `data`, `limit` and `model` are free, and hold the last level, its weight and the details' sum.
    So are the search's images, of which those used here are zero above and below the frame, as `blur` needs.
    """
    sums, weights, scratch, end = f.pearson, f.blurred, f.refused_score, f.height * f.stride
    for at in range(0, end, LANES):
        store(sums, at, load(f.excess, at))
        store(weights, at, load(f.evidence, at))
        store(f.data, at, load(f.excess, at) / (load(f.evidence, at) + 1e-20))
        store(f.limit, at, load(f.evidence, at))
        store(f.model, at, 0.0)
    for level in range(len(KEEP_DETAIL)):
        blur(f, sums, scratch, 1 << level)
        blur(f, weights, scratch, 1 << level)
        add_detail(f, level)
    for at in range(0, end, LANES):
        change = load(f.model, at) + load(f.data, at)
        store(f.background, at, load(f.background, at) + change)
        store(f.excess, at, load(f.excess, at) - load(f.evidence, at) * change)


@kernel
def smooth_background(f: Frame) -> None:
    """Replace the background by the denoised mean of data less sources.

    Shrinking every level rounds an edge off, and false sources would line up to fill the gap. A second pass over
    what the first left restores it.
    """
    end = f.height * f.stride
    for at in range(0, end, LANES):
        old = load(f.background, at)
        weight = if_less(load(f.usable, at), 0.0, 0.0, larger(load(f.evidence, at), 0.0) + 1e-6 / larger(old, FLOOR))
        store(f.evidence, at, weight)
        store(f.excess, at, if_less(0.0, weight, load(f.excess, at) + weight * old, 0.0))
        store(f.background, at, 0.0)
    for _ in range(2):
        denoise_excess(f)
    for at in range(0, end, LANES):
        store(f.background, at, larger(load(f.background, at), FLOOR))
        store(f.excess, at, load(f.excess, at) * f.memory)
        store(f.evidence, at, load(f.evidence, at) * f.memory)
        store(f.limit, at, -math.inf)
