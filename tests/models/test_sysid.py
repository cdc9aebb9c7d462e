import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.signal import chirp, dlsim, lfilter
from solver_helpers import central_differences, two_state_record

from smlm_adcg import InputError
from smlm_adcg.models.settings import silent
from smlm_adcg.models.sysid import LinearSystem, SysidSettings, identify, score
from smlm_adcg.models.sysid.disturbance import Disturbance, _smooth, autoregression, final_level
from smlm_adcg.models.sysid.loss import OutputError
from smlm_adcg.models.sysid.selection import Fit, Search, worth_of_sources
from smlm_adcg.models.sysid.sources import TwoStateSystems
from smlm_adcg.solver import Measure

U = np.random.default_rng(0).normal(size=60)
MODEL = TwoStateSystems(U, n_lags=10)
thetas = st.tuples(*(st.floats(low, high) for low, high in MODEL.bounds)).map(np.array)
FIXED = SysidSettings(tau=100, iterations=1)
SEARCH = Search(1000, "adcg", True, silent)


@given(thetas)
def test_a_source_is_the_papers_system(theta):
    r, alpha = theta[:2]
    a = r * np.array([[np.cos(alpha), -np.sin(alpha)], [np.sin(alpha), np.cos(alpha)]])
    system = (a, theta[4:, None], [[1, 0]], [[0]], 1)
    expected = (1 - r**2) * np.append(dlsim(system, U, x0=theta[2:4])[1], dlsim(system, np.eye(11)[0])[1][1:])
    np.testing.assert_allclose(MODEL.psi(theta), expected, atol=1e-12)
    np.testing.assert_allclose(MODEL.forward(Measure([theta, theta], [2, 1])), 3 * expected, atol=1e-12)
    np.testing.assert_allclose(MODEL.jacobian(theta), central_differences(MODEL.psi, theta), atol=1e-5)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_next_source_is_as_good_as_a_local_search_from_many_starts(seed):
    rng = np.random.default_rng(seed)
    gradient = np.append(rng.normal(size=len(U)), rng.normal(0, 10, 10))
    tries = rng.uniform(*np.transpose(MODEL.bounds), size=(2000, 6))
    searched = MODEL.polish(tries[np.argmin(MODEL.atoms(tries) @ gradient)], gradient)
    assert MODEL.psi(MODEL.best_source(gradient)) @ gradient <= 0.99 * MODEL.psi(searched) @ gradient < 0


@pytest.mark.parametrize("recursion", [[1], [1, -0.6], [1, -1.2, 0.7], [1, -0.5, 0.4, -0.2]])
def test_the_loss_is_generalised_least_squares_with_a_ridge(recursion):
    u, y, output, impulse = np.random.default_rng(1).normal(size=(4, 12))
    response = lfilter([1], recursion, np.eye(1, 500)[0])
    covariances = np.correlate(response, response, "full")[499:511]
    disturbance = Disturbance(covariances[0] ** 0.5, tuple(covariances[1 : len(recursion)] / covariances[0]))
    loss, prediction = OutputError(u, y, disturbance, True, True, True), np.append(output, impulse)
    precision, free = np.linalg.inv(toeplitz(covariances)), np.array([np.ones(12), u])
    terms = np.linalg.solve(free @ precision @ free.T, free @ precision @ (y - output))
    residual, ridge = y - output - terms @ free, np.arange(1, 13) @ impulse**2 * (u @ u) / (y @ y) / 100
    np.testing.assert_allclose(loss.free_terms(prediction), terms)
    assert loss.value(prediction) == pytest.approx((residual @ precision @ residual + ridge) / 2)
    np.testing.assert_allclose(loss.gradient(prediction), central_differences(loss.value, prediction), atol=1e-7)
    direction = prediction[::-1]
    change = loss.gradient(prediction + direction) - loss.gradient(prediction)
    assert loss.curvature(prediction, direction[None])[0, 0] == pytest.approx(direction @ change)


@given(st.integers(0, 50), st.integers(1, 10))
def test_the_loss_is_blind_to_the_hidden_samples(start, length):
    hidden = range(start, start + length)
    loss = OutputError(U, U[::-1], Disturbance(1.0, (0.5, 0.1)), True, True, False, hidden)
    assert np.flatnonzero(loss.gradient(np.zeros(60)) == 0).tolist() == list(hidden)


def test_the_drift_smoother_matches_dense_kriging():
    n, residual = 30, np.random.default_rng(2).normal(size=30).cumsum()

    def dense(correlation, wandering):
        walk = wandering / n * np.minimum.outer(np.arange(n), np.arange(n))
        precision = np.linalg.inv(toeplitz(correlation ** np.arange(n)) + walk)
        start = (precision @ residual).sum() / precision.sum()
        rest = residual - start
        deviance = (n - 1) * np.log(rest @ precision @ rest) - np.linalg.slogdet(precision)[1] + np.log(precision.sum())
        return start + walk[-1] @ precision @ rest, -deviance / 2

    for pair in [(0.0, 0.1), (0.8, 20.0)]:
        np.testing.assert_allclose(_smooth(residual, *pair), dense(*pair))


def test_the_level_follows_a_drift_and_is_the_mean_without_one():
    noise = np.random.default_rng(3).normal(5, 0.1, 300)
    assert final_level(noise) == pytest.approx(noise.mean(), abs=0.01)
    assert final_level(noise + np.linspace(0, 1, 300)) == pytest.approx(6, abs=0.1)


def test_the_order_and_the_poles_are_found_from_training_samples():
    poles = [0.9 * np.exp(0.4j), 0.8 * np.exp(1.9j)]
    u, y = two_state_record(poles, 500, noise=0.02)
    fit = identify(u[:250], y[:250])
    assert fit.n_sources == 2
    eigenvalues = np.linalg.eigvals(fit.system.A)
    assert all(np.abs(eigenvalues - pole).min() < 0.005 for pole in poles)
    assert score(fit.system.simulate(u)[250:], y[250:]) > 98


@pytest.mark.parametrize(("offset", "size"), [(0, 1e-12), (1e6, 1), (-3e15, 1e12)])
def test_offset_and_scale_do_not_matter(offset, size):
    u, y = two_state_record([0.9 * np.exp(0.4j)], 200, noise=0.05)
    plain = identify(u[:100], y[:100], settings=FIXED).system.simulate(u)
    odd_u = 40 + u / 1000
    odd = identify(odd_u[:100], offset + size * y[:100], settings=FIXED).system.simulate(odd_u)
    np.testing.assert_allclose((odd - offset) / size, plain, atol=1e-4)


def test_a_correlated_disturbance_is_whitened():
    u, y = two_state_record([0.9 * np.exp(0.4j)], 300, noise=0)
    coloured = lfilter([0.1], [1, -0.8], np.random.default_rng(5).normal(size=300))
    assert identify(u, y + coloured, settings=FIXED).noise_correlation == pytest.approx(0.8, abs=0.1)


def test_the_order_of_a_disturbance_is_found():
    white = np.random.default_rng(6).normal(size=2000)
    assert not len(autoregression(white, 12).correlations)
    found = autoregression(lfilter([1], [1, -0.5, 0.4], white), 12).correlations
    np.testing.assert_allclose(found, [0.5 / 1.4, 0.5**2 / 1.4 - 0.4], atol=0.05)


def test_a_source_that_another_can_stand_in_for_is_worth_nothing_and_dropped():
    twin, other = [0.8, 1.0, 0.2, -0.1, 1.0, 0.5], [0.7, 2.5, 0.0, 0.3, -0.4, 0.2]
    measure = Measure(np.array([twin, other, twin]), np.array([3, 0.5, 2]))
    y = MODEL.forward(measure)[: len(U)] + np.random.default_rng(7).normal(0, 1e-3, len(U))
    fit = Fit(measure, OutputError(U, y, Disturbance(1e-3), False, False, False))
    worth = worth_of_sources(fit)
    assert max(worth[0], worth[2]) < 1e-6 * worth[1]
    np.testing.assert_allclose(np.sort(SEARCH.simplified(fit).measure.parameters[:, 1]), [1, 2.5], atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_disturbance_that_rings_with_the_system_gets_no_source(seed):
    u, unmeasured = np.random.default_rng(seed).normal(size=(2, 300))
    y = lfilter([0, 1], [1, -0.98 * np.exp(0.8j)], u + 0.1 * unmeasured).real
    assert identify(u, y).n_sources == 1


@pytest.mark.parametrize("seed", range(3))
def test_the_shortest_record_is_not_interpolated(seed):
    u, noise = np.random.default_rng(seed).normal(size=(2, 20))
    assert identify(u, lfilter([0, 1], [1, -0.9 * np.exp(0.5j)], u).real + 0.1 * noise).n_sources in (1, 2)


def test_a_step_response_needs_no_centring():
    u, y = np.ones(60), 2 * (1 - 0.9 ** np.arange(60))
    with pytest.raises(InputError, match="--centre none"):
        identify(u, y)
    system = identify(u[:40], y[:40], settings=SysidSettings(centre="none")).system
    np.testing.assert_allclose(system.simulate(u), y, atol=0.01)


def test_an_unrelated_input_gets_no_source_and_two_warnings():
    u, y = np.random.default_rng(4).normal(size=(2, 200))
    fit = identify(u, y)
    assert (fit.n_sources, fit.system.D.item()) == (0, 0)
    assert "no source, so it predicts only a constant" in fit.warnings[0]
    assert "training score is only" in fit.warnings[1]


def test_a_mode_that_outlasts_the_training_samples_gets_a_warning():
    u, y = two_state_record([0.99 * np.exp(0.4j)], 300, noise=0.001)
    assert not identify(u, y, settings=SysidSettings(iterations=1)).warnings
    (warning,) = identify(u[:100], y[:100], settings=SysidSettings(iterations=1)).warnings
    assert re.search("time constant of (99|100) samples outlasts the 100 training", warning)


@settings(max_examples=4)
@given(st.floats(0.2, 3), st.sampled_from([-1e-4, 1, 1e5]))
def test_a_direct_term_is_found_in_the_records_units(direct, size):
    u, y = two_state_record([0.8 * np.exp(0.7j)], 200, noise=0.02)
    u, y = 5 * u + 30, size * (y + direct * u - 4)
    fit = identify(u[:100], y[:100])
    assert fit.n_sources == 1
    assert fit.system.D.item() == pytest.approx(size * direct / 5, rel=0.05)
    assert score(fit.system.simulate(u)[100:], y[100:]) > 97


@pytest.mark.parametrize(
    ("options", "true_direct", "has_direct"),
    [
        ({}, 0, False),
        ({"iterations": 1, "direct": True}, 0, True),
        ({"iterations": 1, "direct": False}, 1, False),
        ({"iterations": 1}, 1, True),
        ({"tau": 50}, 1, True),
        ({"tau": 50, "iterations": 1}, 1, False),
        ({"tau": 50, "iterations": 1, "direct": True}, 1, True),
        ({"iterations": 3, "method": "cgm"}, 1, True),
    ],
)
def test_when_there_is_a_direct_term(options, true_direct, has_direct):
    u, y = two_state_record([0.8 * np.exp(0.7j)], 100, noise=0.05)
    assert identify(u, y + true_direct * u, settings=SysidSettings(**options)).system.D.any() == has_direct


def test_a_plain_gain_is_a_direct_term_alone():
    fit = identify(U, 3 * U - 2)
    np.testing.assert_allclose(fit.system.simulate([0, 1]), [-2, 1])
    assert "only a multiple of the input" in fit.warnings[0]


@pytest.mark.parametrize("given", [{}, {"iterations": 1}, {"iterations": 1, "tau": 100}])
def test_a_disturbance_model_that_hides_the_misfit_is_given_up(given):
    """Without D, an autoregression of y predicts one step as well as any source. The free run needs the source."""
    u = np.random.default_rng(0).normal(size=100)
    y = lfilter([1, 0.5], [1, -0.7], u)
    system = identify(u, y, settings=SysidSettings(direct=False, **given)).system
    assert score(system.simulate(u), y - u) > 75


def test_a_slow_real_pole_does_not_become_a_slow_oscillation():
    u, noise = np.random.default_rng(8).normal(size=(2, 1800))
    y = (lfilter([0, 0.1], [1, -0.995], u) + 0.05 * noise)[1000:]
    system = identify(u[1000:1200], y[:200]).system
    assert not np.linalg.eigvals(system.A).imag.any()
    assert score(system.simulate(u[1000:])[200:], y[200:]) > 85


def test_a_chirp_that_leaves_the_training_band_wakes_no_resonance():
    u = chirp(np.arange(600), 0.002, 600, 0.2)
    y = lfilter([0, 0.2, 0.1], [1, -1.2, 0.5], u) + np.random.default_rng(9).normal(0, 0.05, 600)
    system = identify(u[:200], y[:200]).system
    assert np.abs(np.linalg.eigvals(system.A[:-1, :-1])).max() < 0.9
    assert score(system.simulate(u)[200:], y[200:]) > 50


def test_of_two_poles_that_fit_alike_the_more_damped_is_preferred():
    loss = OutputError(U, np.roll(U, 5), Disturbance(1.0), True, False, True)
    damped, ringing = (Fit(Measure([[r, 1.0, 0, 0, 0, 0]], [1.0]), loss) for r in (0.5, 0.99))
    assert damped.criterion < ringing.criterion


@pytest.mark.parametrize("name", ["model.json", "model.npz"])
@pytest.mark.parametrize(("centre", "n_states"), [("fit", 3), ("mean", 3), ("none", 2)])
@pytest.mark.parametrize(("direct", "version"), [(False, 1), (True, 2)])
def test_dlsim_reproduces_the_saved_model(tmp_path, name, centre, n_states, direct, version):
    u, y = two_state_record([0.9 * np.exp(0.4j)], 100, noise=0.05)
    given = SysidSettings(tau=50, iterations=1, centre=centre, noise="white", direct=direct)
    system = identify(u + 3, y - 7, settings=given, dt=0.08).system
    system.save(tmp_path / name)
    saved = json.loads((tmp_path / name).read_text()) if name.endswith("json") else dict(np.load(tmp_path / name))
    by_scipy = dlsim([*(saved[key] for key in "ABCD"), float(saved["dt"])], u + 3, x0=saved["x0"])[1][:, 0]
    assert (len(saved["x0"]), saved["version"]) == (n_states, version)
    np.testing.assert_allclose(by_scipy, system.simulate(u + 3), atol=1e-10)
    np.testing.assert_array_equal(LinearSystem.load(tmp_path / name).simulate(u), system.simulate(u))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "Upgrade"),
        ({"format": "x"}, "not a saved"),
        ({"x0": [1, 2]}, "damaged"),
        ({"A": None}, "damaged"),
        ({"version": 2, "D": [1, 2]}, "damaged"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(tmp_path, change, message):
    path = tmp_path / "model.json"
    LinearSystem(np.eye(1), np.eye(1), np.eye(1), np.ones(1)).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        LinearSystem.load(path)


def test_only_version_1_may_leave_out_the_direct_term(tmp_path):
    path = tmp_path / "model.json"
    content = {"format": "smlm-adcg linear system", "A": [[0.5]], "B": [[1]], "C": [[1]], "x0": [0], "dt": 1}
    path.write_text(json.dumps(content | {"version": 1}))
    assert LinearSystem.load(path).simulate([1, 0, 0]).tolist() == [0, 1, 0.5]
    path.write_text(json.dumps(content | {"version": 2}))
    with pytest.raises(InputError, match="damaged"):
        LinearSystem.load(path)


def test_the_score_is_the_papers():
    assert score([1, 2, 4], [1, 2, 3]) == pytest.approx(100 * (1 - 1 / np.sqrt(2)))
    assert score([1, 2], [3, 3]) is None
