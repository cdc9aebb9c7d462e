"""The memory that Python and the kernels share, as C structs.

Kernels take one pointer and allocate nothing. Pixel values are *counts*: ADU scaled and shifted so that a pixel's
variance equals its mean. Positions are in pixels from the outer corner of the first pixel.
"""

from __future__ import annotations

from ctypes import POINTER, Structure, c_double, c_float, c_int32, c_int64, c_uint16
from typing import Annotated, Any, TypeVar, get_type_hints

LANES = 16  # floats in one vector, and the side of a tile
PAD = 2 * LANES  # unused pixels around every image, so that vectors and filters may overrun its edge
FLOOR = 0.05  # the least mean count of a pixel
LEAST_COUNT = -4.0  # at least 4 standard deviations below any mean: a pixel that reads less is faulty or padding
REACH = 4.0  # a spot ends this many widths from its centre
MAX_SIGMA = 8.0
SPAN = 96  # room for the widest profile and one vector of zeros
MAX_ATOMS = 12  # sources fitted together
ROW = 64  # row length of the normal equations: four unknowns an atom, then the gradient
MAX_SIDE = 160  # of a window
ROWS_AT_ONCE = 4096  # after so many the fit returns to Python, which may have been interrupted
TAIL_REACH = 10.0  # widths
TAIL_ENTRIES = 2048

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
Samples = Annotated[Any, c_float * SPAN]
Patch = Annotated[Any, c_float * (MAX_SIDE * MAX_SIDE + LANES)]
Matrix = Annotated[Any, c_float * (ROW * ROW)]


@struct
class Spot(Structure):
    """A source's unknowns: position, weight, and the shape parameter (log width, or z)."""

    x: Real
    y: Real
    w: Real
    s: Real


@struct
class Shape(Structure):
    """The PSF along one axis at one value of the shape parameter."""

    sigma: Real
    shift: Real


@struct
class Belief(Structure):
    """The prior at one value of the shape parameter: minus its log, and that one's slope and curvature."""

    penalty: Real
    slope: Real
    stiffness: Real


@struct
class Psf(Structure):
    across: Annotated[Any, POINTER(Shape)]  # tabulated from `low` to `high`
    down: Annotated[Any, POINTER(Shape)]
    prior: Annotated[Any, POINTER(Belief)]
    entries: Int
    low: Real
    high: Real
    unknowns: Int  # 3, or 4 when the shape is fitted
    sigma: Real  # the typical width
    tails: Floats  # what the PSF has beyond the Gaussian, per σ², tabulated against (r / σ)² up to TAIL_REACH²
    tail_reach: Real  # widths; 0 for a pure Gaussian
    taps: Annotated[Any, c_float * (LANES + 1)]  # half of the unit-norm detection filter
    radius: Int


@struct
class Rules(Structure):
    """The objective and the variant of the algorithm."""

    threshold: Real  # nats that a faint source must gain
    price: Real  # nats that a plainly visible source of typical weight must gain
    misfit: Real  # further nats per count of a bright neighbour, for what the PSF model gets wrong
    log_weight: Real  # centre of the brightness prior
    weight_precision: Real  # 1 / its variance; 0 turns it off
    shape_centre: Real  # where a new source starts
    wide_shape: Real  # where a source starts again as light from far out of focus; 0 if the movie has none
    flat_weight: Real  # 1 / variance of every pixel under the squared loss; 0 selects Poisson
    descents: Int  # steps of one fit in which positions may move
    splits: Int
    rounds: Int
    tracks_background: Int


@struct
class Source(Structure):
    spot: Spot
    variance: Spot
    doubt: Real  # variance along each axis from the chance that it is two emitters
    alive: Int
    unsettled: Int  # its neighbourhood changed since it was fitted
    may_split: Int
    may_drop: Int
    cell: Int
    following: Int  # next in the same cell, or in the list of free slots


@struct
class Profile(Structure):
    """One axis of a separable spot over the pixels start to stop, zero-padded."""

    start: Int
    stop: Int
    sigma: Real
    value: Samples
    slope: Samples  # d / d position
    curve: Samples  # d² / d position²
    morph: Samples  # d / d shape parameter


@struct
class Atom(Structure):
    """A source while it is being fitted."""

    source: Int  # -1 if it is new
    distance: Real  # squared, from the window's focus
    power: Real  # Σ ψ² / variance
    spot: Spot
    kept: Spot  # before the last step
    variance: Spot
    across: Profile
    down: Profile


@struct
class Window(Structure):
    """A patch of the frame in which a few atoms move while all other sources stand still."""

    left: Int
    top: Int
    columns: Int
    rows: Int
    count: Int
    atoms: Annotated[Any, Atom * (MAX_ATOMS + 1)]
    base: Patch  # the model without the atoms
    residual: Patch  # minus the loss's gradient
    weight: Patch  # the loss's expected curvature
    normal: Matrix
    factor: Matrix
    inverse: Matrix
    step: Annotated[Any, c_float * ROW]
    pivots: Annotated[Any, c_float * ROW]  # 1 / D
    free: Annotated[Any, c_float * ROW]  # 0 holds an unknown where it is
    ones: Samples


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
    brush: Atom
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
