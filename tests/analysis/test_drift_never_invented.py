"""Samples on which a drift could be made up: still ones, colours in turn, and lattices."""

import numpy as np
import pandas as pd
import pytest
from analysis_helpers import clusters, drift_left, drift_of, lines, observe, returning
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from smlm_adcg import InputError
from smlm_adcg.analysis import correct_drift
from smlm_adcg.analysis.drift.patches import shared_variance
from smlm_adcg.analysis.drift.repeats import period_nm
from smlm_adcg.analysis.drift.smoothing import Smoother
from smlm_adcg.analysis.drift.trace import Events

SIDE, FRAMES = 3000, 2000


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(5, 40), st.integers(500, 4000), st.integers(400, 1200), st.booleans())
def test_a_still_sample_is_left_as_it_is(seed, on_frames, n_frames, n_blinks, has_z):
    rng = np.random.default_rng(seed)
    points, still = clusters(rng, n_blinks, SIDE, count=40), np.zeros((n_frames, 3))
    table = observe(rng, points, still, noise=4, on_frames=on_frames, side=SIDE, z=has_z)
    corrected, found = correct_drift(table)
    pd.testing.assert_frame_equal(corrected, table)
    assert found.summary().startswith("the sample stands still")


def test_molecules_that_return_in_bunches_do_not_move_a_still_sample():
    rng = np.random.default_rng(0)
    table = returning(rng, lines(rng, 1000, SIDE), FRAMES, blinks=5, off_frames=10)
    pd.testing.assert_frame_equal(correct_drift(table)[0], table)


@pytest.mark.parametrize("size_nm", [15, 200])
def test_long_blinks_still_show_a_real_drift(size_nm):
    rng = np.random.default_rng(0)
    drift = drift_of("smooth", FRAMES, size_nm, rng)
    table = observe(rng, lines(rng, 3000, SIDE), drift, noise=4, on_frames=20, side=SIDE)
    corrected, found = correct_drift(table)
    assert drift_left(table, corrected, drift) < min(3, 2 * np.sqrt(2) * found.uncertainty)


def test_the_uncertainty_covers_a_vibration_that_cannot_be_followed():
    rng = np.random.default_rng(0)
    drift = drift_of("smooth", FRAMES, 100, rng) + rng.normal(0, 6, (FRAMES, 3))
    found = correct_drift(observe(rng, clusters(rng, 12_000, SIDE, spread=10), drift, side=SIDE))[1]
    assert found.uncertainty == pytest.approx(6, rel=0.35)


def test_an_error_that_one_patch_repeats_is_noise_and_one_that_all_share_is_not():
    rng, knots = np.random.default_rng(0), np.arange(200.0)
    bump, noise = np.exp(-0.5 * ((knots - 80) / 5) ** 2)[:, None], rng.normal(0, 0.02, (200, 64))
    smoother = Smoother(knots, np.ones(200), np.zeros(0))
    one, every = (noise + bump * shares for shares in (np.eye(64)[0], np.full(64, 1 / 64)))
    assert np.ptp(smoother(one.sum(axis=1), one)[0]) < 0.3 and np.ptp(smoother(every.sum(axis=1), every)[0]) > 0.7


def test_shared_variance_is_that_of_what_a_frame_has_in_common():
    rng = np.random.default_rng(0)
    frames = rng.integers(3000, size=30_000)
    offsets = rng.normal(0, 3, (3000, 2))[frames] + rng.normal(0, 10, (30_000, 2))
    shared, error = shared_variance(frames, rng.integers(64, size=30_000), offsets)
    assert abs(shared - 9) < 3 * error < 1.5


def two_colours(first_is_on, *, alike):
    """The second lies 40 nm to the right, which is no drift."""
    rng = np.random.default_rng(0)
    drift, points = drift_of("smooth", FRAMES, 200, rng), clusters(rng, 12_000, SIDE, count=50, spread=10)
    others = points[6000:] + np.array([40, 0, 0]) if alike else lines(rng, 12_000, SIDE)
    a, b = (observe(rng, each, drift, side=SIDE) for each in (points[:6000], others))
    a, b = a[first_is_on(a["frame"])], b[~first_is_on(b["frame"])]
    return pd.concat([a.assign(channel="a"), b.assign(channel="b")], ignore_index=True), drift


@pytest.mark.parametrize("alike", [False, True])
def test_colours_in_turn_are_not_laid_on_each_other(alike):
    table, drift = two_colours(lambda frames: frames <= 1000, alike=alike)
    corrected, found = correct_drift(table)
    assert drift_left(table, corrected, drift) < 3
    assert len(found.warnings) == 1 and "channel b follow the others', from frame 100" in found.warnings[0]


def test_an_offset_between_colours_that_alternate_is_kept():
    table, drift = two_colours(lambda frames: frames // 100 % 2 == 0, alike=True)
    corrected, found = correct_drift(table)
    assert drift_left(table, corrected, drift) < 2 and not found.warnings and not found.jumps


def test_colours_in_turn_without_a_channel_column_are_refused():
    rng = np.random.default_rng(0)
    a, b = (observe(rng, lines(rng, 10_000, SIDE, count=8), np.zeros((1000, 3)), side=SIDE) for _ in range(2))
    with pytest.raises(InputError, match=r"before about frame (9|10)\d\d is not the one after"):
        correct_drift(pd.concat([a, b.assign(frame=b["frame"] + 1000)]))


def lattice(rng, n, period, angle=0.3):
    sites = (rng.integers(-12, 12, (n, 2)) @ [1, 1j]) * period * np.exp(1j * angle)
    return np.column_stack([sites.real + 3000, sites.imag + 3000, np.zeros(n)])


def test_a_lattice_does_not_slip_and_its_jump_is_refused():
    rng = np.random.default_rng(0)
    drift = drift_of("smooth", FRAMES, 900, rng)
    table = observe(rng, lattice(rng, 12_000, 100), drift)
    corrected, found = correct_drift(table)
    assert drift_left(table, corrected, drift) < 2 and "repeats about every 10" in found.warnings[0]
    with pytest.raises(InputError, match="repeats about every"):
        correct_drift(observe(rng, lattice(rng, 12_000, 100), drift_of("jump", FRAMES, 250, rng)))


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.floats(40, 700), st.floats(0, 1.5))
def test_the_period_is_found_in_a_lattice_and_in_nothing_else(seed, period, angle):
    rng = np.random.default_rng(seed)
    samples = lattice(rng, 6000, period, angle), lines(rng, 6000), clusters(rng, 6000, spread=5)
    found = [period_nm(Events(np.arange(6000.0), rng.normal(points, 5), np.zeros(6000))) for points in samples]
    assert found == [pytest.approx(period, rel=0.06), None, None]
