"""The next sources: in each view, the local maxima of the loss's gradient correlated with the PSF.

Scores are in standard deviations. Only the cells in which the model changed are looked at again.
"""

from __future__ import annotations

import math
from typing import Any

from ...simd import any_less, if_less, larger, load, root, store
from .jit import kernel
from .layout.fit import Fit, Peak
from .layout.sizes import CELL, FLOOR, LANES, LEAST_MEAN
from .layout.view import View
from .patch import pixel_weight

TRY_ALONE = 0.6  # share of the threshold that a score must promise to be worth a fit
TRY_BESIDE = 0.25  # beside other sources, which will give way, the score understates the gain
RETRY = 0.7  # standard deviations by which a refused peak must rise


@kernel
def standardise(view: View, corner: int) -> None:
    for at in range(corner, corner + CELL * view.stride, view.stride):
        model = larger(load(view.model, at), FLOOR)
        store(view.search.pearson, at, (load(view.data, at) - model) * root(pixel_weight(view, at, model)))


@kernel
def correlate(view: View, source: Any, target: Any, corner: int, step: int) -> None:
    """Filter one cell along the axis whose pixels are `step` apart, two rows at a time."""
    taps, radius, stride = view.psf.taps, view.psf.radius, view.stride
    for at in range(corner, corner + CELL * stride, 2 * stride):
        below = at + stride
        first, second = load(source, at) * taps[0], load(source, below) * taps[0]
        for i in range(1, radius + 1):
            first += (load(source, at - i * step) + load(source, at + i * step)) * taps[i]
            second += (load(source, below - i * step) + load(source, below + i * step)) * taps[i]
        store(target, at, first)
        store(target, below, second)


@kernel
def is_peak(view: View, y: int, x: int, visit: int) -> bool:
    search, at = view.search, y * view.stride + x
    score = search.score
    if x >= view.width:
        return False
    for row in range(max(y - 1, 0), min(y + 2, view.height)):
        for column in range(max(x - 1, 0), min(x + 2, view.width)):
            other = row * view.stride + column
            if score[other] > score[at] or (score[other] == score[at] and other < at):
                return False
    return search.refused_in[at] != visit or score[at] > search.refused_score[at] + RETRY


@kernel
def refuse(f: Fit, peak: Peak) -> None:
    search = f.views[peak.view_index].search
    search.refused_in[peak.pixel], search.refused_score[peak.pixel] = f.visit, search.score[peak.pixel]


@kernel
def look_again(f: Fit, peak: Peak) -> None:
    view = f.views[peak.view_index]
    row, column = peak.pixel // view.stride // CELL, peak.pixel % view.stride // CELL
    view.search.changed[row * view.grid.columns + column] = 1


@kernel
def seen_threshold(f: Fit, view: View) -> float:
    """The part of the threshold that one view's score shows, of a source that only just reaches it in all views."""
    return f.rules.threshold * view.psf.sensitivity * view.share


@kernel
def collect(f: Fit, v: int, corner: int, count: int) -> int:
    """Append a cell's peaks."""
    view = f.views[v]
    square = 2 * seen_threshold(f, view)
    alone, beside = math.sqrt(TRY_ALONE * square), math.sqrt(TRY_BESIDE * square)
    scores, bars, stride = view.search.score, view.search.bars, view.stride
    top, left = corner // stride, corner % stride
    for y in range(top, min(top + CELL, view.height)):
        at = y * stride + left
        score = load(scores, at)
        if not any_less(beside, score):
            continue
        background = larger(load(view.background.level, at), LEAST_MEAN)
        light = load(view.model, at) - background
        bar = if_less(background, light * light, beside, alone)
        if 0 < y < view.height - 1:  # most pixels of a spot are below the one above or beneath
            bar = larger(bar, larger(load(scores, at - stride), load(scores, at + stride)) * 0.9999)
        if any_less(bar, score):
            store(bars, 0, bar)
            for j in range(LANES):
                if scores[at + j] > bars[j] and count < f.measure.capacity and is_peak(view, y, left + j, f.visit):
                    set_peak(f.peaks[count], scores[at + j], v, at + j)
                    count += 1
    return count


@kernel
def set_peak(peak: Peak, score: float, view: int, pixel: int) -> None:
    peak.score, peak.view_index, peak.pixel = score, view, pixel


@kernel
def sort_peaks(peaks: Any, count: int) -> None:
    """Highest first, by Shell's method, which needs no memory."""
    gap = count
    while gap > 1:
        gap = max(gap * 4 // 9, 1)
        for i in range(gap, count):
            score, view, pixel, at = peaks[i].score, peaks[i].view_index, peaks[i].pixel, i
            while at >= gap and peaks[at - gap].score < score:
                lower = peaks[at - gap]
                set_peak(peaks[at], lower.score, lower.view_index, lower.pixel)
                at -= gap
            set_peak(peaks[at], score, view, pixel)


STANDARDISE, ALONG_ROWS, ALONG_COLUMNS, COLLECT = range(4)


@kernel
def scan_row(f: Fit, v: int, row: int, stage: int, count: int) -> int:
    """Take the changed cells of one row of cells through one stage."""
    view, search = f.views[v], f.views[v].search
    if not 0 <= row < view.grid.rows:
        return count
    for column in range(view.grid.columns):
        cell, corner = row * view.grid.columns + column, (row * view.stride + column) * CELL
        if not search.changed[cell]:
            continue
        if stage == STANDARDISE:
            standardise(view, corner)
        elif stage == ALONG_ROWS:
            correlate(view, search.pearson, search.blurred, corner, 1)
        elif stage == ALONG_COLUMNS:
            correlate(view, search.blurred, search.score, corner, view.stride)
        else:
            count = collect(f, v, corner, count)
            search.changed[cell] = 0
    return count


@kernel
def scan(f: Fit) -> int:
    """Fill `peaks`, highest first, and count them."""
    count = 0
    for v in range(f.view_count):
        for lead in range(f.views[v].grid.rows + 2):
            for stage in range(4):  # those that read the rows around trail by a row of cells, still in the cache
                count = scan_row(f, v, lead - max(stage - ALONG_ROWS, 0), stage, count)
    sort_peaks(f.peaks, count)
    return count


@kernel
def summit(score: Any, at: int, step: int) -> float:
    """Where a parabola through three scores peaks, from the pixel's corner."""
    before, after = score[at - step], score[at + step]
    bend = 2 * score[at] - before - after
    return 0.5 + min(max(0.5 * (after - before) / max(bend, 1e-6), -0.5), 0.5)


@kernel
def locate_peak(view: View, at: int) -> tuple[float, float]:
    """x and y in the view's pixels."""
    row, column, score = at // view.stride, at % view.stride, view.search.score
    x = column + (summit(score, at, 1) if 0 < column < view.width - 1 else 0.5)
    y = row + (summit(score, at, view.stride) if 0 < row < view.height - 1 else 0.5)
    return x, y
