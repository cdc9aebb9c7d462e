import json
from functools import partial
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from optics_helpers import Sensor, bead_stack, spot, true_shape
from PIL import Image
from smlm_adcg_cli.actions import calibrate
from smlm_adcg_cli.main import main

from smlm_adcg import InputError, localize
from smlm_adcg.microscopy.camera.maps import read_camera_maps
from smlm_adcg.microscopy.psf.files import read_psf


@pytest.fixture(autouse=True)
def movies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sensor = Sensor((24, 32))
    tifffile.imwrite(
        "beads.tif", bead_stack(), imagej=True, resolution=(10, 10), metadata={"unit": "um", "axes": "ZYX"}
    )
    tifffile.imwrite("dark.tif", sensor.record(200))
    tifffile.imwrite("lit.tif", sensor.record(200, 300))


def run(line):
    return CliRunner().invoke(main, ["calibrate", *line.split()], catch_exceptions=False)


def test_psf_writes_the_curves_and_their_plot():
    result = run("psf beads.tif --z-step 25 --model gaussian --flip-z --zero-plane 21 --z-range -400..300 --json")
    summary, psf = json.loads(result.stdout), read_psf("psf.yaml")
    assert (summary["beads"], summary["z_range_nm"], psf.pixel_size_nm) == (4, [-400, 300], 100)
    np.testing.assert_allclose(psf.shape_at(200), true_shape(-200.0), atol=0.03)
    with Image.open("psf.png") as picture:
        assert np.asarray(picture).std() > 10


def test_with_no_name_both_models_are_written_and_the_gaussian_keeps_its_names():
    summary, psf = json.loads(run("psf beads.tif --z-step 25 --json").stdout), read_psf("psf.npz")
    assert (summary["output"], summary["plot"], summary["warnings"]) == ("psf.yaml", "psf.png", [])
    assert summary["light_in_halo"] == pytest.approx(0, abs=0.05)
    assert [summary["spline"][key] for key in ("output", "plot", "beads")] == ["psf.npz", "psf.spline.png", 4]
    assert (psf.model, psf.z_range_nm, psf.pixel_size_nm) == ("spline", (-500, 500), 100)
    with Image.open("psf.spline.png") as picture:
        assert np.asarray(picture).std() > 10
    assert "halo" in run("psf beads.tif --z-step 25 -o old.yml").stdout
    assert Path("old.yml").read_bytes() == Path("psf.yaml").read_bytes()
    assert Path("old.png").read_bytes() == Path("psf.png").read_bytes()


@pytest.mark.parametrize("name", ["psf.yaml", "psf.png", "psf.npz", "psf.spline.png"])
def test_each_default_output_is_checked_before_the_work(monkeypatch, name):
    monkeypatch.setattr(calibrate, "calibrate_psf", None)
    Path(name).write_text("mine")
    assert f"{name} exists" in run("psf beads.tif --z-step 25").stderr


@pytest.mark.parametrize(
    ("failing", "stale", "written"),
    [("calibrate_psf", "psf.yaml", "psf.npz"), ("calibrate_spline", "psf.npz", "psf.yaml")],
)
def test_a_model_that_fails_leaves_the_other_and_says_that_its_file_is_old(monkeypatch, failing, stale, written):
    monkeypatch.setattr(calibrate, failing, Mock(side_effect=InputError("Not this shape.")))
    Path(stale).write_text("old")
    summary = json.loads(run("psf beads.tif --z-step 25 --json --overwrite").stdout)
    assert (summary["output"], summary["plot"]) == (written, "psf.png") and read_psf(written).pixel_size_nm == 100
    (warning,) = summary["warnings"]
    assert warning.startswith(stale) and "earlier calibration" in warning and warning.endswith("Not this shape.")
    assert Path(stale).read_text() == "old"


def test_camera_writes_maps_and_keeps_them_unless_told(tmp_path):
    summary = json.loads(run("camera dark.tif lit.tif --json").stdout)
    assert summary["adu_per_photon"] == pytest.approx(2.2, rel=0.02)
    assert "--overwrite" in run("camera dark.tif").stderr
    assert read_camera_maps("camera.npz").gain.shape == (24, 32)
    assert "Gain: not measured" in run("camera dark.tif --overwrite").stdout
    assert read_camera_maps("camera.npz").gain is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("psf dark.tif --z-step 10", "--pixel-size"),
        ("psf dark.tif --z-step 10 --pixel-size 100", "no usable bead"),
        ("psf beads.tif --z-step 25 --pixel-size 0.1", "µm"),
        ("psf beads.tif lit.tif --z-step 25", "same z steps"),
        ("psf beads.tif --z-step 25 -o beads.tif --overwrite", ".yaml"),
        ("psf beads.tif --z-step 25 --plot nowhere/psf.png", "does not exist"),
        ("psf beads.tif --z-step 25 --zero-plane top", "'focus'"),
        ("psf beads.tif --z-step 25 --z-range 400", "-400..400"),
        ("psf beads.tif --z-step 25 --model spline -o psf.yaml", ".npz"),
        ("psf beads.tif --z-step 25 --model gaussian -o psf.npz", ".yaml"),
        ("psf missing.tif --z-step 25", "missing.tif"),
        ("camera lit.tif dark.tif", "swapped"),
        ("camera dark.tif -o maps.npy", ".npz"),
    ],
)
def test_a_refusal_leaves_nothing_behind(tmp_path, line, message):
    result = run(line)
    assert result.exit_code != 0 and message in result.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["beads.tif", "dark.tif", "lit.tif"]


def test_beads_give_the_depths_of_the_challenges_molecules(public_data):
    folder, adcg = public_data / "challenge-2016-astigmatic", partial(CliRunner().invoke, main, catch_exceptions=False)
    adcg(["calibrate", "psf", str(folder / "beads"), "--z-step", "10", "--pixel-size", "100", "-o", "psf.yaml"])
    adcg(["localize", str(folder / "sequence"), "--psf", "psf.yaml", "--frames", "1..64", "-o", "3d.csv"])
    scored = adcg(["evaluate", "3d.csv", str(folder / "activations.csv"), "--frames=1..64", "--radii=250", "--json"])
    (scores,) = json.loads(scored.stdout)["tables"][0]["scores"]
    assert scores["true"] == 67
    assert scores["jaccard"] >= 0.7 and scores["median_z_error_nm"] <= 40


def test_maps_from_the_command_serve_a_cropped_movie():
    sensor = Sensor((24, 32))
    light = 20 + 3000 * spot((24, 32), 17.3, 12.6, 1.2, 1.2) * (np.arange(40) % 2)[:, None, None]
    tifffile.imwrite("crop.tif", sensor.record(40, light)[:, 3:23, 6:30])
    run("camera dark.tif lit.tif")
    table = localize("crop.tif", camera_maps="camera.npz", camera_origin=(6, 3), pixel_size_nm=100, sigma_nm=120)
    assert len(table) == 20
    assert table[["x [nm]", "y [nm]"]].mean().tolist() == pytest.approx([1130, 960], abs=4)
    assert table["intensity [photon]"].mean() == pytest.approx(3000, rel=0.04)
