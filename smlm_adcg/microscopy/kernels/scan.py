"""The next sources: local maxima of the loss's gradient correlated with the PSF, in standard deviations.

Only the tiles in which the model changed are looked at again.
"""

from __future__ import annotations

import math
from typing import Any

from ...simd import any_less, if_less, larger, load, root, store
from .jit import kernel
from .layout import FLOOR, LANES, MAX_MODES, Frame, Spot
from .objective import pixel_weight

TRY_ALONE = 0.6  # share of the threshold that a score must promise to be worth a fit
TRY_BESIDE = 0.25  # beside other sources, which will give way, the score understates the gain
RETRY = 0.7  # standard deviations by which a refused peak must rise


@kernel
def standardise(f: Frame, corner: int) -> None:
    for at in range(corner, corner + LANES * f.stride, f.stride):
        model = larger(load(f.model, at), FLOOR)
        store(f.pearson, at, (load(f.data, at) - model) * root(pixel_weight(f, at, model)))


@kernel
def correlate(f: Frame, source: Any, target: Any, corner: int, step: int) -> None:
    """Filter one tile along the axis whose pixels are `step` apart, two rows at a time."""
    taps, radius, stride = f.psf.taps, f.psf.radius, f.stride
    for at in range(corner, corner + LANES * stride, 2 * stride):
        below = at + stride
        first, second = load(source, at) * taps[0], load(source, below) * taps[0]
        for i in range(1, radius + 1):
            first += (load(source, at - i * step) + load(source, at + i * step)) * taps[i]
            second += (load(source, below - i * step) + load(source, below + i * step)) * taps[i]
        store(target, at, first)
        store(target, below, second)


@kernel
def is_peak(f: Frame, y: int, x: int) -> bool:
    at = y * f.stride + x
    if x >= f.width:
        return False
    for row in range(max(y - 1, 0), min(y + 2, f.height)):
        for column in range(max(x - 1, 0), min(x + 2, f.width)):
            other = row * f.stride + column
            if f.score[other] > f.score[at] or (f.score[other] == f.score[at] and other < at):
                return False
    return f.refused_in[at] != f.visit or f.score[at] > f.refused_score[at] + RETRY


@kernel
def collect(f: Frame, corner: int, count: int) -> int:
    """Append a tile's peaks."""
    square = 2 * f.rules.threshold * f.psf.sensitivity
    alone, beside = math.sqrt(TRY_ALONE * square), math.sqrt(TRY_BESIDE * square)
    scores, stride = f.score, f.stride
    top, left = corner // stride, corner % stride
    for y in range(top, min(top + LANES, f.height)):
        at = y * stride + left
        score = load(scores, at)
        if not any_less(beside, score):
            continue
        light = load(f.model, at) - load(f.background, at)
        bar = if_less(load(f.background, at), light * light, beside, alone)
        if 0 < y < f.height - 1:  # most pixels of a spot are below the one above or beneath
            bar = larger(bar, larger(load(scores, at - stride), load(scores, at + stride)) * 0.9999)
        if any_less(bar, score):
            store(f.window.step, 0, bar)
            for j in range(LANES):
                if scores[at + j] > f.window.step[j] and count < f.capacity and is_peak(f, y, left + j):
                    f.peaks[count].score, f.peaks[count].pixel = scores[at + j], at + j
                    count += 1
    return count


@kernel
def sort_peaks(peaks: Any, count: int) -> None:
    """Highest first, by Shell's method, which needs no memory."""
    gap = count
    while gap > 1:
        gap = max(gap * 4 // 9, 1)
        for i in range(gap, count):
            score, pixel, at = peaks[i].score, peaks[i].pixel, i
            while at >= gap and peaks[at - gap].score < score:
                peaks[at].score, peaks[at].pixel = peaks[at - gap].score, peaks[at - gap].pixel
                at -= gap
            peaks[at].score, peaks[at].pixel = score, pixel


@kernel
def scan(f: Frame) -> int:
    """Fill `peaks`, highest first, and count them."""
    count = 0
    for lead in range(f.tile_rows + 2):  # each stage trails the last by a row of tiles, which is still in the cache
        for stage in range(4):
            row = lead - max(stage - 1, 0)
            for column in range(f.tile_columns if 0 <= row < f.tile_rows else 0):
                tile, corner = row * f.tile_columns + column, (row * f.stride + column) * LANES
                if not f.changed[tile]:
                    continue
                if stage == 0:
                    standardise(f, corner)
                elif stage == 1:
                    correlate(f, f.pearson, f.blurred, corner, 1)
                elif stage == 2:
                    correlate(f, f.blurred, f.score, corner, f.stride)
                else:
                    count = collect(f, corner, count)
                    f.changed[tile] = 0
    sort_peaks(f.peaks, count)
    return count


@kernel
def summit(f: Frame, at: int, step: int) -> float:
    """Where a parabola through three scores peaks, from the pixel's corner."""
    before, after = f.score[at - step], f.score[at + step]
    bend = 2 * f.score[at] - before - after
    return 0.5 + min(max(0.5 * (after - before) / max(bend, 1e-6), -0.5), 0.5)


@kernel
def locate_peak(f: Frame, at: int, spot: Spot) -> None:
    y, x = at // f.stride, at % f.stride
    spot.x = x + (summit(f, at, 1) if 0 < x < f.width - 1 else 0.5)
    spot.y = y + (summit(f, at, f.stride) if 0 < y < f.height - 1 else 0.5)
    spot.w = 0.0
    for k in range(MAX_MODES):
        spot.e[k] = 0.0
