"""ADCG on one frame after another, from raw pixels to rows."""

from __future__ import annotations

from .background import add_testimony, change_background, find_cell_changes
from .exchange import try_replace_one, try_replace_pair
from .jit import kernel
from .layout.fit import Fit
from .layout.sizes import ROWS_AT_ONCE, WORK_AT_ONCE
from .layout.sources import DEPTH
from .measure import clear
from .moves import SURE, refit, seed, try_add, try_drop, try_glow
from .pixels import keep_model, load_frame
from .rows import emit, take_up_rows
from .scan import look_again, scan, seen_threshold
from .split import try_split

MAX_BACKGROUND_REFITS = 4


@kernel
def unsettle_all(f: Fit) -> None:
    f.visit += 1
    for v in range(f.view_count):
        view = f.views[v]
        for cell in range(view.grid.rows * view.grid.columns):
            view.search.changed[cell] = f.rules.looks_everywhere
    for k in range(f.measure.slots):
        source = f.measure.sources[k]
        source.unsettled = source.may_split = source.may_drop = source.alive


@kernel
def seed_plain_peaks(f: Fit) -> None:
    for i in range(scan(f)):
        peak = f.peaks[i]
        is_plain = 0.5 * peak.score**2 > SURE * seen_threshold(f, f.views[peak.view_index])
        if not (is_plain and seed(f, peak)):
            look_again(f, peak)


@kernel
def settle(f: Fit) -> None:
    for k in range(f.measure.slots):
        if f.measure.sources[k].unsettled:
            refit(f, k)


@kernel
def grow(f: Fit) -> bool:
    """Say whether any source was added."""
    has_grown = False
    for k in range(f.measure.slots):
        source = f.measure.sources[k]
        if f.rules.splits and source.may_split:
            source.may_split = 0
            has_grown |= try_glow(f, k) or try_split(f, k)
    for i in range(scan(f)):
        has_grown |= try_add(f, f.peaks[i])
    return has_grown


@kernel
def exchange(f: Fit, k: int) -> bool:
    """A source's depth is guessed anew once, or again if that worked."""
    source = f.measure.sources[k]
    if not (source.may_exchange and f.rules.splits and f.unknowns.shape == DEPTH):
        return False
    has_worked = try_replace_one(f, k) or try_replace_pair(f, k)
    source.may_exchange = has_worked
    return has_worked


@kernel
def prune(f: Fit) -> bool:
    """Say whether any source was dropped or replaced."""
    has_pruned = False
    for k in range(f.measure.slots - 1, -1, -1):
        if f.measure.sources[k].may_drop:
            f.measure.sources[k].may_drop = 0
            has_pruned |= try_drop(f, k) or exchange(f, k)
    return has_pruned


@kernel
def solve(f: Fit) -> None:
    """Alternate local descent with adding sources until none pays, then with pruning until all do."""
    if f.rules.rounds == 0:
        return
    for done in range(f.rules.rounds):
        settle(f)
        has_changed = grow(f)
        if not has_changed or done >= 3:
            has_changed |= prune(f)
        if not has_changed or f.work > f.most_work:
            break
    for _ in range(3):
        settle(f)


@kernel
def follow_backgrounds(f: Fit, may_refit: bool) -> bool:
    """Correct each background by this frame. Say whether any changed so much that the sources need fitting again."""
    has_changed = False
    for v in range(f.view_count):
        if f.views[v].background.is_followed:
            add_testimony(f.views[v], f.batch.done, 1.0)
            has_changed |= find_cell_changes(f.views[v])
    refits = has_changed and may_refit
    for v in range(f.view_count):
        if f.views[v].background.is_followed:
            if refits:  # the frame will testify again
                add_testimony(f.views[v], f.batch.done, -1.0)
            change_background(f.views[v], refits)
    return refits


@kernel
def fit_frame(f: Fit) -> None:
    for v in range(f.view_count):
        load_frame(f.views[v], f.batch.done)
    clear(f.measure)
    f.work = 0
    unsettle_all(f)
    take_up_rows(f)
    if f.measure.slots == 0 and f.rules.rounds:
        seed_plain_peaks(f)
    for refits in range(MAX_BACKGROUND_REFITS + 1):
        solve(f)
        if not follow_backgrounds(f, refits < MAX_BACKGROUND_REFITS and f.work < f.most_work):
            break
        unsettle_all(f)
    emit(f)


@kernel
def fit_frames(f: Fit) -> None:
    batch, work = f.batch, 0
    batch.row_count = 0
    while batch.done < batch.frames and batch.row_count < ROWS_AT_ONCE and work < WORK_AT_ONCE:
        fit_frame(f)
        work += f.work
        if f.work >= f.most_work:
            batch.exhausted += 1
        for v in range(f.view_count):
            if f.views[v].pixels.keeps_models:
                keep_model(f.views[v], batch.done)
        batch.done += 1
