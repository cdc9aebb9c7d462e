"""From rows to the sources that a frame starts with, and from the sources that it ends with to rows."""

from __future__ import annotations

from .candidates import look_at, weigh
from .evidence import find_evidence
from .jit import kernel
from .layout.fit import Fit
from .layout.sources import Row, Source
from .measure import find_near, has_room, insert
from .pixels import background_at
from .quality import measure_moments, measure_residual
from .spots import copy_anchor, copy_moments, copy_spot
from .views import first_psf, see


@kernel
def take_up(f: Fit, row: Row) -> None:
    spot = f.candidate
    copy_spot(row.spot, spot)
    if row.is_suggestion and find_near(f.measure, spot.x, spot.y, 0.7 * first_psf(f).link) == 0:
        look_at(f, spot)
        if weigh(f, spot) < 0.7 * row.anchor.price:
            return
    source = f.measure.sources[insert(f, spot)]
    copy_spot(row.variance, source.variance)
    copy_spot(row.own_variance, source.own_variance)
    copy_anchor(row.anchor, source.anchor)


@kernel
def take_up_rows(f: Fit) -> None:
    batch = f.batch
    number = batch.numbers[batch.done]
    while batch.started < batch.start_count and batch.start[batch.started].frame <= number:
        if batch.start[batch.started].frame == number and has_room(f):
            take_up(f, batch.start[batch.started])
        batch.started += 1


@kernel
def measure_quality(f: Fit, source: Source, row: Row) -> None:
    view, seen = f.views[0], f.views[0].patch.probe.spot
    see(f, 0, source.spot, seen)
    measure_residual(view, seen, row.quality)
    if source.may_split:  # so its moments are out of date
        measure_moments(view, source.quality)
    copy_moments(source.quality, row.quality)


@kernel
def fill_row(f: Fit, source: Source, row: Row) -> None:
    row.frame = f.batch.numbers[f.batch.done]
    row.background = background_at(f.views[0], f.batch.done, source.spot.x, source.spot.y)
    copy_spot(source.spot, row.spot)
    copy_spot(source.variance, row.variance)
    copy_spot(source.own_variance, row.own_variance)
    copy_anchor(source.anchor, row.anchor)
    row.detections, row.doubt = 1, source.doubt
    if f.rules.measures:
        measure_quality(f, source, row)


@kernel
def emit(f: Fit) -> None:
    for k in range(f.measure.slots):
        if f.measure.sources[k].alive:
            row = f.batch.rows[f.batch.row_count]
            fill_row(f, f.measure.sources[k], row)
            row.evidence = find_evidence(f, k) if f.rules.finds_evidence else 0.0
            f.batch.row_count += 1
