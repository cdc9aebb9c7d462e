"""Records that no linear model fits."""

import numpy as np
import pytest
from scipy.signal import lfilter

from smlm_adcg.models.sysid import identify, score
from smlm_adcg.models.sysid.disturbance import lasting_share


def saturating_record(seed):
    """Steps into a lag of ten samples. Also returned is its output before the saturation."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.normal(size=20), 25)
    linear = lfilter([0, 0.15], [1, -0.9], u)
    return u, np.tanh(linear) + rng.normal(0, 0.03, 500), linear


@pytest.mark.parametrize("seed", [14, 38])
def test_a_saturation_is_not_mimicked_by_slow_modes(seed):
    """With a long memory, barely damped modes fit these training samples, and then score -12 and -109."""
    u, y, linear = saturating_record(seed)
    fit = identify(u[:150], y[:150])
    with_true_dynamics = np.polyval(np.polyfit(linear[:150], y[:150], 1), linear)
    assert score(fit.system.simulate(u)[150:], y[150:]) > score(with_true_dynamics[150:], y[150:]) - 30


def test_a_good_training_score_does_not_hide_a_poor_held_out_one():
    u, y, _ = saturating_record(2)
    fit = identify(u[:150], y[:150])
    assert score(fit.system.simulate(u[:150]), y[:150]) > 50
    assert "score on held-out training samples is only" in fit.warnings[0]


def test_a_drift_lasts_and_a_level_that_keeps_returning_does_not():
    noise, t = np.random.default_rng(0).normal(0, 0.05, 300), np.arange(300)
    steps = noise + np.where(t // 25 % 2, 1, -1)
    assert lasting_share(steps) < 0.1
    assert lasting_share(noise + t / 300) == 1
    assert lasting_share(np.ones(20)) == 0


def test_the_misfit_of_the_last_step_is_not_kept_as_an_offset():
    """Nothing drifts here, so the residual's mean is 0. Taken for a drift, the last step's misfit would add 0.1."""
    rng = np.random.default_rng(4)
    u = np.repeat(rng.normal(size=8), 30)
    y = u + 0.3 * u**2 + rng.normal(0, 0.05, len(u))
    assert np.mean(identify(u, y).system.simulate(u) - y) == pytest.approx(0, abs=0.04)


def test_a_drifting_offset_is_followed_to_the_end_of_training():
    u, noise = np.random.default_rng(1).normal(size=(2, 400))
    y = lfilter([0, 1], [1, -0.6], u) + 0.1 * noise + np.minimum(np.arange(400) / 200, 1)
    assert np.mean((identify(u[:200], y[:200]).system.simulate(u) - y)[200:250]) == pytest.approx(0, abs=0.2)
