"""The sources of the fitted clips as a population: which blink, and how often they meet."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import join_rows, take_rows
from ..neighbours import close_pairs, doubled_directions
from .spot_statistics import Crowding, crowding_within_frames, without_satellites
from .survey import FittedClip, numbered_through

_SAME_PLACE = 1.2  # widths
_LONG_CLIP = 8  # frames
_MEETING = (0.8, 2.0)  # widths
_MOST_POOLED = 3000


class Census(NamedTuple):
    rows: np.ndarray  # the sources to learn from: those that blink, unless few do
    crowding: Crowding
    is_still: bool = False  # nothing comes or goes, within the clips or from one to another


def _pooled(parts: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Sources as if they were all in one frame, and the part that each is from."""
    which = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    pooled = np.zeros(len(which), [("frame", int), ("spot", [("x", float), ("y", float)])])
    for axis in "xy":
        pooled["spot"][axis] = np.concatenate([part["spot"][axis] for part in parts])
    return pooled, which


def _is_always_there(pooled: np.ndarray, times: np.ndarray, count: int, sigma_px: float) -> np.ndarray:
    """Whether a source has one in its place at nearly all of so many times."""
    pairs, _ = close_pairs(pooled, _SAME_PLACE * sigma_px)
    seen = np.zeros((len(pooled), count), bool)
    seen[np.arange(len(pooled)), times] = seen[pairs, times[pairs[::-1]]] = True
    return seen.sum(axis=1) >= 0.9 * count


def _is_steady(fit: FittedClip, sigma_px: float) -> np.ndarray:
    if len(fit.models) < _LONG_CLIP:
        return np.zeros(len(fit.rows), bool)
    return _is_always_there(_pooled([fit.rows])[0], fit.rows["frame"], len(fit.models), sigma_px)


def _crowding_over_time(regions: list[list[tuple[np.ndarray, int]]], sigma_px: float) -> Crowding | None:
    """From the sources and lengths of each region's clips. None if no region has two.

    Molecules of different times never merge, so this holds however the close pairs were fitted.
    """
    step = sum(len(rows) for clips in regions for rows, _ in clips) // _MOST_POOLED + 1
    chances, turns, (inner, outer) = 0.0, [], _MEETING
    for clips in regions:
        (pooled, clip), lengths = _pooled([rows[::step] for rows, _ in clips]), np.array([n for _, n in clips])
        pairs, distances = close_pairs(pooled, outer * sigma_px)
        meet = (clip[pairs[0]] != clip[pairs[1]]) & (distances > inner * sigma_px)
        turns.append(doubled_directions(pooled, pairs[:, meet]))
        chances += (lengths.sum() - lengths)[clip].sum() / step
    if not chances:
        return None
    met = np.concatenate(turns)
    return Crowding(2 * len(met) / (chances * math.pi * (outer**2 - inner**2)), abs(met.sum()) / max(len(met), 1))


def _lasting(steady: list[np.ndarray], sigma_px: float) -> int:
    """How many of the steady sources in one region's clips are in all those clips."""
    step = sum(map(len, steady)) // _MOST_POOLED + 1
    return step * int(_is_always_there(*_pooled([rows[::step] for rows in steady]), len(steady), sigma_px).sum())


def take_census(fits: list[FittedClip], sigma_px: float) -> Census:
    masks = [_is_steady(fit, sigma_px) for fit in fits]
    blinking = [without_satellites(take_rows(fit.rows, ~mask), sigma_px) for fit, mask in zip(fits, masks, strict=True)]
    steady = [take_rows(fit.rows, mask) for fit, mask in zip(fits, masks, strict=True)]
    by_region = defaultdict(list)
    for i, fit in enumerate(fits):
        by_region[str(fit.clip.region)].append(i)
    total = max(sum(len(fit.rows) for fit in fits), 1)
    steady_share = sum(map(len, steady)) / total
    if steady_share < 0.5:
        rows = numbered_through(fits, blinking)
    else:
        rows = without_satellites(numbered_through(fits, [fit.rows for fit in fits]), sigma_px)
    within = crowding_within_frames(rows, sigma_px)
    regions = [[(blinking[i], len(fits[i].models)) for i in clips] for clips in by_region.values()]
    density, alignment = _crowding_over_time(regions, sigma_px) or within
    lasting = sum(_lasting([steady[i] for i in clips], sigma_px) for clips in by_region.values())
    is_still = min(len(fit.models) for fit in fits) >= _LONG_CLIP and lasting + 3 > 0.9 * sum(
        map(len, blinking + steady)
    )
    return Census(rows, Crowding(max(within.density, density * (1 - steady_share)), alignment), is_still)


NOBODY = Census(join_rows([]), Crowding(0.0, 0.0))
