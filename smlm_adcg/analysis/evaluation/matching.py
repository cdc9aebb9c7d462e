"""One-to-one matching of found and true positions within each frame.

Points are rows of (frame, x, y) or (frame, x, y, z), with lengths in nm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree


class Pairs(NamedTuple):
    found: np.ndarray  # row numbers
    truth: np.ndarray
    lateral_nm: np.ndarray
    distance_nm: np.ndarray  # in 3D where the points have z

    def take(self, chosen: np.ndarray) -> Pairs:
        return Pairs(*(values[chosen] for values in self))


def frame_tree(points: np.ndarray, reach_nm: float) -> cKDTree:
    """A tree over x and y in which different frames lie farther apart than `reach_nm`."""
    return cKDTree(points[:, :3] * [2 * reach_nm, 1, 1], balanced_tree=False)


def candidates(found: np.ndarray, truth: np.ndarray, radius_nm: float, axial_nm: float = np.inf) -> Pairs:
    """Every pair in one frame that lies within both tolerances, the closest first."""
    near = frame_tree(found, radius_nm).sparse_distance_matrix(
        frame_tree(truth, radius_nm), radius_nm, output_type="ndarray"
    )
    pairs = Pairs(near["i"], near["j"], near["v"], near["v"])
    if found.shape[1] > 3:
        dz_nm = found[pairs.found, 3] - truth[pairs.truth, 3]
        pairs = pairs._replace(distance_nm=np.hypot(pairs.lateral_nm, dz_nm)).take(np.abs(dz_nm) <= axial_nm)
    return pairs.take(np.lexsort((pairs.truth, pairs.found, pairs.distance_nm)))


def closest_first(pairs: Pairs) -> Pairs:
    """The challenge's rule: take the closest pair, strike out both its points, and repeat.

    A pair that is the first of both its points is taken by that rule whatever else happens,
    so each round takes all such pairs at once.
    """
    taken = np.zeros(len(pairs.found), bool)
    waiting = np.arange(len(pairs.found))
    while len(waiting):
        found, truth = pairs.found[waiting], pairs.truth[waiting]
        mutual = _is_first(found) & _is_first(truth)
        taken[waiting[mutual]] = True
        waiting = waiting[~np.isin(found, found[mutual]) & ~np.isin(truth, truth[mutual])]
    return pairs.take(taken)


def optimal(pairs: Pairs) -> Pairs:
    """As many pairs as possible, and among such matchings the one of least squared distance."""
    if not len(pairs.found):
        return pairs
    first_truth = pairs.found.max() + 1
    size = first_truth + pairs.truth.max() + 1
    graph = coo_array((np.ones(len(pairs.found)), (pairs.found, first_truth + pairs.truth)), shape=(size, size))
    cluster = connected_components(graph, directed=False)[1][pairs.found]
    # Where a cluster has only one point on either side, its closest pair is the answer.
    is_star = (np.bincount(cluster, _is_first(pairs.found)) == 1) | (np.bincount(cluster, _is_first(pairs.truth)) == 1)
    taken = is_star[cluster] & _is_first(cluster)
    contested = np.flatnonzero(~is_star[cluster])
    if len(contested):
        contested = contested[np.argsort(cluster[contested], kind="stable")]
        for members in np.split(contested, np.flatnonzero(np.diff(cluster[contested])) + 1):
            taken[members[_assign(pairs.take(members))]] = True
    return pairs.take(taken)


def _assign(pairs: Pairs) -> np.ndarray:
    """Which pairs of one cluster the optimal assignment takes."""
    rows, columns = (np.unique(side, return_inverse=True)[1] for side in (pairs.found, pairs.truth))
    squares = pairs.distance_nm**2
    # A missing pair costs more than all real ones together, so the number of pairs comes first.
    cost = np.full((rows.max() + 1, columns.max() + 1), squares.sum() + 1)
    cost[rows, columns] = squares
    chosen = np.zeros(cost.shape, bool)
    chosen[linear_sum_assignment(cost)] = True
    return chosen[rows, columns]


def _is_first(values: np.ndarray) -> np.ndarray:
    first = np.zeros(len(values), bool)
    first[np.unique(values, return_index=True)[1]] = True
    return first


MATCHERS = {"closest": closest_first, "optimal": optimal}
