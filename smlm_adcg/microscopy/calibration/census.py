"""The sources of the fitted clips as a population: which blink, and how often they meet."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..filters import blur
from ..neighbours import close_pairs, doubled_directions, next_frame_pairs
from ..rows import Rows, join_rows, take_rows
from ..sampling import CLIP_FRAMES
from .spot_statistics import FEW, Crowding, alignment_of, crowding_within_frames, without_satellites
from .survey import FittedClip, numbered_through

_SAME_PLACE = 1.2  # widths
_LONG_CLIP = 8  # frames
_MEETING = (0.8, 2.0)  # widths
_BESIDE = 6.0  # widths
_FAINT = 0.15  # of a neighbour's weight
_CHANGE = 6.5  # standard deviations
_MOST_POOLED = 2000


class Census(NamedTuple):
    rows: Rows  # the sources to learn from: those that blink, unless few do
    crowding: Crowding
    is_still: bool = False  # nothing comes or goes, within the clips or from one to another
    extra_satellites: float = 0.0  # per source: faint ones beside a bright one, beyond chance
    extra_partners: float = 0.0  # likewise, pairs of about equal light
    repeats: float = 1.0  # in how many frames a molecule is counted, by which factor counts vary more than Poisson's
    density_in_frames: float = 0.0  # the crowding by the sources of one frame, which a high misfit hides


class _Meetings(NamedTuple):
    chances: float  # each source has one for every frame of the other clips
    turns: np.ndarray  # of the close pairs
    is_lopsided: np.ndarray  # of those further apart, which would be resolved in one frame too


def _pooled(parts: Sequence[Rows]) -> tuple[np.ndarray, np.ndarray]:
    """Sources as if they were all in one frame, and the part that each is from."""
    which = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    pooled = np.zeros(len(which), [("frame", int), ("spot", [("x", float), ("y", float), ("w", float)])])
    for axis in "xyw":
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


def _has_change(fit: FittedClip, sigma_px: float) -> bool:
    """Whether anything of a spot's size comes or goes in the frames, whatever was fitted."""
    counts = np.nan_to_num(fit.counts.apply(fit.clip.frames)) / np.cumprod(fit.factors)[:, None, None]
    mean = counts.mean(axis=0)
    scores = blur((counts - mean) / np.sqrt(np.maximum(mean, 1.0)), sigma_px) * 2 * math.sqrt(math.pi) * sigma_px
    return bool(np.max(scores[:, 2:-2, 2:-2]) > _CHANGE)


def _meetings(regions: list[list[tuple[np.ndarray, int]]], sigma_px: float) -> _Meetings:
    """Pairs from different clips of one region, which are given by their sources and lengths.

    Molecules of different times never merge and never come of one spot, however the close pairs were fitted.
    """
    step = sum(len(rows) for clips in regions for rows, _ in clips) // _MOST_POOLED + 1
    chances, found = 0.0, []
    for clips in regions:
        (pooled, clip), lengths = _pooled([rows[::step] for rows, _ in clips]), np.array([n for _, n in clips])
        pairs, distances = close_pairs(pooled, _BESIDE * sigma_px)
        apart, is_near = clip[pairs[0]] != clip[pairs[1]], distances < _MEETING[1] * sigma_px
        turns = doubled_directions(pooled, pairs[:, apart & is_near & (distances > _MEETING[0] * sigma_px)])
        found.append((turns, _is_lopsided(pooled, pairs[:, apart & ~is_near])))
        chances += (lengths.sum() - lengths)[clip].sum() / step
    turns, is_lopsided = map(np.concatenate, zip(*found, strict=True))
    return _Meetings(chances, turns, is_lopsided)


def _crowding_over_time(met: _Meetings) -> Crowding:
    area = math.pi * (_MEETING[1] ** 2 - _MEETING[0] ** 2)
    return Crowding((2 * len(met.turns) + 1) / (met.chances * area), alignment_of(met.turns))


def _is_lopsided(rows: Rows, pairs: np.ndarray) -> np.ndarray:
    weights = rows["spot"]["w"][pairs]
    return weights.min(axis=0) < _FAINT * weights.max(axis=0)


def _beyond_chance(found: float, by_chance: float, sources: int, repeats: float) -> float:
    return (found - by_chance - 2 * math.sqrt((by_chance + 1) * repeats)) / max(sources, 1)


def _extra_pairs(rows: Rows, met: _Meetings, sigma_px: float, repeats: float) -> tuple[float, float]:
    """Per source and beyond chance: pairs of a faint source and a bright one, and pairs of alike ones."""
    pairs, distances = close_pairs(rows, _BESIDE * sigma_px)
    found = _is_lopsided(rows, pairs[:, distances >= _MEETING[1] * sigma_px])
    satellites, partners = (
        _beyond_chance(float(these.sum()), float(those.sum()) * len(rows) / met.chances, len(rows), repeats)
        for these, those in ((found, met.is_lopsided), (~found, ~met.is_lopsided))
    )
    return satellites, partners


def _lasting(steady: list[Rows], sigma_px: float) -> int:
    """How many of the steady sources in one region's clips are in all those clips."""
    step = sum(map(len, steady)) // _MOST_POOLED + 1
    return step * int(_is_always_there(*_pooled([rows[::step] for rows in steady]), len(steady), sigma_px).sum())


def take_census(fits: list[FittedClip], sigma_px: float) -> Census:
    masks = [_is_steady(fit, sigma_px) for fit in fits]
    blinking = [take_rows(fit.rows, ~mask) for fit, mask in zip(fits, masks, strict=True)]
    steady = [take_rows(fit.rows, mask) for fit, mask in zip(fits, masks, strict=True)]
    by_region = defaultdict(list)
    for i, fit in enumerate(fits):
        by_region[str(fit.clip.region)].append(i)
    total = max(sum(len(fit.rows) for fit in fits), 1)
    steady_share = sum(map(len, steady)) / total
    everyone = numbered_through(fits, blinking if steady_share < 0.5 else [fit.rows for fit in fits])
    rows, extra = without_satellites(everyone, sigma_px), (0.0, 0.0)
    staying = len(np.unique(next_frame_pairs(rows, 2 * sigma_px)[0])) / max(len(rows), 1)
    repeats = 1 / max(1 - staying, 1 / CLIP_FRAMES)
    regions = [[(blinking[i], len(fits[i].models)) for i in clips] for clips in by_region.values()]
    within = crowding = crowding_within_frames(rows, sigma_px)
    met = _meetings(regions, sigma_px)
    if met.chances > _LONG_CLIP * FEW and steady_share < 0.5:
        crowding, extra = _crowding_over_time(met), _extra_pairs(everyone, met, sigma_px, repeats)
    lasting = sum(_lasting([steady[i] for i in clips], sigma_px) for clips in by_region.values())
    is_still = min(len(fit.models) for fit in fits) >= _LONG_CLIP and (
        lasting > 0.9 * total or (len(everyone) < 10 * FEW and not any(_has_change(fit, sigma_px) for fit in fits))
    )
    return Census(rows, crowding, is_still, *extra, repeats, within.density)


NOBODY = Census(join_rows([]), Crowding(0.0, 0.0))
