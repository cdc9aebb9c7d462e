"""A first trace by redundant cross-correlation (Wang et al. 2014), which also tells whether there is one to find."""

from __future__ import annotations

from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import csgraph

from ..points import Box, bounding_box
from .grid import BACKGROUND_PX, SMALLEST_SIDE, Grid
from .trace import Events, Trace, always_seen, is_outside, middles, split

FINEST_PIXEL_NM = 20.0
LARGEST_SIDE = 900  # pixels
AGREE_PX = 2.0
LEAST_SUPPORT = 3  # pairs that must agree on where a segment lies
# Of the pairs near each other in time, the share that must agree, and the share that ends the search for better.
LEAST_AGREEMENT, GOOD_AGREEMENT = 0.5, 0.8
LEAST_PER_SEGMENT = 20
# Segments, and the pixel in multiples of the finest. Fewer and coarser suit sparse tables and blurred structures.
ATTEMPTS = ((24, 1), (24, 3), (12, 1), (12, 3), (6, 1), (6, 3))
SHORT_SEGMENTS, LEAST_PER_SHORT_SEGMENT = 96, 100
LONGEST_LAG = 4  # segments
UNLIKE_SHARE, UNLIKE_ERRORS = 1 / 3, 5.0  # focal planes that overlap by half still share a half


class Coarse(NamedTuple):
    trace: Trace
    pixel_nm: float
    blind: list[tuple[float, float]]  # first and last frames of the segments that match no others


def coarse_trace(events: Events, search_nm: float) -> Coarse | None:
    """None if the parts of the movie do not agree on how they are shifted."""
    events = events._replace(position=events.position[:, :2])
    box = bounding_box(*events.position.T)
    finest_nm = max(FINEST_PIXEL_NM, max(box.width, box.height) / LARGEST_SIDE)
    best, best_score = None, LEAST_AGREEMENT
    for count, coarseness in ATTEMPTS:
        pixel_nm = finest_nm * coarseness
        too_small = coarseness > 1 and min(box.width, box.height) < 2 * SMALLEST_SIDE * pixel_nm
        if len(events.frame) < count * LEAST_PER_SEGMENT or too_small:
            continue
        found, score = _correlate_segments(events, None, count, box, pixel_nm, search_nm)
        # Fast drift smears each segment. With most of it taken out, the pictures are sharper.
        if found and np.abs(np.diff(found.trace.shift, axis=0)).max() > AGREE_PX * pixel_nm:
            again, new_score = _correlate_segments(events, found.trace, count, box, pixel_nm, search_nm)
            if new_score >= score - 0.1:
                found, score = again, new_score
        if score > best_score + 0.1 * (best is not None):
            best, best_score = found, score
        if best_score > GOOD_AGREEMENT:
            break
    return best and best._replace(trace=_follow_closely(events, best, box, search_nm))


def _corrected(
    events: Events, trace: Trace | None, box: Box, pixel_nm: float, search_nm: float
) -> tuple[np.ndarray, Grid]:
    """The positions less the drift known so far, and a grid on the part of the sample that is always in view."""
    shift = np.zeros((1, 2)) if trace is None else trace.at(events.frame)
    xy, inner = events.position - shift, always_seen(box, shift).grown(-AGREE_PX * pixel_nm)
    even_share = inner.area / max(box.area, 1)
    if inner.holds(*xy.T).mean() > max(0.25, 0.9 * even_share):
        return xy, Grid(always_seen(box, shift), pixel_nm, search_nm)
    # Much lies at the edge, so this is the outline of a few beads, not of a field of view. Leave room around them.
    return xy, Grid(bounding_box(*xy.T).grown(BACKGROUND_PX * pixel_nm), pixel_nm, search_nm)


def _correlate_segments(
    events: Events, known: Trace | None, count: int, box: Box, pixel_nm: float, search_nm: float
) -> tuple[Coarse | None, float]:
    """The trace from every pair of segments, and the share of the pairs near in time that agree with it."""
    edges = split(events.frame, count)
    n = len(edges) - 1
    if n <= LEAST_SUPPORT + 1:
        return None, 0.0
    xy, grid = _corrected(events, known, box, pixel_nm, search_nm)
    spectra = [grid.spectrum(xy[start:stop]) for start, stop in pairwise(edges)]
    shifts, heights = np.zeros((n, n, 2)), np.zeros((n, n))
    for a, b in combinations(range(n), 2):
        shifts[a, b], heights[a, b] = grid.peak(grid.correlation(spectra[a], spectra[b]))
    place, agree = _reconcile(shifts - shifts.transpose(1, 0, 2), heights + heights.T, AGREE_PX * pixel_nm)
    # Only pairs near in time must agree: the others may have drifted out of reach, or show other parts of the sample.
    near = (np.abs(np.arange(n)[:, None] - np.arange(n)) <= max(n // 4, 5)) & ~np.eye(n, dtype=bool)
    placed = _supported(agree, near)
    if placed.sum() <= LEAST_SUPPORT + 1:
        return None, 0.0
    # With no structure, the brightest spots of the segments can still be laid on each other, in full agreement.
    # That "drift" hops about the whole search range, as no stage does.
    hops = np.linalg.norm(np.diff(place[placed], 2, axis=0), axis=1)
    if np.median(hops) > 0.25 * grid.reach.min() * pixel_nm:
        return None, 0.0
    knots = middles(events.frame, edges)[placed]
    blind = [(events.frame[edges[k]], events.frame[edges[k + 1] - 1]) for k in np.flatnonzero(~placed)]
    trace = Trace(knots, place[placed] + (0 if known is None else known.at(knots)))
    return Coarse(trace, pixel_nm, blind), float((agree & placed & placed[:, None])[near].mean())


def _reconcile(shifts: np.ndarray, heights: np.ndarray, tolerance_nm: float) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's place, from shifts[a, b] ≈ place[a] − place[b] of which many may be wrong; and which agree."""
    tree = csgraph.minimum_spanning_tree(-heights)
    order, parent = csgraph.breadth_first_order(tree, int(heights.sum(axis=1).argmax()), directed=False)
    place = np.zeros((len(heights), 2))
    for a in order[1:]:
        place[a] = place[parent[a]] + shifts[a, parent[a]]
    for a in np.tile(order, 2):  # each other segment votes for a place; take the one with most votes near it
        votes = (place + shifts[a])[heights[a] > 0]
        support = (np.linalg.norm(votes[:, None] - votes, axis=2) < tolerance_nm).sum(axis=1)
        if len(votes) and support.max() > (np.linalg.norm(votes - place[a], axis=1) < tolerance_nm).sum():
            place[a] = votes[support.argmax()]
    for _ in range(3):
        agree = (heights > 0) & (np.linalg.norm(place[:, None] - place - shifts, axis=2) < tolerance_nm)
        weights = heights**2 * agree
        laplacian = np.diag(weights.sum(axis=1)) - weights
        place += np.linalg.lstsq(laplacian, (weights[..., None] * shifts).sum(axis=1) - laplacian @ place)[0]
    return place, agree


def _supported(agree: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The largest connected group of segments that each agree with enough of the others."""
    placed = np.ones(len(agree), bool)
    needed = np.maximum(LEAST_SUPPORT, 0.4 * near.sum(axis=1))
    while (weak := placed & (agree[:, placed].sum(axis=1) < needed)).any():
        placed &= ~weak
    group = csgraph.connected_components(agree & placed & placed[:, None], directed=False)[1]
    return placed & (group == np.bincount(group).argmax())


def _follow_closely(events: Events, coarse: Coarse, box: Box, search_nm: float) -> Trace:
    """Match segments, as short as will do, against all the rest: for jumps, and drift that turns within a segment."""
    events = events.select(is_outside(events.frame, coarse.blind))
    count = min(SHORT_SEGMENTS, len(events.frame) // LEAST_PER_SHORT_SEGMENT)
    while count >= 1.5 * len(coarse.trace.knots):
        if trace := _match_against_rest(events, coarse, count, box, search_nm):
            return trace
        count //= 2
    return coarse.trace


def _match_against_rest(events: Events, coarse: Coarse, count: int, box: Box, search_nm: float) -> Trace | None:
    edges = split(events.frame, count)
    xy, grid = _corrected(events, coarse.trace, box, coarse.pixel_nm, search_nm)
    spectra = [grid.spectrum(xy[start:stop]) for start, stop in pairwise(edges)]
    total = sum(spectra[1:], spectra[0])
    knots = middles(events.frame, edges)
    shift, clear = coarse.trace.at(knots), np.zeros(len(knots), bool)
    for k, spectrum in enumerate(spectra):
        correlation = grid.correlation(spectrum, total - spectrum)
        step, height = grid.peak(correlation)
        near = np.linalg.norm(step) < AGREE_PX * grid.pixel_nm
        clear[k] = height > 0 and (near or height > max(6 * correlation.std(), 1.5 * correlation[tuple(grid.reach)]))
        shift[k] += step
    if clear.mean() < 0.75 or clear.sum() <= LEAST_SUPPORT:
        return None
    knots, shift = knots[clear], shift[clear]
    # A lone segment far from both its neighbours has matched the wrong piece of the structure.
    apart = np.linalg.norm(shift - ndimage.median_filter(shift, (3, 1), mode="mirror"), axis=1)
    usual = np.quantile(np.linalg.norm(np.diff(shift, axis=0), axis=1), 0.75)
    kept = apart < 3 * usual + AGREE_PX * grid.pixel_nm
    return Trace(knots[kept], shift[kept])


def change_of_structure(events: Events, trace: Trace, pixel_nm: float) -> float | None:
    """A frame before and after which the corrected blinks show different structures, if there is one.

    Any two pictures have a best match, and all segments of the one agree on it with all of the other. But they match
    far worse than segments that are as far apart in time and on one side.
    """
    events = events._replace(position=events.position[:, :2])
    flat = Trace(trace.knots, trace.shift[:, :2], trace.jumps)
    xy, grid = _corrected(events, flat, bounding_box(*events.position.T), pixel_nm, 0.0)
    edges = split(events.frame, ATTEMPTS[0][0])
    spectra = [grid.spectrum(xy[start:stop]) for start, stop in pairwise(edges)]
    # Neighbours in time may share molecules, and the segment between two others may hold the change.
    earlier, later = np.triu_indices(len(spectra), 2)
    match = np.array([np.vdot(spectra[a], spectra[b]).real for a, b in zip(earlier, later, strict=True)])
    near = later - earlier <= LONGEST_LAG
    least_share, frame = UNLIKE_SHARE, None
    for cut in range(LONGEST_LAG, len(spectra) - LONGEST_LAG):
        within = min(match[near & (later < cut)], match[near & (earlier > cut)], key=np.mean)
        across = (earlier < cut) & (later > cut)
        # A scan that comes back to an earlier plane ties the two sides together as well.
        shared = max(abs(match[across & near].mean()), np.quantile(match[across], 0.75))
        error = np.sqrt(match[across & near].var() / np.sum(across & near) + within.var() / len(within))
        if within.mean() - shared > UNLIKE_ERRORS * error and shared < least_share * within.mean():
            least_share, frame = shared / within.mean(), float(events.frame[edges[cut] : edges[cut + 1]].mean())
    return frame
