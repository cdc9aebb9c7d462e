import math

import numpy as np
import pandas as pd
import pytest

from smlm_adcg import InputError
from smlm_adcg.analysis import evaluate
from smlm_adcg.analysis.evaluation.hints import hints
from smlm_adcg.io.tables import read_table

NAMES = ["frame", "x [nm]", "y [nm]", "z [nm]"]


def table(*rows, photons=None):
    made = pd.DataFrame(rows, columns=NAMES[: len(rows[0]) if rows else 3])
    return made if photons is None else made.assign(**{"intensity [photon]": photons})


def test_scores_of_a_case_worked_by_hand():
    truth = table((1, 0, 0), (1, 1000, 0), (2, 0, 0), (2, 500, 500))
    found = table((1, 3, 4), (1, 1000, 20), (1, 500, 500))
    near, far = evaluate(found, truth, [10, 20]).to_dict("records")
    counts = {"found": 3, "true": 4}
    assert near == pytest.approx(
        counts
        | {
            "radius_nm": 10,
            "matched": 1,
            "f1": 2 / 7,
            "precision": 1 / 3,
            "recall": 1 / 4,
            "jaccard": 1 / 6,
            "rmse_nm": 5,
        }
    )
    assert [far["f1"], far["jaccard"], far["rmse_nm"]] == pytest.approx([4 / 7, 2 / 5, math.sqrt(425 / 2)])
    assert evaluate(found, truth, 20, frames=(1, 1))["recall"].item() == 1


def test_optimal_assignment_finds_a_pair_that_closest_first_loses():
    truth, found = table((1, 0, 0), (1, 14, 0)), table((1, 6, 0), (1, -9, 0))
    assert evaluate(found, truth, 10)["matched"].item() == 1
    assert evaluate(found, truth, 10, matching="optimal")["matched"].item() == 2


@pytest.mark.parametrize("matching", ["closest", "optimal"])
def test_empty_tables_score_zero_and_have_no_rmse(matching):
    for found, truth in ((table(), table((1, 0, 0))), (table((1, 0, 0)), table()), (table(), table())):
        scores = evaluate(found, truth, matching=matching)
        assert scores["radius_nm"].tolist() == [10, 20, 30, 40, 50]
        assert (scores["f1"] == 0).all()
        assert scores["rmse_nm"].isna().all()


def test_3d_is_scored_when_both_have_z():
    truth = table(*((frame, 0, 0, 100) for frame in (1, 2, 3, 4)))
    found = table((1, 3, 4, 110), (2, 3, 4, 80), (3, 3, 4, 160), (4, 3, 4, 601))
    scores = evaluate(found, truth, 250).iloc[0]
    assert scores[["jaccard", "rmse_nm", "median_z_error_nm"]].tolist() == pytest.approx([3 / 5, 5, 20])
    assert scores["rmse_z_nm"] == pytest.approx(math.sqrt((100 + 400 + 3600) / 3))
    assert evaluate(found, truth, 250, axial_nm=20)["matched"].item() == 2
    assert evaluate(found, truth, 250, use_z=False)["matched"].item() == 4
    assert "rmse_z_nm" not in evaluate(found.assign(**{"z [nm]": 0}), truth)


def test_the_2016_protocol_cuts_the_border_and_excuses_dim_emitters():
    places = [(1, 1000, 1000), (1, 2000, 1000), (1, 3000, 1000), (1, 4000, 1000), (1, 450, 3000), (1, 3000, 5960)]
    truth = table(*places, photons=[100, 1000, 2000, 3000, 5, 5])
    # The dim one's partner, two hits 30 nm off, one false, and one false in the border.
    found = table((1, 1000, 1100), (1, 2030, 1000), (1, 3000, 970), (1, 5000, 5000), (1, 100, 100))
    scores = evaluate(found, truth, protocol="challenge2016").iloc[0]
    assert scores[["radius_nm", "found", "true", "matched", "jaccard", "rmse_nm"]].tolist() == [250, 3, 3, 2, 0.5, 30]
    assert scores["efficiency"] == pytest.approx(100 - math.sqrt(50**2 + 30**2))

    found["z [nm]"], truth["z [nm]"] = [0, 40, -40, 0, 0], 0
    efficiency = evaluate(found, truth, protocol="challenge2016")["efficiency"].item()
    assert efficiency == pytest.approx(100 - math.sqrt(50**2 + 30**2 + 20**2))

    truth.attrs.update(width_px=35, height_px=64, pixel_size_nm=100)
    assert evaluate(found, truth, protocol="challenge2016")["recall"].item() == 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="frame"), {}, "no frame column"),
        (lambda t: t.rename(columns={"x [nm]": "x [px]", "y [nm]": "y [px]"}), {}, "--pixel-size"),
        (lambda t: t.assign(**{"x [nm]": np.nan}), {}, "empty or infinite"),
        (lambda t: t, {"axial_nm": 100}, "no z column"),
        (lambda t: t, {"radii_nm": [0]}, "above 0"),
        (lambda t: t, {"radii_nm": []}, "one or more"),
        (lambda t: t, {"frames": (0, 5)}, "count from 1"),
        (lambda t: t, {"matching": "best"}, "closest, optimal"),
        (lambda t: t, {"field_nm": (6400, 6400)}, "serves only"),
        (lambda t: t, {"protocol": "challenge2016"}, "brightness"),
        (lambda t: t.assign(**{"intensity [photon]": 5}), {"protocol": "challenge2016"}, "equally bright"),
        (lambda t: t.assign(**{"x [nm]": 9000}), {"protocol": "challenge2016"}, "--field"),
    ],
)
def test_what_cannot_be_scored_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(table((1, 1000, 1000)), change(table((1, 1000, 1000))), **options)


def test_a_challenge_truth_scores_one_against_itself(public_data):
    truth = read_table(public_data / "challenge-2016-astigmatic/activations.csv")
    assert evaluate(truth, truth, 250, frames=(1, 64))[["true", "jaccard"]].iloc[0].tolist() == [67, 1]
    assert evaluate(truth, truth, protocol="challenge2016")["efficiency"].item() == 100


def fitted_and_true(kind, seed=0):
    """Sparse emitters that stay lit for five frames, or a dense line of them on which every point has neighbours."""
    rng = np.random.default_rng(seed)
    if kind == "sparse":
        starts = np.column_stack(
            [rng.integers(1, 200, 500), rng.uniform(0, 6400, (500, 2)), rng.uniform(-400, 400, 500)]
        )
        truth = np.concatenate([starts + np.array([later, 0, 0, 0]) for later in range(5)])
    else:
        along = rng.uniform(0, 6400, 6000)
        y_nm = 0.5 * along + 2000 + rng.normal(0, 60, 6000)
        truth = np.column_stack([rng.integers(1, 31, 6000), along, y_nm, rng.uniform(-400, 400, 6000)])
    found = truth[rng.random(len(truth)) < 0.7]
    return found + rng.normal(0, [0, 12, 12, 25], found.shape), truth


@pytest.mark.parametrize("kind", ["sparse", "dense"])
class TestHints:
    def test_a_fair_table_draws_none(self, kind):
        for seed in range(3):
            assert hints(*fitted_and_true(kind, seed), 100) == []

    def test_an_unrelated_table_draws_none(self, kind):
        assert hints(fitted_and_true(kind, 1)[0], fitted_and_true(kind, 2)[1], 100) == []

    @pytest.mark.parametrize(
        ("change", "expected"),
        [
            ((-1, 0, 0, 0), ["one frame earlier"]),
            ((1, 0, 0, 0), ["one frame later"]),
            ((0, -50, -50, 0), ["half a pixel"]),
            ((-1, 50, 50, 0), ["one frame earlier", "half a pixel"]),
            ((0, 0, 0, 200), ["z looks shifted by +"]),
        ],
    )
    def test_shifts_are_named(self, kind, change, expected):
        found, truth = fitted_and_true(kind)
        for pixel_nm in (100, None):
            said = hints(found + change, truth, pixel_nm)
            assert len(said) == len(expected)
            assert all(part in sentence for part, sentence in zip(expected, said, strict=True))

    def test_another_shift_is_not_called_half_a_pixel(self, kind):
        found, truth = fitted_and_true(kind)
        (said,) = hints(found + np.array([0, 0, 30, 0]), truth, 100)
        assert "shifted" in said
        assert "half" not in said

    def test_swapped_axes_a_flipped_z_wrong_units_and_missing_frames_are_named(self, kind):
        found, truth = fitted_and_true(kind)
        assert "swapped" in hints(found[:, [0, 2, 1, 3]], truth)[0]
        assert "upside down" in hints(found * [1, 1, 1, -1], truth)[0]
        assert "units" in hints(found * [1, 0.01, 0.01, 1], truth)[0]
        assert "--frames 5..20" in hints(found[(found[:, 0] >= 5) & (found[:, 0] <= 20)], truth)[0]


@pytest.mark.parametrize("frames", [None, (3, 5)])
def test_a_blinks_row_counts_in_each_of_its_frames(frames):
    truth = pd.DataFrame({"frame": [2, 3, 4, 4, 6], "x [nm]": [0.0, 0, 0, 900, 900], "y [nm]": 0.0})
    blinks = pd.DataFrame({"frame": [2, 4], "x [nm]": [3.0, 903], "y [nm]": 4.0, "detections": [3, 2]})
    expected = [4, 3, 3, 5] if frames else [5, 5, 4, 5]
    assert evaluate(blinks, truth, 20, frames=frames)[["found", "true", "matched", "rmse_nm"]].values.tolist() == [
        expected
    ]
    assert evaluate(blinks, blinks, 20)["matched"].tolist() == [5]
