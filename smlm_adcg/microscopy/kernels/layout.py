"""The memory that Python and the kernels share, as C structs.

Kernels take one pointer and allocate nothing. Pixel values are *counts*: ADU scaled and shifted so that a pixel's
variance equals its mean. Positions are in pixels from the outer corner of the first pixel.
"""

from __future__ import annotations

from ctypes import POINTER, Structure, c_double, c_float, c_int32, c_int64, c_uint16
from typing import Annotated, Any, TypeVar, get_type_hints

from ...lanes import LANES  # also the side of a tile

PAD = 2 * LANES  # unused pixels around every image, so that vectors and filters may overrun its edge
FLOOR = 0.05  # the least mean count of a pixel
LEAST_COUNT = -4.0  # at least 4 standard deviations below any mean: a pixel that reads less is faulty or padding
MAX_REACH = 31  # pixels from a source at which its PSF ends
STAMP = 64 * 64 + 5 * LANES  # room for one image of a source; the odd size keeps stamps on different cache lines
MAX_MODES = 2
MAX_UNKNOWNS = 4 + MAX_MODES
MAX_ATOMS = 9  # sources fitted together
ROW = 64  # row length of the normal equations: each atom's unknowns, then the gradient
MAX_SIDE = 160  # of a window
NEIGHBOURHOOD = 0.65  # links around a source in which its residual is measured: 7 × 7 pixels for σ = 1.2
ROWS_AT_ONCE = 4096  # after so many the fit returns to Python, which may have been interrupted
WORK_AT_ONCE = 10**8  # likewise
# An atom's stamps are the derivatives of its image by its unknowns, in this order. The one by weight is the PSF.
BY_X, BY_Y, BY_WEIGHT, BY_SHAPE, BY_MODE = range(5)

T = TypeVar("T", bound=type[Structure])


def struct(cls: T) -> T:
    """Lay a class's annotated fields out in C order."""
    hints = get_type_hints(cls, include_extras=True)
    cls._fields_ = [(name, getattr(hint, "__metadata__", [hint])[0]) for name, hint in hints.items()]
    return cls


Int = Annotated[int, c_int64]
Real = Annotated[float, c_double]
Floats = Annotated[Any, POINTER(c_float)]
Ints = Annotated[Any, POINTER(c_int32)]
PerMode = Annotated[Any, c_double * MAX_MODES]
Patch = Annotated[Any, c_float * (MAX_SIDE * MAX_SIDE + LANES)]
Matrix = Annotated[Any, c_float * (ROW * ROW)]


@struct
class Spot(Structure):
    """A source's unknowns: position, weight, the shape parameter (log width, or z), and how much of each mode."""

    x: Real
    y: Real
    w: Real
    s: Real
    e: PerMode


@struct
class Plane(Structure):
    """The PSF at one value of the shape parameter. Lengths are in pixels."""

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
    planes: Annotated[Any, POINTER(Plane)]  # for shape parameters from `low` to `high`
    entries: Int
    low: Real
    high: Real
    longest_step: Real  # of the shape parameter
    unknowns: Int  # 3, or 4 and the number of modes
    mode_precision: PerMode  # 1 / variance of each mode's prior
    mode_turn: PerMode  # cosine and sine of twice the angle along which the first mode stretches
    is_width: Int  # whether the shape parameter is the log of the width
    guesses: Annotated[Any, POINTER(Guess)]
    guess_count: Int
    sigma: Real  # the typical width
    link: Real  # the typical link
    taps: Annotated[Any, c_float * (LANES + 1)]  # half of the unit-norm detection filter
    radius: Int
    sensitivity: Real  # the share of a faint source's gain that this filter sees


@struct
class Rules(Structure):
    """The objective and the variant of the algorithm."""

    threshold: Real  # nats that a faint source must gain
    price: Real  # nats that a plainly visible source of typical weight must gain
    misfit: Real  # further nats per count of a bright neighbour, for what the PSF model gets wrong
    twin_misfit: Real  # the same for a neighbour so close that the two may be one stretched spot
    log_weight: Real  # centre of the brightness prior
    weight_precision: Real  # 1 / its variance; 0 turns it off
    wide_shape: Real  # where a source starts again as light from far out of focus; 0 if the movie has none
    flat_weight: Real  # 1 / variance of every pixel under the squared loss; 0 selects Poisson
    descents: Int  # steps of one fit in which positions may move
    splits: Int
    rounds: Int
    tracks_background: Int
    looks_everywhere: Int  # 0: only around the sources that a frame starts from
    measures: Int  # 0 leaves the rows' quality out
    most_work: Int  # in one frame, which bounds the time that a hopeless one takes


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
    """What the residual around a source says of its fit."""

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
    tails: Spot  # as the model holds them
    doubt: Real  # variance along each axis from the chance that it is two emitters
    alive: Int
    unsettled: Int  # its neighbourhood changed since it was fitted
    may_split: Int
    may_drop: Int
    may_exchange: Int
    cell: Int
    following: Int  # next in the same cell, or in the list of free slots


@struct
class Box(Structure):
    """Half-open ranges of pixels."""

    left: Int
    right: Int
    top: Int
    bottom: Int


@struct
class Atom(Structure):
    """A source while it is being fitted."""

    source: Int  # -1 if it is new
    distance: Real  # squared, from the window's focus
    power: Real  # Σ ψ² / variance
    spot: Spot
    kept: Spot  # before the last step
    variance: Spot
    own_variance: Spot
    box: Box
    columns: Int  # row length of its stamps
    stamps: Int  # where they begin in the window's


@struct
class Window(Structure):
    """A patch of the frame in which a few atoms move while all other sources stand still."""

    left: Int
    top: Int
    columns: Int
    rows: Int
    count: Int
    value: Real  # the objective after a descent
    atoms: Annotated[Any, Atom * (MAX_ATOMS + 1)]
    stamps: Floats  # a blank one, then the atoms'
    base: Patch  # the model without the atoms
    residual: Patch  # minus the loss's gradient
    weight: Patch  # the loss's expected curvature
    normal: Matrix
    factor: Matrix
    inverse: Matrix
    step: Annotated[Any, c_float * ROW]
    pivots: Annotated[Any, c_float * ROW]  # 1 / D
    free: Annotated[Any, c_float * ROW]  # 0 holds an unknown where it is


@struct
class Peak(Structure):
    score: Real
    pixel: Int


@struct
class Tally(Structure):
    """Weighted sums over a tile, for regressing the excess of data over model on the background level."""

    weight: Real
    level: Real
    level_squared: Real
    excess: Real
    excess_by_level: Real


@struct
class Row(Structure):
    """A fitted source, as handed back."""

    frame: Int
    spot: Spot
    variance: Spot
    own_variance: Spot  # from this frame alone, as if no source had an anchor
    detections: Int  # the frames that it stands for
    doubt: Real
    anchor: Anchor
    quality: Quality
    background: Real


@struct
class Frame(Structure):
    height: Int
    width: Int
    stride: Int
    tile_rows: Int
    tile_columns: Int
    psf: Psf
    rules: Rules
    # Input: a stack of frames, in which counts = raw * scale + shift.
    frames: Int
    done: Int
    numbers: Annotated[Any, POINTER(c_int64)]
    factors: Floats  # by which the light changed from the frame before
    raw: Floats
    raw_words: Annotated[Any, POINTER(c_uint16)]  # read in place of `raw` if `is_in_words`
    is_in_words: Int
    scale: Floats
    shift: Floats
    pedestal: Floats  # a noisy pixel's extra variance, added to data and model alike
    has_maps: Int  # if 0, those three are one vector each, which stands for the whole image
    usable: Floats  # +inf, or -inf where a pixel is bad or outside the frame
    saturation: Real
    # Images.
    data: Floats
    limit: Floats  # a pixel counts while the model is below this
    model: Floats
    background: Floats
    pearson: Floats
    blurred: Floats
    score: Floats
    refused_score: Floats
    refused_in: Ints
    visit: Int
    # Tiles.
    changed: Ints
    tallies: Annotated[Any, POINTER(Tally)]
    tile_shift: Floats  # the background changes by shift + stretch · background
    tile_stretch: Floats
    # Evidence on the background.
    excess: Floats
    evidence: Floats
    memory: Real
    # The measure, with a grid of linked lists to find neighbours.
    sources: Annotated[Any, POINTER(Source)]
    capacity: Int
    slots: Int
    free: Int
    heads: Ints
    near: Ints
    peaks: Annotated[Any, POINTER(Peak)]
    # Sources to start from, in the order of the frames, and the result.
    start: Annotated[Any, POINTER(Row)]
    start_count: Int
    started: Int
    rows: Annotated[Any, POINTER(Row)]
    row_count: Int
    models: Floats  # a stack like `raw`, filled if `keeps_models`
    keeps_models: Int
    candidate: Spot
    brush: Box
    no_anchor: Anchor
    exhausted: Int  # frames that have used all their work
    work: Int  # pixels of stamps that fits have drawn in this frame
    window: Window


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
    offsets: Annotated[Any, POINTER(c_int64)]  # room for where each tap reads
    length: Int
    takes_least: Int  # the least product with a tap, of taps that are all 1 or all −1, and not the products' sum
    step: Int  # between the rows that are wanted
    line: Floats  # room for a padded row and one vector
    target: Floats  # with room for one more vector


# The kernels that Python may call: for each, the module that defines it and the struct that it takes.
ENTRY_POINTS: dict[str, tuple[str, type[Structure]]] = {
    "fit_frames": ("frame", Frame),
    "smooth_background": ("background", Frame),
    "filter_images": ("filters", Filter),
}
