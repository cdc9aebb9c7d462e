import re

import numpy as np
import pandas as pd
import pytest
from analysis_helpers import as_blinks, clusters, drift_left, drift_of, in_pixels, lines, observe, uniform, with_beads

from smlm_adcg import InputError
from smlm_adcg.analysis import correct_drift, find_beads, link, remove_beads
from smlm_adcg.analysis.drift.result import subtract_trace

PLACES = np.array([(1500, 1500, 0), (3000, 4500, 50), (4500, 2000, -50), (2000, 3500, 0)])


def movie(shape="smooth", size_nm=300, places=PLACES, structure=uniform, n=1500, n_frames=1000, z=False):
    rng = np.random.default_rng(0)
    drift = drift_of(shape, n_frames, size_nm, rng)
    return with_beads(rng, observe(rng, structure(rng, n), drift, on_frames=3, z=z), places, drift), drift


@pytest.mark.parametrize(("shape", "size_nm"), [("none", 0), ("smooth", 300), ("linear", 1500), ("jump", 600)])
@pytest.mark.parametrize("blinks", [False, True])
def test_beads_are_found_and_removed_and_the_molecules_stay(shape, size_nm, blinks):
    table, drift = movie(shape, size_nm, structure=lines)
    table = as_blinks(np.random.default_rng(0), table) if blinks else table
    found = find_beads(table).sort_values("x [nm]")
    expected = (PLACES + drift.mean(axis=0))[np.argsort(PLACES[:, 0]), :2]
    np.testing.assert_allclose(found[["x [nm]", "y [nm]"]], expected, atol=0.03 * size_nm + 0.5)
    kept = remove_beads(table)
    assert not kept["bead"].any() and len(kept) > 0.93 * (table["bead"] == 0).sum()


def test_the_list_gives_frames_photons_and_scatter_in_the_tables_unit():
    table = movie()[0].assign(**{"intensity [photon]": 5000.0})
    table = table[(table["bead"] < 2) | ((table["bead"] == 2) & table["frame"].between(301, 700))]
    found = find_beads(in_pixels(table, 100))
    np.testing.assert_allclose(found[["frame", "last_frame", "detections"]], [(1, 1000, 980), (301, 700, 392)], atol=9)
    np.testing.assert_allclose(found[["scatter [px]", "photons_per_frame"]], [(0.015, 5000)] * 2, rtol=0.1)


def test_beads_in_a_linked_table_a_short_movie_and_every_other_frame():
    table, _ = movie()
    only_beads = table[table["bead"] > 0]
    for rows in (link(table), only_beads[only_beads["frame"] <= 12], table[table["frame"] % 2 == 0]):
        assert len(find_beads(rows)) == 4


@pytest.mark.parametrize(
    ("structure", "n", "on_frames", "n_frames"),
    [(lines, 20_000, 3, 300), (lines, 1500, 30, 500), (clusters, 300, 150, 1500), (uniform, 300, 20, 40)],
)
def test_dense_or_long_lived_molecules_are_no_beads(structure, n, on_frames, n_frames):
    rng = np.random.default_rng(0)
    table = observe(rng, structure(rng, n), np.zeros((n_frames, 3)), on_frames=on_frames)
    assert find_beads(table).empty and find_beads(link(table)).empty


@pytest.mark.parametrize(("shape", "size_nm"), [("smooth", 300), ("walk", 100), ("jump", 600)])
def test_drift_from_beads_is_better_than_one_frames_beads(shape, size_nm):
    table, drift = movie(shape, size_nm, z=True)
    corrected, found = correct_drift(table, beads=True)
    left = drift_left(table, corrected, drift, "xyz")
    assert (found.n_beads, found.warnings) == (4, ())
    assert left < (1.1 if shape == "walk" else 0.4) * np.sqrt(3) * 1.5 / np.sqrt(4)
    assert 0.5 * left / np.sqrt(3) < found.uncertainty < 1


@pytest.mark.parametrize("beads", [True, False])
def test_drift_of_a_table_with_a_row_per_blink(beads):
    table, drift = movie(structure=lines, n=4000)
    _, found = correct_drift(as_blinks(np.random.default_rng(0), table), beads=beads)
    assert found.n_beads == 4 * beads
    assert drift_left(table, found.apply(table), drift) < (1.5 if beads else 4)


def test_a_row_of_many_frames_loses_their_mean_drift():
    trace = pd.DataFrame({"frame": [1, 2, 3, 4], "x [nm]": [0.0, 1, 5, 12], "y [nm]": 0.0})
    table = pd.DataFrame({"frame": [1, 2, 3, 0], "x [nm]": 0.0, "y [nm]": 0.0, "detections": [4, 1, 4, 2]})
    np.testing.assert_allclose(subtract_trace(table, trace)["x [nm]"], [-18 / 4, -1, -41 / 4, 0])


def test_beads_serve_unasked_where_there_is_too_little_else():
    table, drift = movie(places=PLACES[:1], n=20, n_frames=60, size_nm=100)
    corrected, found = correct_drift(table)
    assert found.n_beads == 1 and "one bead" in found.warnings[0]
    assert drift_left(table, corrected, drift) < 1.5


def test_a_loose_bead_is_left_out_or_at_least_named():
    table, drift = movie()
    table.loc[table["bead"] == 1, "x [nm]"] += 60 * np.sin(table["frame"] / 150)
    corrected, found = correct_drift(table, beads=True)
    assert "1 of 4 beads move on their own" in found.warnings[0] and drift_left(table, corrected, drift) < 0.6
    assert "disagree" in correct_drift(table[table["bead"] < 3], beads=True)[1].warnings[0]


def test_beads_that_come_and_go_hand_over_and_a_gap_is_named():
    table, drift = movie()
    early, late = (table["bead"] == 1) & (table["frame"] < 600), (table["bead"] == 3) & (table["frame"] > 400)
    rows = table[early | late]
    corrected, found = correct_drift(rows, beads=True)
    assert not found.warnings and drift_left(rows, corrected, drift) < 1
    gap = rows[~rows["frame"].between(390, 610)]
    assert re.match(r"No bead shines in frames 3[89]\d to 610", correct_drift(gap, beads=True)[1].warnings[0])


def test_drift_from_beads_is_refused_without_them():
    table, _ = movie("none", 0)
    with pytest.raises(InputError, match="No bead was found"):
        correct_drift(table[table["bead"] == 0], beads=True)
    with pytest.raises(InputError, match="before linking"):
        correct_drift(link(table, max_gap=5), beads=True)


@pytest.mark.filterwarnings("error")
def test_z_is_corrected_by_the_beads_that_have_one():
    table, drift = movie(z=True)
    table.loc[table["bead"] == 1, "z [nm]"] = np.nan
    trace = correct_drift(table, beads=True)[1].trace
    assert np.std(trace["z [nm]"] - drift[:, 2]) < 0.5
    table.loc[table["bead"] > 0, "z [nm]"] = np.nan
    assert "z [nm]" not in correct_drift(table, beads=True)[1].trace


HOT_PIXELS = np.array([(700, 800, 0), (5200, 900, 0), (900, 5100, 0), (5300, 5200, 0), (3600, 700, 0)])


def with_hot_pixels(table):
    return with_beads(np.random.default_rng(1), table, HOT_PIXELS, np.zeros((1000, 3)), noise=3)


@pytest.mark.parametrize(("shape", "size_nm"), [("smooth", 300), ("linear", 15), ("jump", 600)])
def test_hot_pixels_do_not_outvote_two_beads_that_move_together(shape, size_nm):
    table, drift = movie(shape, size_nm, places=PLACES[:2])
    table = with_hot_pixels(table)
    corrected, found = correct_drift(table, beads=True)
    assert found.n_beads == 2 and "5 of 7 spots stand still" in found.warnings[0]
    assert drift_left(table, corrected, drift) < 0.6


def test_loose_beads_on_a_still_sample_do_not_turn_the_firm_ones_into_hot_pixels():
    table, drift = movie("none", 0, places=np.vstack([PLACES, HOT_PIXELS[:1]]))
    table.loc[table["bead"] == 1, "x [nm]"] += 60 * np.sin(table["frame"] / 150)
    table.loc[table["bead"] == 2, "y [nm]"] += table["frame"] / 10
    corrected, found = correct_drift(table, beads=True)
    assert "2 of 5 beads move on their own" in found.warnings[0] and drift_left(table, corrected, drift) < 0.3


def test_beads_are_followed_unasked_only_if_the_structure_bears_them_out():
    table, drift = movie("walk", 100, structure=clusters)
    corrected, found = correct_drift(table)
    assert (found.n_beads, found.warnings) == (4, ()) and drift_left(table, corrected, drift) < 1.2
    table = with_hot_pixels(table[table["bead"] == 0])
    corrected, found = correct_drift(table)
    assert found.n_beads == 0 and "move otherwise than the structure" in found.warnings[0]
    assert drift_left(table, corrected, drift) < 12


def test_beads_follow_steps_of_the_focus_and_name_them():
    table, drift = movie(z=True)
    steps = 200 * (np.arange(1000) // 250)
    table["z [nm]"] += steps[table["frame"] - 1]
    found = correct_drift(table, beads=True)[1]
    assert found.summary().endswith("it jumps at frames 251, 501, 751")
    assert np.std(found.trace["z [nm]"] - drift[:, 2] - steps) < 0.5
