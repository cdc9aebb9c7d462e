import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image
from smlm_adcg_cli.main import main

from smlm_adcg.analysis.evaluation.output import f1_figure

HEADER = "frame,x [nm],y [nm]\n"
TRUTH = HEADER + "1,1000,1000\n2,2000,1000\n3,3000,1000\n"
FOUND = HEADER + "1,1003,1004\n2,2000,1025\n"
CHALLENGE_HEADER = "Ground-truth,frame,xnano,ynano,znano,intensity \n"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("a.locs.csv", FOUND)
    write("a.truth.csv", TRUTH)


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_text(text)


def run(*arguments):
    return CliRunner().invoke(main, ["evaluate", *arguments], catch_exceptions=False)


def column(name, *arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return [row[name] for row in json.loads(result.stdout)["tables"][0]["scores"]]


def test_the_table_is_printed():
    lines = run("a.locs.csv", "a.truth.csv", "--radii", "1,30").stdout.splitlines()
    assert "a.locs.csv: 2 found, 3 true" in lines
    assert lines[-2].split() == ["1", "0", "0.0000", "0.0000", "0.0000", "0.0000", "-"]
    assert lines[-1].split() == ["30", "2", "0.8000", "1.0000", "0.6667", "0.6667", "18.03"]


@pytest.mark.parametrize(
    ("text", "radii"),
    [
        ("10..50", [10, 20, 30, 40, 50]),
        ("10..25:5", [10, 15, 20, 25]),
        ("50, 10,25", [10, 25, 50]),
        ("5..20,100", [5, 15, 20, 100]),
        ("0.1..0.3:0.1", [0.1, 0.2, 0.3]),
    ],
)
def test_radii(text, radii):
    assert column("radius_nm", "--radii", text) == radii


@pytest.mark.parametrize(("text", "true"), [("1..2", 2), ("2..", 2), ("..1", 1), ("3", 1)])
def test_frames(text, true):
    assert column("true", "--frames", text, "--radii", "30") == [true]


def test_csv_json_and_files_agree_and_names_stay_text():
    write("=b.csv", TRUTH)
    printed = run(
        "a.locs.csv", "=b.csv", "a.truth.csv", "--radii", "1,30", "--csv", "-o", "scores.json", "--plot"
    ).stdout
    rows = pd.read_csv(io.StringIO(printed))
    assert rows["table"].tolist() == ["a.locs.csv"] * 2 + ["'=b.csv"] * 2
    assert rows["f1"].tolist() == [0, 0.8, 1, 1]
    tables = json.loads(Path("scores.json").read_text())["tables"]
    assert [row["f1"] for table in tables for row in table["scores"]] == [0, 0.8, 1, 1]
    assert tables[0]["scores"][0]["rmse_nm"] is None
    with Image.open("f1.png") as picture:
        assert picture.format == "PNG"


def test_the_figure_has_a_labelled_curve_for_each_table():
    scores = {name: pd.DataFrame({"radius_nm": [20, 10], "f1": [f1, 0.1]}) for name, f1 in (("_a", 0.5), ("$\\x$", 1))}
    figure = f1_figure(scores)
    figure.savefig(io.BytesIO())
    assert [line.get_xydata().tolist() for line in figure.axes[0].lines] == [
        [[10, 0.1], [20, 0.5]],
        [[10, 0.1], [20, 1]],
    ]
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == list(scores)


def test_z_is_used_unless_told_otherwise_and_a_slip_is_pointed_out():
    points = np.random.default_rng(0).uniform(0, 5000, (200, 3))
    truth = pd.DataFrame(points, columns=["x [nm]", "y [nm]", "z [nm]"]).assign(frame=np.arange(200) + 2)
    truth.to_csv("a.truth.csv", index=False)
    truth.assign(**{"z [nm]": points[:, 2] + 600}).to_csv("a.locs.csv", index=False)
    assert column("f1", "--radii", "10") == [0]
    assert column("f1", "--radii", "10", "--2d") == [1]
    assert column("rmse_z_nm", "--radii", "10", "--axial", "700") == pytest.approx([600])
    truth.assign(frame=truth["frame"] - 1).to_csv("a.locs.csv", index=False)
    assert "one frame earlier" in run().stderr


def test_a_table_in_pixels_needs_the_pixel_size():
    write("a.locs.csv", "frame,x [px],y [px]\n1,8,8\n")
    assert "a.locs.csv: The positions are in camera pixels" in run().stderr
    assert column("matched", "--pixel-size", "125", "--radii", "1") == [1]


@pytest.mark.parametrize("name", ["activations.csv", "Ground-truth/00001.csv", "fluorophores/frames/00001.csv"])
def test_the_bare_command_finds_a_challenges_truth_and_says_so(name):
    Path("a.truth.csv").unlink()
    write(name, CHALLENGE_HEADER + "    1,  1, 1000.0, 1000.0, 3.5, 900\n")
    assert f"a.locs.csv against {Path(name.removesuffix('/00001.csv'))}" in run().stderr
    assert column("recall", "--radii", "10") == [1]


def test_the_bare_command_never_picks_among_several():
    write("b.truth.csv", FOUND)
    assert "a.truth.csv, b.truth.csv" in run().stderr
    assert column("true", "a.locs.csv", "--radii", "10") == [3]
    write("b.locs.csv", FOUND)
    assert "a.locs.csv, b.locs.csv" in run().stderr


def test_a_config_names_files_relative_to_itself_and_its_frames_count():
    write("run/found.csv", FOUND)
    write("run/job.yaml", "output: found.csv\ntruth: ../a.truth.csv\nframes: 1..2\n")
    assert column("f1", "--config", "run/job.yaml", "--radii", "30") == [1]
    assert column("f1", "--config", "run/job.yaml", "--radii", "30", "--frames", "1..3") == [0.8]


def test_the_bare_command_follows_the_folders_config_to_the_movies_table():
    tifffile.imwrite("b.tif", np.zeros((3, 8, 8), np.uint16), photometric="minisblack")
    write("b.locs.csv", TRUTH)
    write("job.yaml", "movie: b.tif\ntruth: a.truth.csv\n")
    write("unrelated.yaml", "[not, settings")
    assert "b.locs.csv against a.truth.csv, as job.yaml says" in run().stderr
    write("other.yaml", "output: a.locs.csv\ntruth: a.truth.csv\n")
    assert "--config" in run().stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--radii 50..10", "must rise"),
        ("--radii 10..50:0", "must rise"),
        ("--radii ten", "10..50:5"),
        ("--radii 0", "above 0"),
        ("--frames 0..2", "counted from 1"),
        ("--frames 3..1", "first and last frame"),
        ("--frames 7..9", "No emitter"),
        ("--axial 100", "no z column"),
        ("--axial 100 --2d", "no meaning in 2D"),
        ("--protocol challenge2016 --field 64x64", "in nm"),
        ("--json --csv", "not both"),
        ("--plot f1.csv", ".png"),
        ("-o a.truth.csv --overwrite", "is an input"),
        ("none.csv a.truth.csv", "none.csv"),
        ("a.truth.csv", "no table"),
    ],
)
def test_bad_input_gives_one_message_and_changes_nothing(arguments, message):
    result = run(*arguments.split())
    assert result.exit_code != 0
    assert message in result.stderr
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"a.locs.csv": FOUND, "a.truth.csv": TRUTH}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["細胞 $a_$.csv", "b\udcff.csv"])
def test_any_file_name_can_be_printed_and_plotted(name):
    try:
        write(name, FOUND)
    except (OSError, UnicodeError):
        pytest.skip("this file system has no such names")
    assert "2 found, 3 true" in run(name, "a.truth.csv", "--plot").stdout
    assert Path("f1.png").read_bytes().startswith(b"\x89PNG")
    assert run(name, "a.truth.csv", "--csv").exit_code == 0


def test_swapped_files_are_pointed_out():
    assert "files are swapped" in run("a.truth.csv", "a.locs.csv").stderr
    assert "files are swapped" not in run("a.locs.csv", "a.truth.csv").stderr


def test_a_table_taken_for_the_name_of_the_plot_is_named():
    assert "a.locs.csv: a plot is written as" in run("--plot", "a.locs.csv", "a.truth.csv").stderr


def test_a_configs_frames_apply_to_named_files():
    write("c.yaml", "frames: 1..2\n")
    assert column("f1", "a.locs.csv", "a.truth.csv", "--config", "c.yaml", "--radii", "30") == [1]
