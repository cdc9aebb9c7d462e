"""Fine structure: light that is too sharp to be background for its shape, but is steady in time and is no bead."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..camera.counts import CountMap
from ..filters import binomial, blur, dilate
from ..frame_solver import FrameSolver
from ..neighbours import close_pairs
from ..psf.table import Psf
from ..quantiles import sampled_median
from ..rules import Rules
from ..views import Background, View
from .floor import FAINTEST, Floor, noise_of

WITNESSES = 6
_FADING = 3.0  # by how much structure may be fainter in a witness
_BEAD_DETAIL = 0.8  # share of its fit's detail that a bead shows; a granule twice as wide shows about half
_BEAD_COMPANY = 0.3  # of a bead's light, that its neighbours within three widths may hold


class Witnesses:
    """Frames from far away in time. Structure shows in them as well, and a long-lived emitter does not."""

    def __init__(self, frames: np.ndarray, counts: CountMap, psf: Psf) -> None:
        self._frames, self._counts, self._psf = frames, counts, psf
        self._levels: np.ndarray | None = None
        self._allowed: dict[bytes, np.ndarray] = {}

    def allow(self, level: float) -> np.ndarray | float:
        """The most structure in a scene of this typical level. A witness from before the laser came on is ignored."""
        if self._levels is None:
            self._levels = np.array([sampled_median(each[::2, ::2]) for each in self._counts.apply(self._frames)])
        if not (lit := self._levels > 0.5 * level).any():
            return math.inf
        if lit.tobytes() not in self._allowed:
            floor = Floor(self._frames[lit], self._counts, np.ones(lit.sum()))
            seen = np.nan_to_num(floor.smooth - floor.broad(self._psf) - 0.3 * noise_of(floor.smooth))
            self._allowed = {lit.tobytes(): _FADING * dilate(np.maximum(seen, 0.0), 2, 2)}
        return self._allowed[lit.tobytes()]


def steady_excess(floor: Floor, broad: np.ndarray, witnesses: Witnesses) -> np.ndarray:
    """The steady light on top of the broad background, beads included."""
    if not (plain := floor.rises_above(broad)).any():
        return np.zeros_like(broad)
    fine = np.nan_to_num(floor.sharp - floor.unsteadiness - broad) * (dilate(plain, 2, 2) > 0)
    at_edges = dilate(broad, 2, 2) - broad  # which smoothing has rounded off, in the witnesses too
    return np.maximum(
        np.fmin(fine, witnesses.allow(sampled_median(broad)) + 1.2 * at_edges + 0.3 * noise_of(broad)), 0.0
    )


def without_beads(
    excess: np.ndarray, floor: Floor, broad: np.ndarray, solver: FrameSolver, view: View, rules: Rules, psf: Psf
) -> np.ndarray:
    if not np.any(binomial(excess / noise_of(broad)) > FAINTEST + 0.1):
        return np.zeros_like(broad)
    return np.maximum(excess - 1.5 * _beads(floor, broad, solver, view, rules, psf), 0.0)


def _beads(floor: Floor, broad: np.ndarray, solver: FrameSolver, view: View, rules: Rules, psf: Psf) -> np.ndarray:
    """The image of those steady sources that stand alone or in twos and have the PSF's shape."""
    image = floor.plain
    adu = ((image - floor.counts.shift) / floor.counts.scale).astype(np.float32)
    view = replace(
        view, frames=adu[None], background=Background(image.shape, broad, is_known=True), factors=None, models=None
    )
    rows = solver.fit([view], np.zeros(1, int), replace(rules, measures=True)).rows
    pairs, _ = close_pairs(rows, 3 * psf.sigma_px)
    company = np.bincount(pairs.ravel(), rows["spot"]["w"][pairs[::-1]].ravel(), len(rows))
    is_apart = company < _BEAD_COMPANY * rows["spot"]["w"]
    is_apart[pairs[:, np.all(np.bincount(pairs.ravel())[pairs] == 1, axis=0)]] = True
    for axis, side in zip("yx", image.shape, strict=True):  # half a spot is no different from a slope
        is_apart &= np.abs(rows["spot"][axis] - side / 2) < side / 2 - 0.5 * psf.sigma_px
    rows = rows[psf.is_usual(rows) & is_apart]
    if not len(rows):
        return np.zeros_like(broad)
    drawn = solver.draw(view, rows, rules)
    seen, claimed = (_detail(each, psf.sigma_px) for each in (np.where(np.isnan(image), broad + drawn, image), drawn))
    is_bead = np.array([_is_as_sharp(seen, claimed, row["spot"], psf.table.link_px) for row in rows])
    return drawn if is_bead.all() else solver.draw(view, rows[is_bead], rules)


def _detail(image: np.ndarray, sigma_px: float) -> np.ndarray:
    """What is about as fine as a spot."""
    smooth = blur(image, 0.6 * sigma_px)
    return smooth - blur(smooth, 0.8 * sigma_px)


def _is_as_sharp(seen: np.ndarray, claimed: np.ndarray, spot: np.ndarray, link_px: float) -> bool:
    """The top of a granule passes for a spot once the broad background has its foot. But it lacks a spot's detail."""
    around = tuple(
        slice(max(int(spot[axis] - 0.7 * link_px), 0), max(int(spot[axis] + 0.7 * link_px) + 1, 1)) for axis in "yx"
    )
    return bool(np.sum(seen[around] * claimed[around]) > _BEAD_DETAIL * np.sum(claimed[around] ** 2))
