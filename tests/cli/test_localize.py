import ctypes
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import yaml
from pipeline_helpers import HEIGHT, WIDTH, adcg, reference, running, scene, write_movie
from scipy.spatial import KDTree
from smlm_adcg_cli.actions.delivery import with_steps

from smlm_adcg import read_table
from smlm_adcg.microscopy.camera.maps import CameraMaps, write_camera_maps
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf, write_psf
from smlm_adcg.pipeline.settings.config import read_config

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture(autouse=True)
def movie(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_movie(Path("m.tif"))


def record(name="m.locs.run.yaml"):
    return yaml.safe_load(Path(name).read_text())


def median_error_nm(table):
    """To the nearest true emitter in the same frame."""

    def points(rows):
        return np.c_[rows["x [nm]"], rows["y [nm]"], 1e6 * rows["frame"]]

    return np.median(KDTree(points(scene()[1])).query(points(table))[0])


def test_with_no_flags():
    result = adcg("localize", "m.tif")
    table = pd.read_csv("m.locs.csv")
    assert Path("m.locs.csv").read_text().splitlines()[0] == (
        '"id","frame","x [nm]","y [nm]","sigma [nm]","intensity [photon]","offset [photon]","bkgstd [photon]",'
        '"uncertainty_xy [nm]","chi2","sigma_x [nm]","sigma_y [nm]","evidence"'
    )
    assert list(table["id"]) == list(range(1, len(table) + 1)) and table["frame"].is_monotonic_increasing
    assert len(table) == pytest.approx(len(scene()[1]), rel=0.1) and median_error_nm(table) < 15
    assert f"{len(table):,} localizations in 200 frames" in result.stdout
    assert "photons     estimated" in result.stdout and record()["run"]["photon_counts"] == "estimated"
    assert sorted(os.listdir()) == ["m.locs.csv", "m.locs.run.yaml", "m.tif"]


def test_a_csv_run_loads_no_heavy_library_and_three_workers_give_the_same_bytes():
    expected = reference()
    command = [sys.executable, "-X", "importtime", "-m", "smlm_adcg_cli", "localize", "m.tif", "--workers", "3"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "numpy" in imports and not {"pandas", "scipy", "matplotlib", "numba", "h5py", "distributed"} & set(imports)
    assert Path("m.locs.csv").read_bytes() == expected


def test_coordinates_and_frames_refer_to_the_whole_movie():
    adcg("localize", "m.tif", "--frames", "51..150", "--roi", "13,5,30,24")
    table = pd.read_csv("m.locs.csv")
    assert table["frame"].between(51, 150).all() and table["frame"].max() > 145
    assert table["x [nm]"].between(1300, 4300).all() and table["y [nm]"].between(500, 2900).all()
    assert median_error_nm(table) < 15


def test_flags_beat_the_config_which_beats_the_metadata():
    Path("c.yaml").write_text("pixel_size_nm: 110\noffset_adu: 90\nemccd: true\nadu_per_photon: 2.2\n")
    result = adcg("localize", "m.tif", "--config", "c.yaml", "--offset", "100", "--no-emccd")
    assert "says its pixels are 100 nm. Using the given 110 nm" in result.stderr
    content = record()
    found = {name: (content[name], source) for name, source in content["run"]["sources"].items()}
    assert found["pixel_size_nm"] == (110, "config") and found["offset_adu"] == (100, "flag")
    assert found["emccd"] == (False, "flag") and found["sigma_nm"] == (None, "estimated")
    assert found["loss"] == ("poisson", "default")
    assert content["run"]["photon_counts"] == "calibrated" and "photons " not in result.stdout


def test_the_record_repeats_the_run_from_anywhere_after_a_move():
    write_movie(Path("old/raw/~m.tif"))
    flags = ["--frames", "11..", "--roi", "2,3,40,25", "--sigma", "125", "--false-spots", "1e-3", "--loss", "squared"]
    adcg("localize", "old/raw/~m.tif", "-o", "old/t.csv", *flags)
    shutil.move("old", "new")
    expected = Path("new/t.csv").read_bytes()
    adcg("localize", "--config", "new/t.run.yaml", "-o", "again.csv")
    Path("new/t.csv").unlink()
    adcg("localize", "--config", "new/t.run.yaml")
    assert Path("again.csv").read_bytes() == Path("new/t.csv").read_bytes() == expected != reference()


def test_a_record_used_for_another_movie_leaves_its_own_table_alone():
    adcg("localize", "m.tif")
    adcg("localize", write_movie(Path("other.tif"), seed=1), "--config", "m.locs.run.yaml", "--overwrite")
    assert Path("m.locs.csv").read_bytes() == reference() != Path("other.locs.csv").read_bytes()


def test_without_a_pixel_size_it_writes_pixels_and_says_how_to_get_nm():
    result = adcg("localize", write_movie(Path("bare.tif"), pixel_nm=None))
    assert "give --pixel-size" in result.stdout and record("bare.locs.run.yaml")["pixel_size_nm"] is None
    in_nm = pd.read_csv(io.BytesIO(reference()))
    np.testing.assert_allclose(100 * pd.read_csv("bare.locs.csv")["y [px]"], in_nm["y [nm]"], atol=0.002)


@pytest.mark.parametrize("name", ["m.locs.hdf5", "m.locs.parquet", "m.challenge.csv"])
def test_other_formats_sit_beside_the_csv_and_hold_its_positions(name):
    adcg("localize", "m.tif")
    adcg("localize", "m.tif", "-o", name)
    columns = ["frame", "x [nm]", "y [nm]"]
    np.testing.assert_allclose(read_table(name)[columns], pd.read_csv("m.locs.csv")[columns], atol=0.01)
    assert not list(Path().glob("*.partial"))


@pytest.mark.parametrize("name", ["t.csv", "t.hdf5"])
def test_a_movie_with_nothing_in_it_gives_an_empty_table(name):
    np.save("dark.npy", np.zeros((5, 16, 16), np.uint16))
    assert "0 localizations in 5 frames" in adcg("localize", "dark.npy", "--pixel-size", 100, "-o", name).stdout
    assert len(read_table(name)) == 0


def test_quiet_prints_only_warnings():
    assert adcg("localize", "m.tif", "-q").output == ""
    result = adcg("localize", "m.tif", "-q", "--overwrite", "--adu-per-photon", "40")
    assert result.stdout == "" and result.stderr == "".join(f"Warning: {w}\n" for w in record()["run"]["warnings"])
    assert "40 ADU per photon" in result.stderr


def test_an_existing_table_needs_overwrite_and_the_message_says_how_it_differs():
    adcg("localize", "m.tif")
    assert "already the result of this run" in adcg("localize", "m.tif", status=1).stderr
    assert "other settings" in adcg("localize", "m.tif", "--emccd", status=1).stderr
    Path("m.locs.csv").write_text("edited")
    assert "--overwrite" in adcg("localize", "m.tif", status=1).stderr
    assert Path("m.locs.csv").read_text() == "edited"
    adcg("localize", "m.tif", "--overwrite")
    assert Path("m.locs.csv").read_bytes() == reference()


def test_inputs_are_never_overwritten():
    Path("t.run.yaml").write_text("emccd: true\n")
    os.link("m.tif", "link.csv")
    for flags in (["-o", "link.csv"], ["-o", "t.csv", "--config", "t.run.yaml"]):
        assert "is an input" in adcg("localize", "m.tif", "--overwrite", *flags, status=1).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pixel-size 0.1", "probably in µm"),
        ("--sigma 1.2", "standard deviation in nm"),
        ("--frames 150..300", "1..200"),
        ("--frames 300..", "1..200"),
        ("--roi 40,0,20,20", "48 pixels wide"),
        ("--camera-origin 1,1", "Add --camera-maps"),
        ("--false-spots 1 --min-decrease 9", "only one"),
        ("--offset nan", "dark level"),
        ("-o absent/t.csv", "does not exist"),
        ("-o .", "--output-dir"),
        ("--shard=", "I from 1 to N"),
        ("-o t.xlsx", "no table format"),
        ("--shard 1/2 -o t.hdf5", "adcg merge"),
        ("--shard 3/2", "I from 1 to N"),
        ("--config absent.yaml", "absent.yaml"),
        ("--psf absent.yaml", "absent.yaml"),
    ],
)
def test_bad_input_is_refused_before_any_work(flags, message, monkeypatch):
    monkeypatch.setattr("smlm_adcg.pipeline.fit_job.calibrate", None)
    assert message in adcg("localize", "m.tif", *flags.split(), status=1).stderr
    assert os.listdir() == ["m.tif"]


@pytest.mark.skipif(sys.platform != "linux", reason="takes away root's right to write anywhere")
def test_a_read_only_folder_is_said_before_the_work():
    def without_override():
        ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)  # PR_CAPBSET_DROP of CAP_DAC_OVERRIDE; fails harmlessly for others

    write_movie(Path("archive/m.tif")).parent.chmod(0o555)
    for extra, remedy in (([], "with -o"), (["m.tif"], "with --output-dir")):
        with running("localize", *extra, "archive/m.tif", preexec_fn=without_override) as run:
            first_line = run.communicate(timeout=60)[1].splitlines()[0]
        assert run.returncode == 1 and "read-only" in first_line and remedy in first_line


def test_a_dry_run_writes_nothing():
    assert (
        "200 frames, 48 × 32 pixels of 100 nm, would go to m.locs.csv" in adcg("localize", "m.tif", "--dry-run").stdout
    )
    assert os.listdir() == ["m.tif"]


def test_a_truncated_movie_needs_its_flag():
    os.truncate("m.tif", 100 * HEIGHT * WIDTH * 2)
    assert "--allow-truncated" in adcg("localize", "m.tif", status=1).stderr
    result = adcg("localize", "m.tif", "--allow-truncated")
    assert "in 99 frames" in result.stdout and "Warning" in result.stderr


def test_a_channel_is_chosen():
    both = np.stack([scene(1)[0], scene()[0]], axis=1)
    tifffile.imwrite("two.tif", both, imagej=True, metadata={"axes": "TCYX"})
    assert "--channel" in adcg("localize", "two.tif", status=1).stderr
    adcg("localize", "two.tif", "--channel", "2", "--pixel-size", "100")
    assert Path("two.locs.csv").read_bytes() == reference()
    assert "already the result" in adcg("localize", "--config", "two.locs.run.yaml", status=1).stderr


@pytest.mark.parametrize("method", ["cgm", "gf", "grid", "quickpalm", "cog"])
def test_every_method_runs_and_differs_from_adcg(method):
    adcg("localize", "m.tif", "--method", method, "--frames", "1..20")
    assert median_error_nm(pd.read_csv("m.locs.csv")) < 60
    assert Path("m.locs.csv").read_bytes() != reference("--frames", "1..20")


def test_a_psf_adds_z_and_supplies_or_must_match_the_pixel_size():
    shape = {"sigma_px": 1.2, "focal_offset_nm": 200, "depth_nm": 400, "z_max_nm": 500}
    write_psf(AstigmaticPsf.from_defocus(pixel_size_nm=107, **shape), "psf.yaml")
    assert "107 nm pixels" in adcg("localize", "m.tif", "--psf", "psf.yaml", status=1).stderr
    adcg("localize", write_movie(Path("bare.tif"), pixel_nm=None), "--psf", "psf.yaml", "--frames", "1..30")
    table, content = pd.read_csv("bare.locs.csv"), record("bare.locs.run.yaml")
    assert {"z [nm]", "sigma1 [nm]", "sigma2 [nm]", "uncertainty_z [nm]"} < set(table) and "sigma [nm]" not in table
    assert abs(table["z [nm]"].median()) < 50  # round spots
    assert (content["pixel_size_nm"], content["run"]["sources"]["pixel_size_nm"]) == (107, "psf")


def test_camera_maps_larger_than_the_movie_take_an_origin_and_count_as_a_setting():
    def write_maps(gain):
        offset, variance, gain = (np.full((64, 64), value, np.float32) for value in (100, 9, gain))
        write_camera_maps(CameraMaps(offset, variance, gain), "maps.npz", overwrite=True)

    write_maps(2.2)
    assert "origin" in adcg("localize", "m.tif", "--camera-maps", "maps.npz", status=1).stderr
    adcg("localize", "m.tif", "--camera-maps", "maps.npz", "--camera-origin", "8,16", "--roi", "4,4,40,24")
    assert median_error_nm(pd.read_csv("m.locs.csv")) < 15 and record()["run"]["photon_counts"] == "calibrated"
    write_maps(2.3)
    assert "other settings" in adcg("localize", "--config", "m.locs.run.yaml", status=1).stderr


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.name)
def test_the_shipped_configs_are_valid(path):
    config = with_steps(read_config(path), report=False)
    assert config.sources or config.steps
