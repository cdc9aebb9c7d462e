import json
from functools import partial

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from optics_helpers import Sensor, bead_stack, spot, true_shape
from PIL import Image
from smlm_adcg_cli.main import main

from smlm_adcg import localize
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


def test_the_spline_is_the_default_and_a_yaml_name_chooses_the_gaussian():
    summary, psf = json.loads(run("psf beads.tif --z-step 25 --json").stdout), read_psf("psf.npz")
    assert (summary["model"], summary["beads"], summary["warnings"]) == ("spline", 4, [])
    assert (psf.model, psf.z_range_nm, psf.pixel_size_nm) == ("spline", (-500, 500), 100)
    with Image.open("psf.png") as picture:
        assert np.asarray(picture).std() > 10
    assert "halo" in run("psf beads.tif --z-step 25 -o old.yml").stdout
    assert read_psf("old.yml").model == "astigmatic"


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
