"""A tabulated PSF. Lengths are in the pixels of the view that it belongs to."""

from __future__ import annotations

from ctypes import Structure, c_float
from typing import Annotated, Any

from .sizes import CELL
from .sources import PerMode
from .structs import Floats, Int, Real, span_of, struct


@struct
class Plane(Structure):
    """The PSF at one value of the shape parameter."""

    reach_x: Real  # of the core
    reach_y: Real
    sigma: Real  # the width of its features
    link: Real  # within which two sources' fits depend on each other
    penalty: Real  # minus the log prior
    slope: Real  # of the penalty
    stiffness: Real  # its curvature


@struct
class Spline(Structure):
    """Square planes of cubic B-spline coefficients, half a pixel apart. A row holds its even entries, then its odd."""

    coefficients: Floats
    planes: Int
    side: Int
    half: Int  # of a row, with room for a vector to overrun


@struct
class Guess(Structure):
    """What may have made a peak: a source of this shape, so far from it."""

    s: Real
    dx: Real
    dy: Real


@struct
class Psf(Structure):
    core: Spline  # a plane for each entry, then one for each mode
    tails: Spline  # what lies beyond the core: no plane, one for all entries, or one for each
    tail_reach: Real
    planes: Annotated[Any, span_of(Plane)]  # for shape parameters from `low` to `high`
    entries: Int
    low: Real
    high: Real
    longest_step: Real  # of the shape parameter
    glow_shape: Real  # where a source starts again as light from far out of focus; 0 if the movie has none
    modes: Int
    mode_precision: PerMode  # 1 / variance of each mode's prior
    mode_turn: PerMode  # cosine and sine of twice the angle along which the first mode stretches
    guesses: Annotated[Any, span_of(Guess)]
    guess_count: Int
    sigma: Real  # the typical width
    link: Real  # the typical link
    taps: Annotated[Any, c_float * (CELL + 1)]  # half of the unit-norm detection filter
    radius: Int
    sensitivity: Real  # the share of a faint source's gain that this filter sees
