import json
import re

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from fitting_helpers import localize, make_movie
from PIL import Image
from smlm_adcg_cli.main import main

from smlm_adcg.io.movies import open_movie
from smlm_adcg.microscopy.calibration.calibrate import calibrate
from smlm_adcg.microscopy.fitting.inspection import look
from smlm_adcg.microscopy.settings import FitSettings
from smlm_adcg.pipeline.settings.inputs import open_setup
from smlm_adcg.pipeline.settings.options import Options

MOVIE, TRUTH = make_movie(shape=(48, 200), count=10)


def inspect(*words):
    return CliRunner().invoke(main, ["inspect", *map(str, words)])


@pytest.fixture
def stack(tmp_path):
    tifffile.imwrite(tmp_path / "a $x^$.tif", MOVIE)
    return tmp_path / "a $x^$.tif"


def test_it_reports_the_calibration_of_a_run_and_draws(stack):
    result = inspect(stack, "--json")
    found = json.loads(result.stdout)
    assert found.items() >= localize(MOVIE).attrs["calibration"].items()
    assert (found["frames"], found["shape"], found["pixel_size_nm"]) == (24, [48, 200], None)
    assert np.asarray(Image.open(stack.with_suffix(".inspect.png"))).std() > 20


def test_it_says_what_is_given_and_what_is_estimated(stack):
    text = inspect(stack, "--offset", 100, "--frames", "3..3", "--roi", "10,0,60,40").stdout
    assert re.search(r"offset +100.0 ADU \(given\)", text)
    assert re.search(r"gain .*\(estimated\)", text)


@pytest.mark.parametrize(("name", "words"), [("old.png", "--overwrite"), ("new.csv", ".png")])
def test_a_bad_output_is_refused(stack, name, words):
    stack.with_name("old.png").write_text("mine")
    result = inspect(stack, "-o", stack.with_name(name))
    assert result.exit_code == 1
    assert words in result.stderr
    assert stack.with_name("old.png").read_text() == "mine"


@pytest.mark.parametrize(("n_frames", "frame"), [(24, 0), (24, 20), (8, 7), (8, 3), (3, 2), (1, 0)])
def test_a_look_has_the_frames_emitters_and_leaves_noise(n_frames, frame):
    movie = open_movie(MOVIE[:n_frames])
    seen = look(movie, frame, calibrate(movie, FitSettings()))
    x = TRUTH[TRUTH[:, 0] == frame + 1, 1]
    inside = x[(x > seen.corner_px[0] + 1) & (x < seen.corner_px[0] + 127)]
    assert np.abs(inside[:, None] - seen.emitters["x_px"]).min(axis=1).max() < 0.3
    assert seen.residual.std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("maps", [None, "calib.npy"])
def test_the_real_movie_leaves_noise(public_data, maps):
    folder = public_data / "scmos-real"
    with open_setup(folder / "sample.dax", Options(camera_maps=maps and folder / maps)) as setup:
        seen = look(setup.movie, 5, calibrate(setup.movie, setup.settings))
    assert np.nanstd(seen.residual) == pytest.approx(1, abs=0.1)
    assert 20 < len(seen.emitters["x_px"]) < 100
