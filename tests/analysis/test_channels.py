import numpy as np
import pandas as pd
import pytest
from analysis_helpers import drift_of, in_pixels, observe, second_view, uniform, with_beads
from hypothesis import given, settings
from hypothesis import strategies as st

from smlm_adcg import InputError
from smlm_adcg.analysis import calibrate_channels, register
from smlm_adcg.analysis.channels.fitting import fit_without_outliers
from smlm_adcg.analysis.channels.transform import reach_warnings, read_transform

SIDE = 25_000


def lattice(n, low=0, high=SIDE):
    return np.stack(np.meshgrid(*[np.linspace(low, high, n)] * 2), axis=-1).reshape(-1, 2)


def table_of(xy):
    return pd.DataFrame({"x [nm]": xy[:, 0], "y [nm]": xy[:, 1]})


def two_tables(rng, places, *, missing=0.0, noise=3.0, **view):
    fixed, moving = (places[rng.random(len(places)) >= missing] for _ in range(2))
    return table_of(rng.normal(fixed, noise)), table_of(rng.permutation(rng.normal(second_view(moving, **view), noise)))


def beads(seed=0, n=50, **options):
    rng = np.random.default_rng(seed)
    return two_tables(rng, rng.uniform(0, SIDE, (n, 2)), **options)


def field_error(transform, **view):
    """The rms distance over the whole field, its edges included."""
    mapped = register(table_of(second_view(lattice(21), **view)), transform).to_numpy()
    return np.sqrt(((mapped - lattice(21)) ** 2).sum(axis=1).mean())


@settings(max_examples=5)
@given(st.integers(0, 1000), st.floats(0, 360), st.booleans(), st.floats(0.7, 1.4))
def test_beads_are_paired_under_any_turn_mirror_and_shift_with_many_missing(seed, angle, mirror, scale):
    view = {"angle": angle, "mirror": mirror, "scale": scale, "shift": (-1e6, 5e4)}
    transform = calibrate_channels(*beads(seed, 100, missing=0.3, **view))
    assert transform.n_beads > 35 and field_error(transform, **view) < 4
    assert ("mirrored" in transform.summary(), transform.magnification) == (mirror, pytest.approx(1 / scale, rel=1e-3))


@pytest.mark.parametrize(("distortion", "model"), [(0, "affine"), (100, "radial")])
def test_fifty_beads_good_to_3_nm_give_under_3_nm_across_the_field(distortion, model):
    transforms = [calibrate_channels(*beads(seed, distortion=distortion)) for seed in range(5)]
    assert {transform.model for transform in transforms} == {model}
    assert max(field_error(transform, distortion=distortion) for transform in transforms) < 3
    # Two beads, each with 3 nm along two axes, lie 6 nm apart.
    assert np.mean([transform.left_out_error for transform in transforms]) == pytest.approx(6.3, rel=0.1)


def test_an_affine_map_on_a_distorted_field_says_how_poor_it_is():
    transform = calibrate_channels(*beads(distortion=300), model="affine")
    assert transform.model == "affine" and "miss their partners" in transform.warnings[0]


def test_the_error_on_a_bead_left_out_is_that_of_fitting_without_it():
    rng = np.random.default_rng(0)
    u, v = moving = rng.uniform(-1, 1, (2, 30))
    terms = np.column_stack([u**i * v**j for i in range(4) for j in range(4 - i)])
    fixed = terms @ rng.normal(0, 100, (10, 2)) + rng.normal(0, 1, (30, 2))
    fit, kept = fit_without_outliers(moving.T, fixed, "auto", 1.0)
    without = [terms[k] @ np.linalg.lstsq(np.delete(terms, k, 0), np.delete(fixed, k, 0))[0] for k in range(30)]
    assert (fit.model, len(kept)) == ("cubic", 30)
    np.testing.assert_allclose(fit.left_out, np.linalg.norm(without - fixed, axis=1), rtol=1e-4)


def test_a_clump_that_is_placed_wrongly_is_left_out():
    fixed, moving = beads()
    moving.loc[:2, "x [nm]"] += 80
    transform = calibrate_channels(fixed, moving)
    assert transform.n_beads == 47 and field_error(transform) < 3


def test_beads_among_molecules_in_a_drifting_movie_and_their_depth():
    rng = np.random.default_rng(0)
    drift, places = drift_of("linear", 200, 300, rng), rng.uniform([0, 0, -50], [SIDE, SIDE, 50], (25, 3))
    fixed, moving = (with_beads(rng, observe(rng, uniform(rng, 900), drift, z=True), places, drift) for _ in range(2))
    moving[["x [nm]", "y [nm]"]], moving["z [nm]"] = second_view(moving[["x [nm]", "y [nm]"]]), moving["z [nm]"] + 40
    transform = calibrate_channels(fixed, moving[(moving["bead"] > 10) | (moving["frame"] <= 120)])
    assert transform.n_beads == 25 and field_error(transform) < 0.5
    assert register(moving, transform)["z [nm]"].mean() == pytest.approx(moving["z [nm]"].mean() - 40, abs=0.3)


def test_beads_of_several_fields_are_all_used():
    parts = [[table.assign(frame=frame) for table in beads(frame, 12)] for frame in range(1, 6)]
    transform = calibrate_channels(*(pd.concat(tables) for tables in zip(*parts, strict=True)))
    assert transform.n_beads == 60 and field_error(transform) < 3


def test_a_nearly_regular_pattern_is_paired_and_a_regular_one_refused():
    rng, places = np.random.default_rng(0), lattice(7, 1500, 23_500)
    assert field_error(calibrate_channels(*two_tables(rng, rng.normal(places, 60)))) < 3
    with pytest.raises(InputError, match="regular pattern"):
        calibrate_channels(*two_tables(rng, places, missing=0.1))


@pytest.mark.parametrize(("n", "said"), [(0, "shows 0 beads"), (4, "shows 4 beads"), (8, "No map"), (200, "No map")])
def test_too_few_or_unrelated_beads_are_refused(n, said):
    with pytest.raises(InputError, match=said):
        calibrate_channels(beads(0, n)[0], beads(1, n)[1])


def test_the_file_gives_the_same_map_and_register_changes_only_positions(tmp_path):
    fixed, moving = beads(distortion=100)
    transform = calibrate_channels(fixed, moving)
    transform.save(tmp_path / "t.yaml")
    assert read_transform(tmp_path / "t.yaml") == transform
    table = moving.assign(id=np.arange(50)[::-1], note="a").set_axis(range(50, 100))
    moved = register(table, tmp_path / "t.yaml")
    pd.testing.assert_frame_equal(moved[["id", "note"]], table[["id", "note"]])
    assert table["x [nm]"].tolist() == moving["x [nm]"].tolist()
    assert not reach_warnings(moving, transform) and "moving channel" in reach_warnings(fixed, transform)[0]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("version: 1", "version: 2", "Upgrade"),
        ("-transform", "-psf", "not a map"),
        ("\nx: [", "\nx: [1, ", "3, 6 or 10"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, old, new, said):
    calibrate_channels(*beads(n=8)).save(path := tmp_path / "t.yaml")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"t.yaml.*{said}"):
        read_transform(path)


def test_tables_in_pixels_give_a_map_in_pixels():
    fixed, moving = beads(n=20)
    transform = calibrate_channels(in_pixels(fixed, 160), in_pixels(moving, 160))
    expected = register(moving, calibrate_channels(fixed, moving)).to_numpy()
    np.testing.assert_allclose(register(in_pixels(moving, 160), transform).to_numpy() * 160, expected, atol=1e-3)
    with pytest.raises(InputError, match="--pixel-size"):
        register(moving, transform)
