"""ADCG on one frame after another, from raw pixels to rows."""

from __future__ import annotations

import math

from ...simd import if_less, larger, load, load_words, smaller, store
from .background import add_evidence, change_background, find_tile_changes
from .candidates import look_at, weigh
from .exchange import try_exchange
from .jit import kernel
from .layout import LANES, LEAST_COUNT, ROWS_AT_ONCE, WORK_AT_ONCE, Frame, Row
from .measure import copy_anchor, find_near, has_room, insert
from .moves import SURE, refit, seed, try_add, try_drop, try_glow, try_split
from .psf import copy_spot
from .quality import copy_moments, measure_moments, measure_residual
from .scan import scan

MAX_BACKGROUND_REFITS = 4


@kernel
def load_frame(f: Frame) -> None:
    """Turn raw pixels into counts, and start from an empty measure."""
    factor = f.factors[f.done]  # a background that is too high the fit corrects; one too low it fills with sources
    for at in range(0, f.height * f.stride if factor > 1 else 0, LANES):
        store(f.background, at, load(f.background, at) * factor)
    for y in range(f.height):
        for x in range(0, f.width, LANES):
            at, source = y * f.stride + x, (f.done * f.height + y) * f.width + x
            raw = load_words(f.raw_words, source) if f.is_in_words else load(f.raw, source)
            pedestal = load(f.pedestal, at * f.has_maps)
            counts = raw * load(f.scale, at * f.has_maps) + load(f.shift, at * f.has_maps) + pedestal
            # Every comparison with NaN fails, so NaN, like infinite and impossibly low values, ends as -inf.
            counts = if_less(counts, math.inf, if_less(LEAST_COUNT, counts, counts, -math.inf), -math.inf)
            limit = if_less(raw, f.saturation, if_less(-math.inf, counts, math.inf, counts), counts)
            store(f.data, at, larger(counts, LEAST_COUNT))
            store(f.limit, at, smaller(limit, load(f.usable, at)))
            store(f.model, at, load(f.background, at) + pedestal)
    for tile in range(f.tile_rows * f.tile_columns):
        f.heads[tile] = -1
    f.slots, f.free, f.work = 0, -1, 0


@kernel
def unsettle_all(f: Frame) -> None:
    f.visit += 1
    for tile in range(f.tile_rows * f.tile_columns):
        f.changed[tile] = f.rules.looks_everywhere
    for k in range(f.slots):
        source = f.sources[k]
        source.unsettled = source.may_split = source.may_drop = source.alive


@kernel
def take_up(f: Frame, row: Row) -> None:
    """Start from a row. One of negative weight is only a suggestion: if it stands alone, the residual must back it."""
    spot = f.candidate
    copy_spot(row.spot, spot)
    if spot.w < 0:
        spot.w = -spot.w
        if find_near(f, spot.x, spot.y, 0.7 * f.psf.link) == 0:
            look_at(f, spot)
            if weigh(f, spot) < 0.7 * row.anchor.price:
                return
    source = f.sources[insert(f, spot)]
    copy_spot(row.variance, source.variance)
    copy_spot(row.own_variance, source.own_variance)
    copy_anchor(row.anchor, source.anchor)


@kernel
def seed_frame(f: Frame) -> None:
    while f.started < f.start_count and f.start[f.started].frame <= f.numbers[f.done]:
        if f.start[f.started].frame == f.numbers[f.done] and has_room(f):
            take_up(f, f.start[f.started])
        f.started += 1
    for i in range(scan(f) if f.slots == 0 and f.rules.rounds else 0):
        peak = f.peaks[i]
        if not (0.5 * peak.score**2 > SURE * f.rules.threshold * f.psf.sensitivity and seed(f, peak.pixel)):
            f.changed[peak.pixel // f.stride // LANES * f.tile_columns + peak.pixel % f.stride // LANES] = 1


@kernel
def settle(f: Frame) -> int:
    fits = 0
    for k in range(f.slots):
        if f.sources[k].unsettled:
            refit(f, k)
            fits += 1
    return fits


@kernel
def grow(f: Frame) -> int:
    added = 0
    for k in range(f.slots if f.rules.splits else 0):
        if f.sources[k].may_split:
            f.sources[k].may_split = 0
            added += (f.rules.wide_shape > 0 and try_glow(f, k)) or try_split(f, k)
    for i in range(scan(f)):
        added += try_add(f, f.peaks[i].pixel)
    return added


@kernel
def exchange(f: Frame, k: int) -> bool:
    """A source is guessed anew once, or again if that worked."""
    worked = False
    for count in range(1, 3 if f.rules.splits and not f.psf.is_width else 0):
        worked = worked or try_exchange(f, k, count)
    f.sources[k].may_exchange = worked
    return worked


@kernel
def prune(f: Frame) -> int:
    dropped = 0
    for k in range(f.slots - 1, -1, -1):
        if f.sources[k].may_drop:
            f.sources[k].may_drop = 0
            dropped += try_drop(f, k) or (f.sources[k].may_exchange and exchange(f, k))
    return dropped


@kernel
def solve(f: Frame) -> None:
    """Alternate local descent with adding sources until none pays, then with pruning until all do."""
    for done in range(f.rules.rounds):
        settle(f)
        added = grow(f)
        if ((added == 0 or done >= 3) and prune(f) + added == 0) or f.work > f.rules.most_work:
            break
    for _ in range(3 if f.rules.rounds else 0):
        settle(f)


@kernel
def emit(f: Frame) -> None:
    for k in range(f.slots):
        source, row = f.sources[k], f.rows[f.row_count]
        if source.alive:
            y, x = min(max(int(source.spot.y), 0), f.height - 1), min(max(int(source.spot.x), 0), f.width - 1)
            row.frame, row.background = f.numbers[f.done], f.background[y * f.stride + x]
            copy_spot(source.spot, row.spot)
            copy_spot(source.variance, row.variance)
            copy_spot(source.own_variance, row.own_variance)
            copy_anchor(source.anchor, row.anchor)
            row.detections, row.doubt = 1, source.doubt
            if f.rules.measures:
                measure_residual(f, source.spot, row.quality)
                if source.may_split:
                    measure_moments(f, source.spot, source.quality)
                copy_moments(source.quality, row.quality)
            f.row_count += 1


@kernel
def fit_frame(f: Frame) -> None:
    load_frame(f)
    unsettle_all(f)
    seed_frame(f)
    for refits in range(MAX_BACKGROUND_REFITS + 1):
        solve(f)
        if not f.rules.tracks_background:
            break
        add_evidence(f, 1.0)
        again = find_tile_changes(f) and refits < MAX_BACKGROUND_REFITS and f.work < f.rules.most_work
        if again:
            add_evidence(f, -1.0)
            unsettle_all(f)
        change_background(f, again)
        if not again:
            break
    emit(f)


@kernel
def keep_model(f: Frame) -> None:
    """Each row's last vector runs over into the next row, which is written later."""
    for y in range(f.height):
        for x in range(0, f.width, LANES):
            at = y * f.stride + x
            model = load(f.model, at) - load(f.pedestal, at * f.has_maps)
            store(f.models, (f.done * f.height + y) * f.width + x, model)


@kernel
def fit_frames(f: Frame) -> None:
    f.row_count = 0
    work = 0
    while f.done < f.frames and f.row_count < ROWS_AT_ONCE and work < WORK_AT_ONCE:
        fit_frame(f)
        work += f.work
        f.exhausted += f.work >= f.rules.most_work
        if f.keeps_models:
            keep_model(f)
        f.done += 1
