"""How much single spots are stretched, by defocus, by motion or by where they lie in the field.

A stretched spot and a close pair look alike. But the movie's crowding says how many pairs there are, and pairs are
spread evenly over the stretches that they mimic. What piles up around round spots beyond that is single.
A stretch is a complex number: e · exp(2i · angle), where the spot is wider by the share e along that angle.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..neighbours import close_pairs
from ..psf.learnt import LearntPsf
from ..quantiles import sampled_median
from ..rows import Rows
from .spot_statistics import Crowding

_PAIR_REACH = 3.0  # widths
_PAIR_AREA = 60.0  # σ² per unit of stretch: a pair d apart has e ≈ d² / 19σ², as its weights differ
_LEAST_BIN = 0.025
_RARE = 0.004  # of all spots, in one bin
_SOME_ROUND = 0.02  # of all spots; with fewer, the movie is of pairs
_TOO_CROWDED = 0.04  # half of all spots then hide a companion
_LEAST_SPREAD = 0.015
_FEW = 20


class Stretch(NamedTuple):
    spreads: tuple[float, ...] = ()
    angle: float = 0.0
    largest: float = 0.0  # that single spots reach


def _clumps(rows: Rows, psf: LearntPsf) -> tuple[np.ndarray, np.ndarray]:
    """The stretches of lone spots and of lone pairs, and their variances: so it matters little which were split."""
    spot, quality = rows["spot"], rows["quality"]
    square = psf.sigma_px**2 * np.exp(2 * spot["s"])
    stretch = psf.seen_stretch(rows)
    variance = quality["variance"] / (4 * square**2)
    pairs, _ = close_pairs(rows, _PAIR_REACH * psf.sigma_px)
    partners = np.bincount(pairs.ravel(), minlength=len(rows))
    a, b = pairs[:, np.all(partners[pairs] == 1, axis=0)]
    share = spot["w"][a] / (spot["w"][a] + spot["w"][b])
    moment = share * (1 - share) * (spot["x"][a] - spot["x"][b] + 1j * (spot["y"][a] - spot["y"][b])) ** 2
    joint = share * stretch[a] + (1 - share) * stretch[b] + moment / (4 * psf.sigma_px**2 + 2 * np.abs(moment))
    alone = (partners == 0) & (spot["s"] < 0.7)
    return np.append(stretch[alone], joint), np.append(variance[alone], share**2 * variance[a])


def _run_from_round(sizes: np.ndarray, step: float, spots: float, crowding: float) -> float:
    """The stretch up to which some of so many spots are, without a gap, over twice as common as pairs explain."""
    edges = step * np.arange(math.ceil(0.6 / step) + 1)
    counts, _ = np.histogram(sizes, edges)
    pairs = spots * _PAIR_AREA * crowding * step * (1 + 4 * edges[1:])
    in_excess = counts > 2 * pairs + _RARE * spots + 1
    in_excess[0] = True
    return float(edges[np.argmin(np.append(in_excess, False))])


def _is_single(stretch: np.ndarray, step: float, crowding: float) -> np.ndarray:
    """Astigmatism stretches spots along one line only, where they stand out further than among all directions."""
    sizes = np.abs(stretch)
    if np.mean(sizes < step) < _SOME_ROUND or crowding > _TOO_CROWDED:
        return np.zeros(len(stretch), bool)
    single = sizes < _run_from_round(sizes, step, len(sizes), crowding)
    turned = stretch * np.exp(-0.5j * np.angle(np.sum(stretch**2 / (sizes**2 + step**2))))
    for side in (turned.real, -turned.real):
        along = (side > 0) & (np.abs(turned.imag) < step + 0.25 * side)
        single |= along & (sizes < _run_from_round(sizes[along], 2 * step, len(sizes) / 6, crowding))
    return single


def estimate_stretch(rows: Rows, psf: LearntPsf, among: Crowding) -> Stretch:
    crowding = among.density * (1 + 5 * among.alignment)  # pairs along parallel filaments all stretch one way
    stretch, variance = _clumps(rows, psf)
    if len(stretch) < _FEW:
        return Stretch()
    clear = variance <= max(sampled_median(variance), _LEAST_BIN**2)
    stretch, noise = stretch[clear], float(variance[clear].mean())
    stretch = stretch - (np.median(stretch.real) + 1j * np.median(stretch.imag))
    single = stretch[_is_single(stretch, max(_LEAST_BIN, 1.5 * math.sqrt(noise)), crowding)]
    if len(single) < _FEW:
        return Stretch()
    largest = float(np.quantile(np.abs(single), 0.995))
    of_pairs = _PAIR_AREA * crowding * min(largest, 0.15) ** 3 / 6
    mean, difference = 0.5 * float(np.mean(np.abs(single) ** 2)) - noise - of_pairs, 0.5 * np.mean(single**2)
    least = max(_LEAST_SPREAD**2, noise * (0.5 + 3 * math.sqrt(2 / len(single))))
    spreads = tuple(math.sqrt(each) for each in (mean + abs(difference), mean - abs(difference)) if each > least)
    return Stretch(spreads, float(np.angle(difference)) / 4, largest) if spreads else Stretch()
