"""Light that repeats: alternating lasers and activation frames."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from click.testing import CliRunner
from fitting_helpers import blinking_movie, f1, localize, make_movie
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from smlm_adcg_cli.main import main

from smlm_adcg import InputError
from smlm_adcg.microscopy.phases import Phases, find_phases

SHAPE = (40, 48)


def periodic(kinds, frames, **more):
    """Each kind of frame has a texture of its own."""
    textures = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(3, *SHAPE)), (0, 2.5, 2.5))
    textures = 30 + 150 * (textures - textures.min()) / np.ptp(textures)
    return make_movie(frames, SHAPE, background=textures[np.resize(kinds, frames)], **({"count": 4} | more))


@given(st.sampled_from([(0, 1), (0, 1, 1, 1), (0, 1, 2), (0, 0, 1, 1), (0,) * 9 + (1,)]), st.integers(0, 30))
def test_the_period_and_the_kinds_are_found_from_any_frame_on(kinds, first):
    assert find_phases(periodic(kinds, 96 + first)[0][first:], first) == Phases(kinds)


@given(st.integers(0, 99), st.integers(1, 96), st.sampled_from(["steady", "bleaching", "flicker", "laser on"]))
def test_light_that_does_not_repeat_has_no_period(seed, frames, kind):
    time = np.arange(frames)
    levels = {
        "steady": np.ones(frames),
        "bleaching": np.exp(-time / 30),
        "flicker": np.random.default_rng(seed).lognormal(0, 0.1, 96)[:frames],
        "laser on": 0.1 + (time > frames / 2),
    }
    if kind != "flicker" or frames > 48:  # a few frames of flicker may repeat by chance
        movie, _ = make_movie(frames, SHAPE, background=60 * levels[kind][:, None, None], seed=seed)
        assert find_phases(movie, 0) == Phases()


@pytest.mark.parametrize("kinds", [(0, 1), (0, 1, 1, 1)])
def test_each_kind_of_frame_has_its_own_background(kinds):
    movie, truth = periodic(kinds, 120)
    table = localize(movie)
    assert f1(table, truth) > 0.97
    assert table["frame"].is_monotonic_increasing
    assert table.attrs["calibration"]["kinds_of_frames"] == [kind + 1 for kind in kinds]


def test_a_blink_runs_through_activation_frames():
    rng = np.random.default_rng(0)
    blinks = np.column_stack([np.arange(1, 113, 2), np.full(56, 8), rng.uniform(4, 36, (56, 2))])
    movie = blinking_movie(blinks, 120, SHAPE) + periodic((0, 1, 1, 1), 120, count=0)[0] - 100
    assert localize(movie, blinks=True)["detections"].median() == 8
    every_other = localize(movie, blinks=True, frames="2..:2")
    assert every_other[["detections", "duration [frame]"]].median().tolist() == [4, 7]


def test_a_step_picks_one_phase_and_keeps_the_numbers(tmp_path):
    movie, _ = periodic((0, 1), 80)
    tifffile.imwrite(tmp_path / "m.tif", movie)
    whole = CliRunner().invoke(main, ["localize", str(tmp_path / "m.tif"), "--workers", "1"])
    assert "repeats every 2 frames" in whole.output and "--frames 1..:2 or 2..:2" in whole.output
    for words in (
        ["m.tif", "--frames", "4..:2", "--pixel-size", "100", "-o", "a.csv"],
        ["--config", "a.run.yaml", "-o", "b.csv"],
    ):
        words = [str(tmp_path / word) if word[-4:] in (".tif", ".csv", "yaml") else word for word in words]
        assert CliRunner().invoke(main, ["localize", *words, "--workers", "1"]).exit_code == 0
    found, alone = pd.read_csv(tmp_path / "a.csv"), localize(movie[3::2])
    assert found["frame"].tolist() == (2 + 2 * alone["frame"]).tolist()
    np.testing.assert_allclose(found["x [nm]"], alone["x [nm]"], atol=0.001)
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


@pytest.mark.parametrize("frames", ["1:20", "1..20:0", "1..20:2:2", "1..20:", "1..20:x", (1, 20, -1)])
def test_a_step_that_makes_no_sense_is_refused(frames):
    with pytest.raises(InputError, match="every other one"):
        localize(np.zeros((20, 8, 8)), frames=frames)
