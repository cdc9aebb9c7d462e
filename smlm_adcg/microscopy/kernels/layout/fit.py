"""A whole fit: the sources, the views that see them, the rules, and the window in which sources move."""

from __future__ import annotations

from ctypes import Structure, c_float
from typing import Annotated, Any

from .sizes import LANES, MAX_ATOMS, MAX_TERMS, MAX_VIEWS, ROW_LENGTH
from .sources import Anchor, Measure, Row, Spot, Unknowns
from .structs import Int, Longs, Real, span_of, struct
from .view import Matrix, View

PerUnknown = Annotated[Any, c_float * ROW_LENGTH]


@struct
class Rules(Structure):
    """The objective and the variant of the algorithm. `microscopy.rules.Rules` explains each."""

    threshold: Real
    price: Real
    misfit: Real
    twin_misfit: Real
    log_weight: Real
    weight_precision: Real
    descents: Int
    splits: Int
    rounds: Int
    looks_everywhere: Int
    measures: Int
    finds_evidence: Int


@struct
class Term(Structure):
    """A step in one of a source's unknowns adds `factor` times as much of one of its stamps to a view."""

    stamp: Int
    unknown: Int
    factor: Real


@struct
class Atom(Structure):
    """A source while it is being fitted."""

    source: Int  # -1 if it is new
    distance: Real  # squared, from the window's focus
    power: Real  # Σ ψ² / variance, over all views
    spot: Spot
    kept: Spot  # before the last step
    variance: Spot
    own_variance: Spot
    terms: Annotated[Any, Term * MAX_TERMS]  # for the view whose equations are being added
    term_count: Int


@struct
class Equations(Structure):
    """Gauss-Newton's normal equations, and what solving them takes."""

    normal: Matrix  # the upper triangle, with minus the gradient in the column after it
    free: PerUnknown  # 0 holds an unknown where it is
    factor: Matrix
    pivots: PerUnknown  # 1 / D
    step: PerUnknown
    inverse: Annotated[Any, c_float * (ROW_LENGTH * LANES)]  # a vector's columns of L⁻¹
    variances: PerUnknown  # the diagonal of the equations' inverse


@struct
class Window(Structure):
    """A few atoms that move while all other sources stand still."""

    count: Int
    value: Real  # the objective after a descent
    atoms: Annotated[Any, Atom * MAX_ATOMS]
    equations: Equations


@struct
class Peak(Structure):
    score: Real
    view_index: Int
    pixel: Int


@struct
class Batch(Structure):
    """The frames to fit, the rows to start from in the order of the frames, and the result."""

    frames: Int
    done: Int
    numbers: Longs
    start: Annotated[Any, span_of(Row)]
    start_count: Int
    started: Int
    rows: Annotated[Any, span_of(Row)]
    row_count: Int
    exhausted: Int  # frames that have used all their work


@struct
class Fit(Structure):
    rules: Rules
    unknowns: Unknowns
    batch: Batch
    measure: Measure
    views: Annotated[Any, View * MAX_VIEWS]  # the first one's PSF gives the priors and the links
    view_count: Int
    window: Window
    peaks: Annotated[Any, span_of(Peak)]  # as many as the measure has room for
    visit: Int  # counts fresh starts of the search, so that refusals from before them lapse
    candidate: Spot  # that may become a source
    best_guess: Spot  # at what should replace a source
    no_anchor: Anchor
    work: Int  # pixels of stamps that fits have drawn in this frame
    most_work: Int  # which bounds the time that a hopeless frame takes
