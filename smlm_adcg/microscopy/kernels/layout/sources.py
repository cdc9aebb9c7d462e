"""The sources, which all views share. Their coordinates are the first view's pixels."""

from __future__ import annotations

from ctypes import Structure, c_double
from typing import Annotated, Any

from .sizes import MAX_MODES, MAX_VIEWS
from .structs import Int, Ints, Real, span_of, struct

PerMode = Annotated[Any, c_double * MAX_MODES]


@struct
class Spot(Structure):
    """A source's unknowns. All but `shares` are the same for every view."""

    x: Real
    y: Real
    w: Real  # the weight: its counts in all views together
    s: Real  # the shape parameter, whose meaning `Unknowns.shape` gives
    e: PerMode  # how much of each of the PSF's modes
    shares: Annotated[Any, c_double * (MAX_VIEWS - 1)]  # of the weight, in each view but the first


# What the shape parameter is. Under ONE_SHAPE it is no unknown, and stays 0.
ONE_SHAPE, LOG_WIDTH, DEPTH = range(3)


@struct
class Unknowns(Structure):
    """Which of a spot's fields are fitted. x, y and w always are. In the normal equations they come in this order."""

    shape: Int
    modes: Int
    shares: Int  # one for each view but the first, or 0 if the light is split alike for all sources
    first_share: Int  # where they begin, which is also how many stamps an atom has in each view
    count: Int


@struct
class Anchor(Structure):
    """What other frames say of a source: a normal prior on x, y and s, and its price, which is 0 if nothing."""

    blink: Int  # the number of its chain, from 1
    price: Real
    x: Real
    y: Real
    s: Real
    x_precision: Real
    y_precision: Real
    s_precision: Real


@struct
class Quality(Structure):
    """What the first view's residual around a source says of its fit."""

    chi2: Real
    scatter: Real  # the residual's standard deviation, in counts
    square_width_x: Real  # of the fitted spot, as a Gaussian that is as sharp
    square_width_y: Real
    xx: Real  # how much the data's second moments exceed the fitted spot's, in pixels²
    yy: Real
    xy: Real
    variance: Real  # of xy


@struct
class Source(Structure):
    spot: Spot
    variance: Spot
    own_variance: Spot
    anchor: Anchor
    quality: Quality  # its moments, as they were when it was last tried for a split
    tails: Spot  # as the models hold them
    doubt: Real  # variance along each axis from the chance that it is two emitters
    alive: Int
    unsettled: Int  # its neighbourhood changed since it was fitted
    may_split: Int
    may_drop: Int
    may_exchange: Int
    cell: Int
    following: Int  # next in the same cell, or in the list of free slots


@struct
class Grid(Structure):
    """How many cells cover an image."""

    rows: Int
    columns: Int


@struct
class Measure(Structure):
    """One frame's sources, with a linked list for each cell to find neighbours by."""

    sources: Annotated[Any, span_of(Source)]
    capacity: Int
    slots: Int  # that have been used
    free: Int  # the first of those that is free again, or -1
    grid: Grid
    heads: Ints
    near: Ints  # what `find_near` found
    left: Real  # the rectangle that the views cover
    right: Real
    top: Real
    bottom: Real


@struct
class Row(Structure):
    """A source as it leaves a fit, or as a fit starts from it."""

    frame: Int
    spot: Spot
    variance: Spot
    own_variance: Spot  # from this frame alone, as if no source had an anchor
    detections: Int  # the frames that it stands for
    doubt: Real  # as in `Source`
    anchor: Anchor
    quality: Quality
    background: Real  # the first view's, in counts per pixel
    evidence: Real  # nats; see `kernels/evidence.py`
    is_suggestion: Int  # a fit starts from it only if it has a neighbour, or if the residual backs it
