from pathlib import Path

import numpy as np
import pytest

from smlm_adcg import InputError
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf
from smlm_adcg.pipeline.settings.config import read_config
from smlm_adcg.pipeline.settings.inputs import open_setup
from smlm_adcg.pipeline.settings.options import Options, parse_frames, parse_roi, parse_shard


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "config.yaml").write_text(text, encoding=encoding)
        return read_config(tmp_path / "config.yaml")

    return read


@pytest.mark.parametrize(
    ("value", "expected"),
    [("3..9", (3, 9)), (" 3 .. 9", (3, 9)), ("3..", (3, None)), ("..9", (1, 9)), (7, (7, 7)), ([3, 9], (3, 9))],
)
def test_frames(value, expected):
    assert parse_frames(value) == expected


@pytest.mark.parametrize("value", ["0..9", "9..3", "..", "", "1:9", "1-9", "1..2..3", "1...9", "1.5..3", [1], range(9)])
def test_frames_that_could_be_misread_are_refused(value):
    with pytest.raises(InputError, match="counted from 1"):
        parse_frames(value)


@pytest.mark.parametrize("value", ["1,2,30,40", "1, 2, 30, 40", "1 2 30 40", "(1;2;30;40)", [1, 2, 30.0, 40]])
def test_roi(value):
    assert parse_roi(value) == (1, 2, 30, 40)


@pytest.mark.parametrize("value", ["1,2,30", "-1,2,30,40", "1,2,0,40", "1,2,3.5,4", 5])
def test_a_bad_roi_is_refused(value):
    with pytest.raises(InputError, match="x, y, width and height"):
        parse_roi(value)


@pytest.mark.parametrize("value", ["0/4", "5/4", "1", "1/0", "a/b", "1/2/3"])
def test_a_bad_shard_is_refused(value):
    with pytest.raises(InputError, match="I from 1 to N"):
        parse_shard(value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_as_people_type_it(read, encoding):
    config = read(
        "Pixel-Size-NM: '107'\nfalse_spots_per_megapixel: 1e-3\nemccd: yes\nloss: Squared\n"
        "frames: 10..20\nroi: 1, 2, 3, 4\nsigma_nm:\nchannel: Cy5\n",
        encoding,
    )
    assert config.options == Options(
        pixel_size_nm=107.0,
        false_spots_per_megapixel=0.001,
        emccd=True,
        loss="squared",
        frames=(10, 20),
        roi=(1, 2, 3, 4),
        channel="Cy5",
    )
    assert "sigma_nm" not in config.sources


def test_paths_are_relative_to_the_config(read, tmp_path):
    elsewhere = Path(tmp_path.anchor, "t.csv")
    config = read(f"movie: a/m.tif\noutput: m.csv\ntruth: {elsewhere}\npsf: p.yaml\ncamera_maps: c.npz\n")
    assert (config.movie, config.output, config.truth) == (tmp_path / "a/m.tif", tmp_path / "m.csv", elsewhere)
    assert (config.options.psf, config.options.camera_maps) == (tmp_path / "p.yaml", tmp_path / "c.npz")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pixelsize: 100", "Did you mean 'pixel_size_nm'"),
        ("sigma: 130", "Did you mean 'sigma_nm'"),
        ("false_spots: 2", "Did you mean 'false_spots_per_megapixel'"),
        ("pixel_size_nm: 0.1", "probably in µm"),
        ("pixel_size_nm: 100 nm", "without a unit"),
        ("adu_per_photon: -1", "positive"),
        ("sigma_nm: 0", "standard deviation in nm"),
        ("z_scale: -0.8", "positive factor"),
        ("method: best", "Use one of: adcg"),
        ("frames: 0..5", "counted from 1"),
        ("workers: 0", "1 or more"),
        ("movie: [a.tif, b.tif]", "a path"),
        ("run: {format: 2}\nnew_key: 1", "Upgrade"),
    ],
)
def test_a_bad_config_is_refused_by_name(read, text, message):
    with pytest.raises(InputError, match=f"config.yaml.*{message}"):
        read(text)


def test_flags_win_and_the_rest_stays(read):
    config = read("offset_adu: 90\nemccd: true\nloss: squared").overridden({"emccd": False, "offset_adu": 0.0}, "flag")
    assert config.options == Options(offset_adu=0.0, emccd=False, loss="squared")
    assert config.sources == {"offset_adu": "flag", "emccd": "flag", "loss": "config"}


def test_a_false_spot_flag_wins_over_the_configs_threshold(read):
    config = read("min_decrease: 9").overridden({"false_spots_per_megapixel": 3.0}, "flag")
    assert (config.options.min_decrease, config.options.false_spots_per_megapixel) == (None, 3.0)


def test_a_configs_output_is_not_used_for_another_movie(read, tmp_path):
    config = read("movie: a.tif\noutput: a.csv\ntruth: t.csv")
    assert config.for_movie(tmp_path / "." / "a.tif").output == tmp_path / "a.csv"
    assert (config.for_movie(tmp_path / "b.tif").output, config.for_movie(tmp_path / "b.tif").truth) == (None, None)


def test_a_record_of_another_version_warns(read):
    assert "version 0.0.1" in read("run: {format: 1, version: 0.0.1}").warnings[0]


def test_a_choice_of_planes_replaces_the_configs(read):
    assert read("channel: 2").overridden({"all_planes": True}, "flag").options == Options(all_planes=True)
    config = read("all_planes: yes\nblinks: true").overridden({"position": 2}, "flag")
    assert config.options == Options(position=2, blinks=True)
    assert config.sources == {"position": "flag", "blinks": "config"}


def test_z_scale_stretches_the_psf_and_needs_one():
    psf = AstigmaticPsf.from_defocus(pixel_size_nm=100, sigma_px=1.3, focal_offset_nm=250, depth_nm=400, z_max_nm=600)
    movie = np.ones((2, 16, 16))
    scaled = open_setup(movie, Options(psf=psf, z_scale=0.8)).settings.psf
    assert np.allclose(scaled.shape_at([-400, 160]), psf.shape_at([-500, 200]))
    with pytest.raises(InputError, match="Add --psf"):
        open_setup(movie, Options(z_scale=0.8))
