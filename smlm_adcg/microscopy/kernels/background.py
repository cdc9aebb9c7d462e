"""Correcting a view's background at every frame, coarsely, from what the sources leave unexplained."""

from __future__ import annotations

import math
from typing import Any

from ...simd import Vector, add_totals, if_less, larger, load, ramp, smaller, splat, store, total
from .jit import kernel
from .layout.sizes import BIN, CELL, FLOOR, LEAST_MEAN
from .layout.view import View

FOLLOW = 0.3  # share of an insignificant coarse change that is believed
SIGNIFICANT = 3.5  # standard deviations
STIFFNESS = 100.0  # prior precision of a change in contrast: about 10% a frame


@kernel
def testimony(view: View, at: int) -> tuple[Vector, Vector]:
    """Weighted excess of data over model, and its weight. Pixels under sources count for little."""
    model = larger(load(view.model, at), FLOOR)
    inverse = 1.0 / model
    share = smaller(larger(load(view.background.level, at), LEAST_MEAN) * inverse, 1.0)
    weight = if_less(load(view.limit, at), math.inf, 0.0, inverse * share * share)
    return (load(view.data, at) - model) * weight, weight


@kernel
def keep_bins(view: View, frame: int, row: int, column: int, excess: Vector, weight: Vector) -> None:
    """The sums over two bins side by side, given the row and the column of the first."""
    bins, is_left = view.background.bins, if_less(ramp(), BIN, 1.0, 0.0)
    at = 2 * ((frame * 2 * view.grid.rows + row) * 2 * view.grid.columns + column)
    for i in range(4):
        bins[at + i] = 0.0
    add_totals(bins, at, excess * is_left, weight * is_left, excess * (1.0 - is_left), weight * (1.0 - is_left))


@kernel
def testify_in_cell(view: View, frame: int, row: int, column: int, sign: float) -> None:
    background, stride = view.background, view.stride
    corner = (row * stride + column) * CELL
    origin = float(background.level[corner])  # keeps float32 sums of squares accurate
    weights = levels = squares = excesses = products = splat(0.0)
    for half in range(2):
        excesses_before, weights_before = excesses, weights
        for at in range(corner + half * BIN * stride, corner + (half + 1) * BIN * stride, stride):
            excess, weight = testimony(view, at)
            store(background.excess, at, load(background.excess, at) + excess * sign)
            store(background.weight, at, load(background.weight, at) + weight * sign)
            level = load(background.level, at) - origin
            weights, levels, squares = weights + weight, levels + weight * level, squares + weight * level * level
            excesses, products = excesses + excess, products + excess * level
        if background.keeps_bins:
            keep_bins(view, frame, 2 * row + half, 2 * column, excesses - excesses_before, weights - weights_before)
    t = background.tallies[row * view.grid.columns + column]
    t.weight, t.excess = total(weights), total(excesses)
    t.level = total(levels) + origin * t.weight
    t.level_squared = total(squares) + origin * (total(levels) + t.level)
    t.excess_by_level = total(products) + origin * t.excess


@kernel
def add_testimony(view: View, frame: int, sign: float) -> None:
    """Add this frame's testimony to the running sums, or take it back, and tally it by cell and by bin."""
    for row in range(view.grid.rows):
        for column in range(view.grid.columns):
            testify_in_cell(view, frame, row, column, sign)


@kernel
def pool(view: View, row: int, column: int) -> tuple[float, float, float, float, float]:
    """The tallies around a cell, weighted by [1 2 1] both ways and scaled so that weight is about 1 / variance."""
    weight, level, squared, excess, product = 1e-12, 0.0, 0.0, 0.0, 0.0
    for i in range(max(row - 1, 0), min(row + 2, view.grid.rows)):
        for j in range(max(column - 1, 0), min(column + 2, view.grid.columns)):
            tap = (2 if i == row else 1) * (2 if j == column else 1) * 0.4
            t = view.background.tallies[i * view.grid.columns + j]
            weight, level, squared = weight + tap * t.weight, level + tap * t.level, squared + tap * t.level_squared
            excess, product = excess + tap * t.excess, product + tap * t.excess_by_level
    return weight, level, squared, excess, product


@kernel
def find_cell_changes(view: View) -> bool:
    """How the background's level and contrast changed around each cell. Say whether any of that is significant.

    Following the contrast keeps a sharp edge right while a cell bleaches.
    """
    largest = 0.0
    for cell in range(view.grid.rows * view.grid.columns):
        weight, level, squared, excess, product = pool(view, cell // view.grid.columns, cell % view.grid.columns)
        mean = level / weight
        spread, trend = max(squared - mean * level, 0.0) + STIFFNESS, product - mean * excess
        of_level, of_contrast = excess**2 / (weight * SIGNIFICANT**2), trend**2 / (spread * SIGNIFICANT**2)
        contrast = max(FOLLOW, min(of_contrast, 1.0)) * trend / spread
        view.background.cell_contrast[cell] = contrast = min(max(contrast, -0.5), 0.5)
        view.background.cell_shift[cell] = max(FOLLOW, min(of_level, 1.0)) * excess / weight - contrast * mean
        largest = max(largest, of_level, of_contrast)
    return largest > 2.0


@kernel
def across_cell(view: View, values: Any, row: int, column: int) -> Vector:
    """Values at one row of cell centres, interpolated over one cell's columns."""
    first = min(max(row, 0), view.grid.rows - 1) * view.grid.columns
    here = values[first + column]
    before, after = values[first + max(column - 1, 0)], values[first + min(column + 1, view.grid.columns - 1)]
    offset = (ramp() - 7.5) * (1 / CELL)
    return here + offset * if_less(offset, 0.0, here - before, after - here)


@kernel
def change_background(view: View, into_model: bool) -> None:
    for half in range(2 * view.grid.rows):
        row, side = half // 2, 2 * (half % 2) - 1
        for column in range(view.grid.columns):
            shift, contrast = (
                across_cell(view, view.background.cell_shift, row, column),
                across_cell(view, view.background.cell_contrast, row, column),
            )
            more_shift = across_cell(view, view.background.cell_shift, row + side, column) - shift
            more_contrast = across_cell(view, view.background.cell_contrast, row + side, column) - contrast
            for y in range(half * CELL // 2, (half + 1) * CELL // 2):
                at, part = y * view.stride + column * CELL, abs(y - row * CELL - 7.5) / CELL
                old = load(view.background.level, at)
                new = old + shift + more_shift * part + old * (contrast + more_contrast * part)
                store(view.background.level, at, new)
                if into_model:
                    store(view.model, at, load(view.model, at) + (new - old))
