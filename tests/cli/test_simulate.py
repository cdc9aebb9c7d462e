from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from click.testing import CliRunner
from smlm_adcg_cli.main import main

from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf, write_psf
from smlm_adcg.microscopy.simulation import Scene, read_scene, simulate, true_drift_nm
from smlm_adcg.microscopy.simulation.files import write_scene

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(main, ["simulate", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("path", sorted((ROOT / "configs/scenes").glob("*.yaml")), ids=lambda path: path.stem)
def test_the_files_hold_what_the_library_returns(path):
    assert run(path, "--frames", 3).exit_code == 0
    scene = read_scene(path, {"frames": 3})
    movie, truth = simulate(scene)
    with tifffile.TiffFile(f"{path.stem}.tif") as file:
        assert np.array_equal(file.asarray(), movie)
        assert file.pages.first.resolution[0] == pytest.approx(1000 / scene.pixel_size_nm)
    written = pd.read_csv(f"{path.stem}.truth.csv")
    assert list(written) == list(truth)
    np.testing.assert_allclose(written.to_numpy(float), truth.to_numpy(float), atol=0.051)


def test_a_long_movie_keeps_every_row_and_its_drift():
    scene = Scene(frames=1100, width_px=4, height_px=4, density_per_um2=150, drift_nm=20)
    files = write_scene(scene, "long.tif")
    assert tifffile.imread(files.movie).shape == (1100, 4, 4)
    assert pd.read_csv(files.truth)["molecule"].tolist() == simulate(scene)[1]["molecule"].tolist()
    assert files.n_emitters == len(pd.read_csv(files.truth))
    np.testing.assert_allclose(pd.read_csv(files.drift)[["x [nm]", "y [nm]"]], true_drift_nm(scene)[:, :2], atol=0.01)


def test_flags_beat_the_file_and_show_prints_a_scene_file():
    Path("a.yaml").write_text("photons: 500\nseed: 3\nbleach_frames: 9\nhaze: 1e1\n")
    shown = run("a.yaml", "--seed", 4, "--set", "photons=1e3", "--set", "bleach_frames=", "--set", "psf=Airy", "--show")
    Path("b.yaml").write_text(shown.stdout)
    assert read_scene("b.yaml") == Scene(photons=1000, seed=4, haze=10, psf="airy")
    assert not list(Path().glob("*.tif"))


def test_the_psf_file_is_found_beside_the_scene():
    Path("scenes").mkdir()
    psf = AstigmaticPsf.from_defocus(pixel_size_nm=100, sigma_px=2, focal_offset_nm=300, depth_nm=400, z_max_nm=500)
    write_psf(psf, "scenes/psf.yaml")
    Path("scenes/deep.yaml").write_text("frames: 2\npsf: astigmatic\npsf_file: psf.yaml\n")
    assert run("scenes/deep.yaml").exit_code == 0
    assert pd.read_csv("deep.truth.csv")["sigma1 [nm]"].min() >= 200


def test_an_existing_truth_is_kept_unless_overwriting_is_asked():
    Path("scene.truth.csv").write_text("mine")
    result = run("--frames", 1)
    assert result.exit_code == 1
    assert "--overwrite" in result.stderr
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    assert run("--frames", 1, "--overwrite", "--quiet").output == ""
    assert len(pd.read_csv("scene.truth.csv")) > 0


def test_an_interrupted_run_leaves_no_file():
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_scene(Scene(), "movie.tif", on_frame=interrupt)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("fotons: 5", [], "photons"),
        ("photons: many", [], "photons"),
        ("frames: 2.5", [], "frames"),
        ("# nothing", [], "is empty"),
        ("version: 2", [], "Upgrade"),
        ("frames: 1", ["-o", "movie.png"], ".tif"),
        ("frames: 1", ["--set", "photons"], "KEY=VALUE"),
        ("frames: 1", ["--set", "psf=astigmatic", "--set", "psf_file=none.yaml"], "none.yaml"),
        ("frames: 100000000\nwidth_px: 16384\nheight_px: 16384", [], "GB are free"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(text, arguments, message):
    Path("bad.yaml").write_text(text)
    result = run("bad.yaml", *arguments)
    assert result.exit_code != 0
    assert message in result.stderr
    assert [path.name for path in Path().iterdir()] == ["bad.yaml"]


def test_the_manual_explains_every_key():
    manual = (ROOT / "docs/simulating.md").read_text(encoding="utf-8")
    assert [field.name for field in fields(Scene) if f"`{field.name}`" not in manual] == []
