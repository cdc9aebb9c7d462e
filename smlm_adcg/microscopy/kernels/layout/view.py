"""A view: one image of the sources, with its own pixels, camera, background, map and PSF."""

from __future__ import annotations

from ctypes import Structure, c_float, c_uint16
from typing import Annotated, Any

from .psf import Psf
from .sizes import LANES, MAX_ATOMS, MAX_STAMPS, ROW_LENGTH, whole_vectors
from .sources import Grid, Spot
from .structs import Floats, Int, Ints, Real, span_of, struct

Matrix = Annotated[Any, c_float * (ROW_LENGTH * ROW_LENGTH)]


@struct
class Pixels(Structure):
    """A stack of frames as the camera gave them."""

    floats: Floats
    words: Annotated[Any, span_of(c_uint16)]
    is_in_words: Int
    saturation: Real
    factors: Floats  # by which the light changed from the frame before
    haze: Floats  # a stack of the same shape, in counts, that adds to the background if `has_haze`
    has_haze: Int
    models: Floats  # a stack of the same shape, filled if `keeps_models`
    keeps_models: Int


@struct
class Camera(Structure):
    """counts = pixel · scale + shift."""

    scale: Floats
    shift: Floats
    pedestal: Floats  # a noisy pixel's extra variance, added to data and model alike
    has_maps: Int  # if 0, those three are one vector each, which stands for the whole image
    usable: Floats  # +inf, or -inf where a pixel is bad or outside the frame
    flat_weight: Real  # 1 / variance of every pixel under the squared loss; 0 selects Poisson


@struct
class Tally(Structure):
    """Weighted sums over a cell, for regressing the excess of data over model on the background level."""

    weight: Real
    level: Real
    level_squared: Real
    excess: Real
    excess_by_level: Real


@struct
class Background(Structure):
    level: Floats
    is_followed: Int  # 0 if it is known
    excess: Floats  # the weighted sum, over frames, of data less model
    weight: Floats  # the sum of those weights
    tallies: Annotated[Any, span_of(Tally)]
    bins: Floats  # gets the same two sums for each bin of each frame, if `keeps_bins`
    keeps_bins: Int
    cell_shift: Floats  # the level changes by shift + contrast · level
    cell_contrast: Floats


@struct
class Affine(Structure):
    """(x, y) becomes (xx · x + xy · y + x0, yx · x + yy · y + y0)."""

    xx: Real
    xy: Real
    x0: Real
    yx: Real
    yy: Real
    y0: Real


@struct
class Search(Structure):
    """The images in which new sources are sought."""

    pearson: Floats  # the residual in standard deviations
    blurred: Floats  # that, filtered along rows
    score: Floats  # and along columns too
    refused_score: Floats  # of a peak that was turned down,
    refused_in: Ints  # and in which of the fit's visits
    changed: Ints  # for each cell, whether its score is out of date
    bars: Annotated[Any, c_float * LANES]  # what one vector's scores must exceed


@struct
class Box(Structure):
    """Half-open ranges of pixels."""

    left: Int
    right: Int
    top: Int
    bottom: Int


@struct
class Footprint(Structure):
    """A source as one view sees it."""

    spot: Spot  # in the view's pixels, with the view's share of the weight
    box: Box
    columns: Int  # row length of its stamps
    stamps: Int  # where they begin in the patch's


@struct
class Patch(Structure):
    """The rectangle of a view that the window's atoms shine on."""

    left: Int
    top: Int
    columns: Int
    rows: Int
    footprints: Annotated[Any, Footprint * MAX_ATOMS]  # one for each atom
    probe: Footprint  # of a spot that is weighed or measured, and not fitted
    stamps: Floats  # a blank one, then the footprints', then the probe's
    base: Floats  # the model without the atoms
    residual: Floats  # the model, which `patch_loss` turns into minus the loss's gradient
    weight: Floats  # the loss's expected curvature
    pulls: Annotated[Any, c_float * whole_vectors(MAX_STAMPS)]  # the residual's sums against one atom's stamps
    normal: Matrix  # this view's part of the normal equations, in terms of its own stamps


@struct
class View(Structure):
    height: Int
    width: Int
    stride: Int
    grid: Grid
    pixels: Pixels
    camera: Camera
    background: Background
    psf: Psf
    to_view: Affine  # from the sources' coordinates
    to_sources: Affine
    share: Real  # of every source's light, or of a new one's if shares are fitted
    data: Floats  # one frame's counts
    limit: Floats  # a pixel counts while the model is below this
    model: Floats
    lift: Floats  # what was added to data and model alike; filled if `keeps_models`
    search: Search
    brush: Footprint  # of a spot that is painted straight into the model
    patch: Patch
