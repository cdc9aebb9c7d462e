"""The arguments of the kernels that work on whole images."""

from __future__ import annotations

from ctypes import Structure

from .structs import Floats, Int, Ints, Longs, Real, struct


@struct
class Filter(Structure):
    """A stack of images, and one separable filter to pass over them."""

    source: Floats
    images: Int
    height: Int
    width: Int
    stride: Int  # at least LANES
    margin: Int  # of padding on each side
    rows: Ints  # the source's row for each row of the padded image
    columns: Ints
    taps: Floats
    offsets: Longs  # room for where each tap reads
    length: Int
    takes_least: Int  # the least product with a tap, of taps that are all 1 or all −1, and not the products' sum
    step: Int  # between the rows that are wanted
    line: Floats  # room for a padded row and one vector
    target: Floats  # with room for one more vector


@struct
class Renewal(Structure):
    """A background to renew from its running sums. All images are padded as a view's are."""

    height: Int
    width: Int
    stride: Int
    level: Floats
    excess: Floats
    weight: Floats
    usable: Floats
    memory: Real  # the share of the sums to keep
    smooth_excess: Floats
    smooth_weight: Floats
    blurred: Floats  # along rows only
    finer: Floats  # the mean excess at the last scale,
    finer_weight: Floats  # and its weight
    details: Floats  # the sum of those that are kept
