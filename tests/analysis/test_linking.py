import numpy as np
import pandas as pd
import pytest
from analysis_helpers import in_pixels
from hypothesis import given
from hypothesis import strategies as st

from smlm_adcg import InputError
from smlm_adcg.analysis import link


def table_of(frames, x, **columns):
    return pd.DataFrame({"frame": frames, "x [nm]": np.asarray(x, float), "y [nm]": 0.0} | columns)


def link_plainly(table, radius, max_gap):
    """Every pair of a frame, sorted by distance. Returns (first frame, x, y, detections, duration)."""
    tracks = []
    for frame, group in table.groupby("frame"):
        points = group[["x [nm]", "y [nm]"]].to_numpy()
        pairs = sorted(
            (np.linalg.norm(point - np.mean(track["points"], axis=0)), i, j)
            for i, point in enumerate(points)
            for j, track in enumerate(tracks)
            if frame - track["last"] <= max_gap + 1
        )
        free = set(range(len(points)))
        for distance, i, j in pairs:
            if distance <= radius and i in free and tracks[j]["last"] < frame:
                free.remove(i)
                tracks[j]["points"].append(points[i])
                tracks[j]["last"] = frame
        tracks += [{"first": frame, "last": frame, "points": [points[i]]} for i in sorted(free)]
    return [(t["first"], *np.mean(t["points"], axis=0), len(t["points"]), t["last"] - t["first"] + 1) for t in tracks]


@given(st.integers(0, 1000), st.floats(5, 200), st.integers(0, 3))
def test_crowded_unsorted_rows_link_as_the_plain_rule_says(seed, radius, max_gap):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"frame": rng.integers(1, 16, 70), "x [nm]": rng.uniform(0, 300, 70)})
    table["y [nm]"] = rng.uniform(0, 300, 70)
    linked = link(table, radius_nm=radius, max_gap=max_gap)
    np.testing.assert_allclose(linked.to_numpy(), link_plainly(table, radius, max_gap))


def test_each_kind_of_column_is_merged_in_its_own_way():
    columns = {
        "id": [7, 9],
        "z [nm]": [0.0, 50.0],
        "uncertainty_xy [nm]": [3.0, 6.0],
        "uncertainty_z [nm]": [40.0, 20.0],
        "intensity [photon]": [100.0, 50.0],
        "offset [photon]": [10.0, 12.0],
        "bkgstd [photon]": [3.0, 4.0],
        "sigma [nm]": [100, 150],
        "group": [4, 5],
        "note": ["a", "b"],
    }
    table = table_of([5, 6], [0, 10], **columns)
    table.attrs["pixel_size_nm"] = 100
    before, linked = table.copy(), link(table)
    expected = [5, 2, 0, 1, 40, (1 / 9 + 1 / 36) ** -0.5, (1 / 1600 + 1 / 400) ** -0.5, 150, 22, 5, 110, 4, "a", 2, 2]
    assert linked.iloc[0].tolist() == pytest.approx(expected)
    assert linked.attrs == table.attrs
    pd.testing.assert_frame_equal(table, before)


def test_linked_positions_are_as_precise_as_they_say():
    rng = np.random.default_rng(0)
    sigma, true = rng.uniform(3, 12, 10_000), np.repeat(np.arange(2000) * 500.0, 5)
    table = table_of(np.tile(np.arange(5), 2000), rng.normal(true, sigma), **{"uncertainty_xy [nm]": sigma})
    linked = link(table, radius_nm=100)
    assert (linked["detections"] == 5).all()
    assert np.std((linked["x [nm]"] - true[::5]) / linked["uncertainty_xy [nm]"]) == pytest.approx(1, abs=0.05)


def test_photons_weigh_where_there_is_no_uncertainty():
    assert link(table_of([1, 2], [0, 20], **{"intensity [photon]": [300.0, 100.0]}))["x [nm]"].tolist() == [5]


def test_emitters_apart_in_z_stay_apart():
    table = table_of([1, 2], [0, 0], **{"z [nm]": [0.0, 400.0]})
    assert (len(link(table)), len(link(table, radius_z_nm=450))) == (2, 1)


def test_linking_again_adds_up_the_detections():
    once = link(table_of([1, 2, 6, 7], [0] * 4), max_gap=0)
    assert link(once, max_gap=4)["detections"].tolist() == [4]


def test_a_row_with_gaps_continues_from_its_true_last_frame():
    once = link(table_of([1, 3, 5, 8], [0] * 4), max_gap=1)
    assert once[["detections", "duration [frame]"]].values.tolist() == [[3, 5], [1, 1]]
    assert link(once, max_gap=2)[["detections", "duration [frame]"]].values.tolist() == [[4, 8]]


def test_missing_values_spoil_no_other_row():
    table = table_of([1, 2, 2, 3], [0, np.nan, 4, 8], **{"uncertainty_xy [nm]": [10, 10, 0, np.nan]})
    linked = link(table)
    assert linked["detections"].tolist() == [3, 1]
    assert linked["x [nm]"][0] == pytest.approx(4)


def test_a_table_in_pixels_links_by_default_and_takes_no_nm():
    table = in_pixels(table_of([1, 2, 3], [0, 20, 400], **{"uncertainty_xy [nm]": 10.0}), 160)
    assert link(table)["x [px]"].tolist() == pytest.approx([10 / 160, 2.5])
    with pytest.raises(InputError, match="--pixel-size"):
        link(table, radius_nm=50)


@pytest.mark.parametrize("table", [table_of([1.5], [0]), table_of([1], [0]).drop(columns="frame")])
def test_frames_are_needed(table):
    with pytest.raises(InputError, match="frame"):
        link(table)


@pytest.mark.parametrize(
    ("name", "labels"), [("Channel", [0, 1]), ("channel", [0.0, 1.0]), ("Channel Name", ["a", "b"])]
)
def test_rows_of_different_channels_stay_apart(name, labels):
    table = pd.DataFrame({name: labels * 3, "frame": [1, 2, 2, 3, 10, 11], "x [nm]": [0.0, 20] * 3, "y [nm]": 0.0})
    linked = link(table)
    assert linked[[name, "x [nm]", "detections"]].values.tolist() == [
        [labels[k], 20 * k, n] for n in (2, 1) for k in (0, 1)
    ]


def test_a_row_of_several_frames_continues_from_its_last_and_not_before():
    table = pd.DataFrame(
        {"frame": [1, 3, 21, 40], "x [nm]": [0.0, 20, 1, 0], "y [nm]": 0.0, "detections": [20, 2, 5, 1]}
    )
    assert link(table)[["frame", "detections"]].values.tolist() == [[1, 25], [3, 2], [40, 1]]


def test_chi2_is_a_frames_mean_and_widths_are_weighted_means():
    columns = {"uncertainty_xy [nm]": [5.0, 10.0], "chi2": [30, 60], "sigma_x [nm]": [100.0, 150.0]}
    linked = link(pd.DataFrame({"frame": [1, 2], "x [nm]": 0.0, "y [nm]": 0.0, **columns}))
    assert linked[["chi2", "sigma_x [nm]"]].values.tolist() == [[45, pytest.approx(110)]]
