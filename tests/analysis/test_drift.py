import numpy as np
import pandas as pd
import pytest
from analysis_helpers import clusters, drift_left, drift_of, in_pixels, lines, observe, uniform
from threadpoolctl import threadpool_limits

from smlm_adcg import InputError
from smlm_adcg.analysis import correct_drift
from smlm_adcg.analysis.drift.density import FLOOR, Density
from smlm_adcg.analysis.drift.smoothing import Smoother
from smlm_adcg.analysis.drift.trace import Events, Trace
from smlm_adcg.analysis.points import Box

SIDE, FRAMES = 3000, 2000


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def movie(structure=lines, shape="smooth", size_nm=200, n=4000, **options):
    rng = np.random.default_rng(1)
    drift = drift_of(shape, FRAMES, size_nm, rng)
    return observe(rng, structure(rng, n, SIDE), drift, side=SIDE, **options), drift


@pytest.mark.parametrize(
    ("structure", "shape", "size_nm", "options", "most_nm"),
    [
        (lines, "smooth", 200, {"n": 12_000}, 2),
        (lines, "none", 0, {}, 1),
        (lines, "linear", 1500, {}, 3),
        (lines, "jump", 600, {"n": 8000}, 3),
        (clusters, "settling", 400, {"bleaching": 3, "on_frames": 4}, 5),
        (clusters, "oscillating", 120, {"n": 6000}, 7),
        (clusters, "walk", 100, {}, 9),
    ],
)
def test_known_drift_is_removed(structure, shape, size_nm, options, most_nm):
    table, drift = movie(structure, shape, size_nm, **options)
    corrected, found = correct_drift(table)
    left_nm = drift_left(table, corrected, drift)
    assert left_nm < most_nm
    assert left_nm < 2 * np.sqrt(2) * found.uncertainty
    assert not found.warnings


@pytest.mark.parametrize(("shape", "size_nm"), [("smooth", 200), ("jump", 500)])
def test_z_is_corrected_too(shape, size_nm):
    def flat(rng, n, side):
        return clusters(rng, n, side) * [1, 1, 0]

    table, drift = movie(flat if shape == "smooth" else clusters, shape, size_nm, z=True)
    assert drift_left(table, correct_drift(table)[0], drift, "z") < 5


@pytest.mark.parametrize(
    "focal_range", [lambda rng, n: rng.uniform(-400, 400, n), lambda rng, n: rng.normal(0, 200, n)]
)
def test_the_focal_range_is_not_taken_for_structure_in_z(focal_range):
    table, _ = movie(clusters)
    table["z [nm]"] = focal_range(np.random.default_rng(0), len(table))
    corrected, found = correct_drift(table)
    assert "z is left as it was" in found.warnings[0]
    assert corrected["z [nm]"].equals(table["z [nm]"])


def test_rows_keep_their_order_and_the_trace_is_what_was_taken_out():
    table, _ = movie()
    table = table.sample(frac=1, random_state=0).assign(note=[f"n{k}" for k in range(len(table))])
    before = table.copy()
    corrected, found = correct_drift(table)
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(corrected[["frame", "note"]], table[["frame", "note"]])
    trace = found.trace.set_index("frame")
    assert trace.index.tolist() == list(range(table["frame"].min(), table["frame"].max() + 1))
    assert not trace.iloc[0].any()
    np.testing.assert_allclose((table[trace.columns] - corrected[trace.columns]), trace.loc[table["frame"]], atol=1e-9)


def test_a_table_in_pixels_gets_a_trace_in_pixels():
    table, drift = movie()
    found = correct_drift(in_pixels(table, 160))[1]
    error = found.trace[["x [px]", "y [px]"]].to_numpy() * 160 - drift[found.trace["frame"] - 1, :2]
    assert error.std(axis=0).max() < 3
    with pytest.raises(InputError, match="one pixel size"):
        found.apply(table)


def test_the_edge_of_the_field_does_not_hold_back_a_faint_structure():
    def faint(rng, n, side):
        return np.vstack([lines(rng, n // 6, side, count=6), uniform(rng, n, side)])

    table, drift = movie(faint, "jump", 500, n=30_000)
    assert drift_left(table, correct_drift(table)[0], drift) < 20


def test_two_beads_are_enough():
    rng = np.random.default_rng(0)
    drift, frames = drift_of("smooth", FRAMES, 200, rng), np.repeat(np.arange(FRAMES), 2)
    xy = np.tile([[500.0, 700.0], [2100.0, 1900.0]], (FRAMES, 1)) + rng.normal(drift[frames, :2], 3)
    table = pd.DataFrame({"frame": frames + 1, "x [nm]": xy[:, 0], "y [nm]": xy[:, 1]})
    assert drift_left(table, correct_drift(table)[0], drift) < 2


def test_frames_without_the_structure_are_named():
    (table, drift), (junk, _) = movie(n=8000), movie(uniform, n=8000)
    mixed = pd.concat([table[table["frame"] <= 1600], junk[junk["frame"] > 1600]])
    corrected, found = correct_drift(mixed)
    (warning,) = found.warnings
    first, last = (int(word) for word in warning.split()[1:4:2])
    assert 1500 < first < 1700
    assert last > 1990
    assert np.ptp(found.trace["x [nm]"].iloc[first + 20 :]) < 1
    good = mixed["frame"].to_numpy() <= 1500
    assert drift_left(mixed[good], corrected[good], drift) < 3


def stripes(rng, n, side):
    points = uniform(rng, n, side)
    points[:, 1] = rng.normal(points[:, 1] // 700 * 700, 10)
    return points


def lit_unevenly(rng, n, side):
    return rng.normal(side / 2, side / 4, (n, 3))


@pytest.mark.parametrize(
    ("structure", "options"),
    [
        (uniform, {"n": 600}),
        (uniform, {"n": 40_000}),
        (uniform, {"n": 600, "on_frames": 15}),
        (lit_unevenly, {"n": 20_000}),
        (stripes, {"n": 10_000}),
    ],
)
def test_no_trace_is_made_up_without_structure(structure, options):
    with pytest.raises(InputError, match="Drift cannot be measured"):
        correct_drift(movie(structure, **options)[0])


@pytest.mark.parametrize("rows", [0, 1, 100])
def test_too_few_rows_are_refused(rows):
    with pytest.raises(InputError, match=f"Too few points.*{rows} localizations"):
        correct_drift(movie()[0].iloc[:rows])


def test_too_few_frames_are_refused():
    table = movie()[0]
    with pytest.raises(InputError, match="in 3 frames"):
        correct_drift(table.assign(frame=table["frame"] % 3))


@pytest.mark.parametrize("axes", [slice(0, 2), slice(2, 3)])
def test_density_and_its_derivatives_match_the_plain_sum(axes):
    rng = np.random.default_rng(0)
    points, bins = rng.uniform(0, 30, (30, 3)), rng.uniform(0, 8, 30)
    query, step = np.array([14.0, 17.0, 12.0]), 1e-2 * np.eye(3)[axes]

    def log_density(at):
        others = points[np.abs(bins - 3) > 1]
        return np.log(FLOOR + np.exp(-0.5 * (((others - at) / [10, 10, 25]) ** 2).sum(axis=1)).sum())

    def gradient(at):
        return np.array([log_density(at + h) - log_density(at - h) for h in step]) / 2e-2

    density = Density(Events(bins, points, points[:, 2]), bins, Box(-60, -20, 200, 200), (10.0, 25.0), (-99.0, 99.0))
    pull = density.pull(Events(np.array([3.0]), query[None], query[2:]), np.array([3.0]), axes)
    assert pull.log_density[0] == pytest.approx(log_density(query))
    np.testing.assert_allclose(pull.gradient[0], gradient(query), rtol=1e-4)
    curvature = [(gradient(query - h) - gradient(query + h)) / 2e-2 for h in step]
    np.testing.assert_allclose(pull.curvature[0], curvature, rtol=1e-3)


def test_blinks_count_for_each_other_only_where_both_would_have_been_in_focus():
    """The neighbour lies 30 nm higher in the sample. The range of focus ends at ±100 nm."""

    def counts(own_defocus, its_defocus):
        other = Events(np.zeros(1), np.array([[0.0, 0, 30]]), np.array([its_defocus]))
        own = Events(np.zeros(1), np.zeros((1, 3)), np.array([own_defocus]))
        density = Density(other, np.zeros(1), Box(-9, -9, 18, 18), (10.0, 25.0), (-100.0, 100.0))
        return density.pull(own, np.array([5.0]), slice(2, 3)).log_density[0] > np.log(FLOOR)

    assert [counts(60.0, -60.0), counts(80.0, 0.0), counts(0.0, -80.0)] == [True, False, False]


def test_a_trace_breaks_at_a_jump_and_runs_on_to_the_ends():
    trace = Trace(np.array([10.0, 20, 30, 40]), np.array([[1.0], [2], [103], [104]]), np.array([26.5]))
    np.testing.assert_allclose(trace.at(np.array([-99, 5, 15, 26, 27, 45]))[:, 0], [0, 0.5, 1.5, 2.6, 102.7, 104.5])


def test_smoothing_removes_noise_but_not_a_known_jump():
    knots = np.arange(200.0)
    true = 20 * np.sin(knots / 30) + 50 * (knots > 120.5)
    by_patch = np.random.default_rng(0).normal(0, 1 / 8, (200, 64))
    smoothed, variance = Smoother(knots, np.ones(200), np.array([120.5]))(true + by_patch.sum(axis=1), by_patch)
    assert np.std(smoothed - true) < 0.35
    assert np.sqrt(variance) == pytest.approx(np.std(smoothed - true), rel=0.5)
