from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smlm_adcg.analysis.evaluation.matching import candidates, closest_first, optimal


def random_points(rng, count, n_frames, dimensions):
    # Whole numbers, so that ties and pairs exactly at the radius are common.
    return np.column_stack([rng.integers(1, n_frames + 1, count), rng.integers(0, 12, (count, dimensions))]).astype(
        float
    )


def allowed_pairs(found, truth, radius, axial):
    return {
        (i, j): np.linalg.norm(a - b)
        for i, a in enumerate(found)
        for j, b in enumerate(truth)
        if a[0] == b[0] and np.linalg.norm((a - b)[1:3]) <= radius and np.all(np.abs(a - b)[3:] <= axial)
    }


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.integers(0, 30), st.integers(0, 30), st.sampled_from([2, 3]))
def test_closest_first_equals_taking_one_pair_at_a_time(seed, n_found, n_true, dimensions):
    rng = np.random.default_rng(seed)
    found, truth = random_points(rng, n_found, 2, dimensions), random_points(rng, n_true, 2, dimensions)
    if dimensions == 3:
        found[:, 3] += rng.random(n_found)  # √(a² + b² + c²) has no exact ties to break
    left, expected = allowed_pairs(found, truth, 5, 4), set()
    while left:
        i, j = min(left, key=left.get)
        expected.add((i, j))
        left = {pair: distance for pair, distance in left.items() if pair[0] != i and pair[1] != j}
    pairs = closest_first(candidates(found, truth, 5, 4))
    assert set(zip(pairs.found, pairs.truth, strict=True)) == expected


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(0, 6), st.sampled_from([2, 3]))
def test_optimal_equals_the_best_of_all_assignments(seed, n_found, dimensions):
    rng = np.random.default_rng(seed)
    found, truth = random_points(rng, n_found, 1, dimensions), random_points(rng, 6, 1, dimensions)
    allowed = allowed_pairs(found, truth, 4, 6)
    options = (
        [allowed[pair] ** 2 for pair in enumerate(partners) if pair in allowed]
        for partners in permutations(range(6), n_found)
    )
    best = min(options, key=lambda squares: (-len(squares), sum(squares)))
    pairs = optimal(candidates(found, truth, 4, 6))
    assert len(set(pairs.found)) == len(set(pairs.truth)) == len(pairs.found) == len(best)
    assert np.sum(pairs.distance_nm**2) == pytest.approx(sum(best))
