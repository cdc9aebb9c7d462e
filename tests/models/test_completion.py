import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solver_helpers import central_differences, low_rank_entries

from smlm_adcg import InputError
from smlm_adcg.models.completion import CompletedMatrix, CompletionSettings, Ratings, complete
from smlm_adcg.models.completion import pattern as pattern_module
from smlm_adcg.models.completion.atoms import RankOneMatrices
from smlm_adcg.models.completion.biases import fit_biases
from smlm_adcg.models.completion.pattern import sorted_entries
from smlm_adcg.solver import METHODS

SMALL = Ratings.from_entries(*low_rank_entries((25, 18), 2, 0.6, 0.3))


def fit(ratings, threads=1, **options):
    return complete(ratings, settings=CompletionSettings(**options), threads=threads)


def pattern_of(ratings):
    return sorted_entries(ratings.rows, ratings.columns, ratings.values, np.ones(len(ratings), bool), ratings.shape, 1)


def dense(ratings, values):
    matrix = np.zeros(ratings.shape)
    matrix[ratings.rows, ratings.columns] = values
    return matrix


def projected_gradient(mask, target, tau, scales=1.0):
    """min ½ ‖mask (scales X − target)‖² over ‖X‖* ≤ τ, with full singular value decompositions."""
    x = np.zeros(mask.shape)
    for _ in range(1500):
        u, s, vt = np.linalg.svd(x - scales * mask * (scales * x - target) / np.max(scales) ** 2, full_matrices=False)
        shift = max(0, np.max((np.cumsum(s) - tau) / np.arange(1, len(s) + 1)))
        x = u * np.maximum(s - shift, 0) @ vt
    return scales * x, np.sum(mask * (scales * x - target) ** 2) / 2


@pytest.mark.parametrize("norm", ["plain", "weighted"])
def test_the_optimum_is_that_of_projected_gradient(norm):
    mask, scales = dense(SMALL, 1), 1.0
    if norm == "weighted":
        counts = mask.sum(axis=1) + 1, mask.sum(axis=0) + 1
        scales = np.outer(*((n * n.sum() / (n @ n)) ** -0.25 for n in counts))
    expected, optimum = projected_gradient(mask, dense(SMALL, SMALL.values - SMALL.values.mean()), 60, scales)
    found = fit(SMALL, tau=60, centre="mean", norm=norm)
    low_rank = found.matrix.left @ found.matrix.right.T
    assert found.history[-1].objective == pytest.approx(optimum, rel=1e-4)
    np.testing.assert_allclose(low_rank, expected, atol=0.01)
    assert np.linalg.norm(low_rank / scales, "nuc") <= 60 * (1 + 1e-5)
    assert all(step.objective - step.gap <= optimum * (1 + 1e-4) for step in found.history)


def test_adcg_is_ahead_of_gf_and_gf_of_cgm_and_none_rises():
    ends = {}
    for method in METHODS:
        objectives = [step.objective for step in fit(SMALL, tau=70, centre="mean", method=method, iterations=6).history]
        assert (np.diff(objectives) < 0).all()
        ends[method] = objectives[-1]
    assert ends["adcg"] < ends["gf"] < ends["cgm"]


def test_the_next_atom_is_the_top_singular_pair():
    pattern, values = pattern_of(SMALL)
    model = RankOneMatrices(pattern)
    model.expect_gap(0)
    slope = model.psi(model.best_source(values - 3)) @ (values - 3)
    assert slope == pytest.approx(-np.linalg.norm(dense(SMALL, SMALL.values - 3), 2), rel=1e-5)


def test_the_gradient_and_the_line_terms_match_dense_algebra():
    pattern, values = pattern_of(SMALL)
    factors, direction = np.random.default_rng(0).normal(size=(2, 43, 3))

    def loss(flat):
        left, right = np.split(flat.reshape(43, 3), [25])
        return np.sum(((left @ right.T)[SMALL.rows, SMALL.columns] - SMALL.values) ** 2) / 2

    expected = central_differences(loss, factors.ravel())
    np.testing.assert_allclose(pattern.gradient(values, factors).ravel(), expected, atol=1e-3)
    powers = np.array([1, 0.7, 0.7**2, 0])
    along = powers @ pattern.line_gram(values, factors, direction) @ powers / 2
    assert along == pytest.approx(loss(factors + 0.7 * direction), rel=1e-5)


@pytest.mark.parametrize("rank", [1, 8, 9, 16, 17, 24, 25])
def test_the_kernels_are_right_whether_or_not_a_vector_overhangs_a_row(rank):
    pattern, values = pattern_of(SMALL)
    factors, weights = np.random.default_rng(rank).normal(size=(43, rank)), np.ones(rank)
    left, right = np.split(factors, [25])
    atoms = left[SMALL.rows] * right[SMALL.columns]
    residual = atoms.sum(axis=1) - SMALL.values
    by_entry = dense(SMALL, residual)
    pairs = [
        (np.sort(pattern.predict(factors)), np.sort(atoms.sum(axis=1))),
        (pattern.gradient(values, factors), np.vstack([by_entry @ right, by_entry.T @ left])),
        (
            pattern.line_gram(values, factors, factors)[0, :3],
            residual @ np.c_[residual, atoms.sum(1)[:, None] * [2, 1]],
        ),
        *zip(pattern.atom_gram(values, factors, weights), (atoms.T @ atoms, residual @ atoms), strict=True),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)


def test_the_biases_are_a_ridge_regression_with_the_true_variance_ratio():
    ratings = Ratings.from_entries(*low_rank_entries((150, 120), 0, 0.2, noise=2))
    biases = fit_biases(*pattern_of(ratings))
    np.testing.assert_allclose(biases.ridges, 4, rtol=0.3)
    design = np.hstack([np.eye(150)[ratings.rows], np.eye(120)[ratings.columns], np.ones((len(ratings), 1))])
    penalty = np.diag(np.repeat([*biases.ridges, 0], [150, 120, 1]))
    expected = np.linalg.solve(design.T @ design + penalty, design.T @ ratings.values)
    np.testing.assert_allclose([*biases.values, biases.level], expected, atol=1e-4)


def test_validation_finds_a_model_near_the_noise():
    ratings = Ratings.from_entries(*low_rank_entries((90, 70), 3, 0.6, 0.3))
    held_out = np.arange(len(ratings)) < 600
    found = complete(ratings.select(~held_out))
    assert found.trials[0].tau < found.tau < found.trials[-1].tau
    assert found.matrix.rmse(ratings.select(held_out)) < 0.39
    again = fit(ratings.select(~held_out), tau=found.tau, iterations=len(found.history) - 1)
    np.testing.assert_array_equal(again.matrix.left, found.matrix.left)


def test_threads_and_blocks_do_not_change_the_result(monkeypatch):
    whole = fit(SMALL, tau=30, iterations=3).matrix.predict_entries(SMALL)
    monkeypatch.setattr(pattern_module, "_MIN_BLOCK_ENTRIES", 40)
    monkeypatch.setattr(pattern_module, "_CHUNK_ENTRIES", 7)
    one, three = (fit(SMALL, threads, tau=30, iterations=3).matrix.predict_entries(SMALL) for threads in (1, 3))
    np.testing.assert_array_equal(one, three)
    np.testing.assert_allclose(one, whole, atol=1e-3)


@pytest.mark.parametrize(("offset", "size"), [(1e9, 1), (0, 1e-25), (0, 1e25)])
def test_offset_and_scale_do_not_matter(offset, size):
    plain = fit(SMALL, tau=30, iterations=3).matrix.predict_entries(SMALL)
    odd = Ratings.from_entries(SMALL.rows, SMALL.columns, offset + size * SMALL.values)
    found = fit(odd, tau=30 * size, iterations=3).matrix.predict_entries(odd)
    np.testing.assert_allclose((found - offset) / size, plain, atol=1e-3)


@settings(max_examples=40)
@given(
    entries=st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(1, 3)), min_size=1, max_size=12),
    method=st.sampled_from(METHODS),
    centre=st.sampled_from(["biases", "mean"]),
    tau=st.sampled_from([1e-3, 1.0, 1e6]),
)
def test_tiny_and_degenerate_matrices_fit_no_worse_than_their_mean(entries, method, centre, tau):
    ratings = Ratings.from_entries(*np.transpose(entries))
    with np.errstate(invalid="raise", divide="raise", over="raise"):
        found = fit(ratings, tau=tau, method=method, centre=centre, iterations=8)
    assert found.matrix.rmse(ratings) <= ratings.values.std() + 1e-6


def test_too_few_entries_to_validate_ask_for_tau():
    with pytest.raises(InputError, match="--tau"):
        complete(SMALL.select(np.arange(20)))


def test_new_ids_get_the_biases_and_predictions_are_clipped():
    ids, ones = np.array(["a", "7"]), np.array([[1.0], [9.0]])
    matrix = CompletedMatrix(ids, ids, 3.0, np.array([0.5, -1]), np.array([0.25, 0]), ones, ones, (1.0, 5.0))
    predicted = matrix.predict(["a", "a", "new", "new", 7, "7.0"], ["a", "new", "a", "new", "7", "new"])
    assert predicted.tolist() == [4.75, 3.5, 3.25, 3, 5, 2]


@pytest.mark.parametrize("name", ["model.npz", "model.json"])
@pytest.mark.parametrize("iterations", [0, 2])
def test_a_saved_model_predicts_the_same(tmp_path, name, iterations):
    matrix = fit(SMALL, tau=30, iterations=iterations).matrix
    matrix.save(tmp_path / name)
    np.testing.assert_allclose(
        CompletedMatrix.load(tmp_path / name).predict_entries(SMALL), matrix.predict_entries(SMALL)
    )
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged"):
        CompletedMatrix.load(tmp_path / name)
