"""Pair two sets of beads with no first guess.

A triangle of neighbouring beads keeps its shape under any shift, turn, mirror and magnification. So two triangles of
one shape suggest a map, and the right one also brings the beads around them onto partners.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import spatial

NEIGHBOURS = 6  # of each bead, that form triangles with it
WITNESSES = 16  # beads around a triangle on which its map is tried
MOST_TRIED, MOST_GROWN = 20_000, 40
MAGNIFICATION_LIMIT = 2.5
REACH = 0.25  # of the usual distance between neighbours: further apart, two beads are no pair
FINEST = 1e-3  # of the reach. Nearer than that is no better evidence.


class Pairing(NamedTuple):
    """Indices of the pairs, and the logarithm of how much likelier their nearness is than by chance."""

    fixed: np.ndarray
    moving: np.ndarray
    evidence: float


def reach_of(fixed: np.ndarray) -> float:
    return REACH * float(np.median(spatial.KDTree(fixed).query(fixed, k=[2])[0]))


def mutual_nearest(fixed: np.ndarray, mapped: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    distance, partner = spatial.KDTree(fixed).query(mapped, distance_upper_bound=reach)
    near = np.flatnonzero(np.isfinite(distance))
    mutual = near[spatial.KDTree(mapped).query(fixed[partner[near]])[1] == near]
    return partner[mutual], mutual


def candidate_pairings(fixed: np.ndarray, moving: np.ndarray) -> list[Pairing]:
    """The pairings that different maps give, the best first. Both sets are (n, 2)."""
    reach = reach_of(fixed)
    found: list[Pairing] = []
    known: set[tuple[int, int]] = set()
    for corners_fixed, corners_moving in _best_triangles(fixed, moving, reach):
        if len(found) == MOST_GROWN:
            break
        if not known.issuperset(zip(corners_fixed, corners_moving, strict=True)):
            found.append(_grow(fixed, moving, corners_fixed, corners_moving, reach))
            known.update(zip(found[-1].fixed, found[-1].moving, strict=True))
    return sorted(found, key=lambda pairing: -pairing.evidence)


def _triangles(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Corners in the order of the opposite sides' lengths, and the two shorter sides as shares of the longest."""
    near = spatial.KDTree(points).query(points, k=min(NEIGHBOURS + 1, len(points)))[1]
    corners = np.unique(np.sort(near[:, list(combinations(range(near.shape[1]), 3))].reshape(-1, 3)), axis=0)
    sides = np.linalg.norm(points[np.roll(corners, 1, axis=1)] - points[np.roll(corners, 2, axis=1)], axis=2)
    corners, sides = np.take_along_axis(corners, np.argsort(sides), axis=1), np.sort(sides)
    proper = sides[:, 0] + sides[:, 1] > 1.02 * sides[:, 2]  # a flat one cannot tell a mirror
    return corners[proper], sides[proper, :2] / sides[proper, 2:]


def _best_triangles(fixed: np.ndarray, moving: np.ndarray, reach: float) -> np.ndarray:
    """(n, 2, 3): the corners in both sets of triangles alike in shape, by how well the beads around them agree."""
    (corners_fixed, shapes_fixed), (corners_moving, shapes_moving) = _triangles(fixed), _triangles(moving)
    if not (len(corners_fixed) and len(corners_moving)):
        return np.zeros((0, 2, 3), int)
    k = int(np.clip(MOST_TRIED // len(corners_moving), 4, 16))
    unlike, like = spatial.KDTree(shapes_fixed).query(shapes_moving, k=k, distance_upper_bound=0.05)
    tried = np.argsort(unlike, axis=None)[: min(MOST_TRIED, np.isfinite(unlike).sum())]
    pairs = np.stack([corners_fixed[like.ravel()[tried]], corners_moving[tried // k]], axis=1)

    # As complex numbers, a map is w = a·z + b, with z conjugated for a mirror.
    w, z = fixed[pairs[:, 0]] @ [1, 1j], moving[pairs[:, 1]] @ [1, 1j]
    around = spatial.KDTree(moving).query(moving[pairs[:, 1]].mean(axis=1), k=min(WITNESSES, len(moving)))[1]
    points = np.hstack([z, moving[around] @ [1, 1j]]) - z.mean(axis=1, keepdims=True)
    points = np.where((_turn(w) * _turn(z) < 0)[:, None], points.conj(), points)
    a = (w * points[:, :3].conj()).sum(axis=1) / (np.abs(points[:, :3]) ** 2).sum(axis=1)
    mapped = a[:, None] * points[:, 3:] + w.mean(axis=1, keepdims=True)
    distance = spatial.KDTree(fixed).query(np.stack([mapped.real, mapped.imag], axis=-1))[0]
    score = -np.log(np.clip(distance / reach, 10 * FINEST, 1)).sum(axis=1)
    plausible = np.flatnonzero(np.abs(np.log(np.abs(a))) < np.log(MAGNIFICATION_LIMIT))
    return pairs[plausible[np.argsort(-score[plausible], kind="stable")]]


def _turn(corners: np.ndarray) -> np.ndarray:
    return ((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag


def _grow(fixed: np.ndarray, moving: np.ndarray, in_fixed: np.ndarray, in_moving: np.ndarray, reach: float) -> Pairing:
    """Fit an affine map to the pairs so far, and pair again in a widening circle around the first triangle."""
    terms = np.column_stack([np.ones(len(moving)), moving - moving[in_moving].mean(axis=0)])
    by_distance = np.argsort(np.hypot(terms[:, 1], terms[:, 2]))
    weights = np.ones((3, 1))
    for count in [*np.geomspace(min(WITNESSES, len(moving)), len(moving), 4).astype(int), len(moving)]:
        mapped = terms @ np.linalg.lstsq(weights * terms[in_moving], weights * fixed[in_fixed])[0]
        in_fixed, near = mutual_nearest(fixed, mapped[by_distance[:count]], reach)
        in_moving = by_distance[near]
        if len(near) < 4:
            return Pairing(in_fixed, in_moving, 0.0)
        distance = np.linalg.norm(fixed[in_fixed] - mapped[in_moving], axis=1)
        weights = 1 / np.hypot(distance, 2 * np.median(distance) + FINEST * reach)[:, None]  # chance pairs lie further
    return Pairing(in_fixed, in_moving, _evidence(fixed, in_fixed, distance, len(moving)))


def _evidence(fixed: np.ndarray, in_fixed: np.ndarray, distance: np.ndarray, n_moving: int) -> float:
    """−log of the chance that so many beads come this near to a partner, not counting the three that any map fits."""
    # By the local density, so that a cluster laid on a cluster proves nothing.
    k = min(4, len(fixed) - 1)
    spacing = spatial.KDTree(fixed).query(fixed[in_fixed], k=[k + 1])[0][:, 0]
    chance = np.sort(np.clip(k * (distance / np.maximum(spacing, 1e-9)) ** 2, (REACH * FINEST) ** 2, 1))[3:]
    count = np.arange(1, len(chance) + 1)
    log_ways = np.cumsum(np.log((n_moving - 2 - count) / count))  # to choose them
    return float(np.max(-log_ways - count * np.log(chance)))
