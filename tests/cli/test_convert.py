import pytest
from click.testing import CliRunner
from io_helpers import localizations
from pandas.testing import assert_frame_equal
from smlm_adcg_cli.main import main

from smlm_adcg.io.tables import read_table, write_table


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table(localizations(three_d=True), "a.csv")
    return tmp_path


def convert(line):
    return CliRunner().invoke(main, ["convert", *line.split()])


def test_through_the_formats_and_back():
    for line in ("a.csv -o b.hdf5 --pixel-size 130", "b.hdf5 c.csv --format challenge", "c.csv d.csv"):
        assert "Wrote 50 rows" in convert(line).stdout
    assert_frame_equal(read_table("d.csv"), read_table("a.csv"), check_like=True, rtol=0, atol=0.02)


def test_flags_settle_what_is_ambiguous(folder):
    (folder / "bare.txt").write_text("frame x y\n0 1.5 2\n1 nan 3\n")
    line = "bare.txt b.hdf5"
    for flag in ("--unit um", "--drop-incomplete", "--pixel-size 100", "--first-frame 0"):
        result = convert(line)
        assert result.exit_code == 1
        assert flag.split()[0] in result.stderr
        line += f" {flag}"
    assert "left out" in convert(line).stderr
    assert read_table("b.hdf5").to_dict("list") == {"frame": [1], "x [nm]": [1500], "y [nm]": [2000]}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.csv a.csv --overwrite", "is an input"),
        ("a.csv b.hdf5 --pixel-size 0.1", "probably in µm"),
        ("absent.csv b.csv", "does not exist"),
        ("a.csv b.xlsx", "suffix"),
        ("a.csv b.csv --encoding klingon", "no encoding"),
        ("a.csv", "Name one output"),
    ],
)
def test_a_refusal_leaves_nothing(folder, line, message):
    result = convert(line)
    assert result.exit_code != 0
    assert message in result.stderr
    assert [path.name for path in folder.iterdir()] == ["a.csv"]


def test_overwrite_replaces_picassos_yaml_but_no_other(folder):
    line = "a.csv b.hdf5 --pixel-size 130 --overwrite"
    assert [convert(line).exit_code for _ in range(2)] == [0, 0]
    (folder / "b.yaml").write_text("pixel_size_nm: 130\n")
    assert "describes no table" in convert(line).stderr
    assert (folder / "b.yaml").read_text() == "pixel_size_nm: 130\n"


def test_a_flag_that_disagrees_with_the_table_is_pointed_out():
    convert("a.csv b.hdf5 --pixel-size 130")
    assert "pixels of 130 nm. Using the given 100 nm" in convert("b.hdf5 c.csv --pixel-size 100").stderr
    assert "um is not used" in convert("a.csv d.csv --unit um").stderr
    assert not convert("b.hdf5 e.csv --pixel-size 130").stderr


def test_the_yaml_beside_a_table_is_not_taken_for_one():
    convert("a.csv b.hdf5 --pixel-size 130")
    assert "b.yaml is a YAML file" in convert("b.yaml c.csv").stderr


def test_a_folder_of_several_movies_tables_is_not_read_as_one(folder):
    (folder / "tables").mkdir()
    for number in (1, 2):
        write_table(localizations(), f"tables/cell{number}.locs.csv")
    assert "not a folder with one CSV a frame" in convert("tables b.csv").stderr


def test_the_pixel_size_and_frame_size_follow_a_table(folder):
    (folder / "a.run.yaml").write_text("pixel_size_nm: 130\nrun:\n  movie: {width_px: 4000, height_px: 3000}\n")
    assert [convert(line).exit_code for line in ("a.csv b.csv", "b.csv c.hdf5")] == [0, 0]
    assert {"pixel_size_nm": 130, "width_px": 4000, "height_px": 3000}.items() <= read_table("c.hdf5").attrs.items()


def test_frames_are_not_renumbered_twice(folder):
    (folder / "picasso.csv").write_text("frame,x,y,lpx,lpy\n0,1,2,0.1,0.1\n")
    assert "Leave out --first-frame" in convert("picasso.csv b.csv --first-frame 0").stderr
    assert read_table("b.csv")["frame"].tolist() == [1]
