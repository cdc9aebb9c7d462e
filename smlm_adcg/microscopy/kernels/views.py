"""From the sources' unknowns to what one view sees of them, and back."""

from __future__ import annotations

from .jit import kernel
from .layout.fit import Atom, Fit
from .layout.psf import Psf
from .layout.sizes import BY_WEIGHT, BY_X, BY_Y
from .layout.sources import Spot
from .layout.view import Affine
from .spots import copy_spot


@kernel
def first_psf(f: Fit) -> Psf:
    """Its lengths are in the sources' coordinates, and its priors are the sources'."""
    return f.views[0].psf


@kernel
def turned(affine: Affine, dx: float, dy: float) -> tuple[float, float]:
    return affine.xx * dx + affine.xy * dy, affine.yx * dx + affine.yy * dy


@kernel
def mapped(affine: Affine, x: float, y: float) -> tuple[float, float]:
    dx, dy = turned(affine, x, y)
    return dx + affine.x0, dy + affine.y0


@kernel
def share_in(f: Fit, v: int, spot: Spot) -> float:
    """How much of a source's light falls into a view."""
    if f.unknowns.shares == 0:
        return f.views[v].share
    if v > 0:
        return spot.shares[v - 1]
    rest = 1.0
    for k in range(f.unknowns.shares):
        rest -= spot.shares[k]
    return rest


@kernel
def set_usual_shares(f: Fit, spot: Spot) -> None:
    for v in range(1, f.view_count):
        spot.shares[v - 1] = f.views[v].share


@kernel
def see(f: Fit, v: int, spot: Spot, seen: Spot) -> None:
    """Make `seen` the spot in a view's pixels, with that view's part of the weight."""
    copy_spot(spot, seen)
    if f.view_count > 1:
        seen.x, seen.y = mapped(f.views[v].to_view, spot.x, spot.y)
        seen.w = spot.w * share_in(f, v, spot)


@kernel
def add_term(atom: Atom, stamp: int, unknown: int, factor: float) -> None:
    term = atom.terms[atom.term_count]
    term.stamp, term.unknown, term.factor = stamp, unknown, factor
    atom.term_count += 1


@kernel
def chain_terms(f: Fit, v: int, atom: Atom) -> None:
    """The derivatives of `see`: which of an atom's stamps in a view each of its unknowns moves, and by how much."""
    share, to_view, first_share = share_in(f, v, atom.spot), f.views[v].to_view, f.unknowns.first_share
    atom.term_count = 0
    add_term(atom, BY_X, BY_X, share * to_view.xx)
    add_term(atom, BY_X, BY_Y, share * to_view.xy)
    add_term(atom, BY_Y, BY_X, share * to_view.yx)
    add_term(atom, BY_Y, BY_Y, share * to_view.yy)
    for stamp in range(BY_WEIGHT, first_share):
        add_term(atom, stamp, stamp, share)
    for k in range(f.unknowns.shares):  # light that another view gains, the first one loses
        if v == 0:
            add_term(atom, BY_WEIGHT, first_share + k, -1.0)
        elif v == k + 1:
            add_term(atom, BY_WEIGHT, first_share + k, 1.0)
