import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.signal import dlsim
from smlm_adcg_cli.main import main
from solver_helpers import low_rank_entries, two_state_record

U, Y = two_state_record([0.9 * np.exp(0.4j)], 200, noise=0.05)
SYSID = "sysid log.csv --train 100"
COMPLETE = "complete train.csv --test test.csv --tau 40 --iterations 4"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"u": U, "y": Y}).to_csv("log.csv", index=False)
    rows, columns, values = low_rank_entries((30, 20), 2, 0.7, 0.1)
    table = pd.DataFrame({"user": [f"=u{row}" for row in rows], "item": columns, "rating": values})
    table[50:].to_csv("train.csv", index=False)
    table[:50].to_csv("test.csv", index=False)


def run(line, *more):
    return CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)


def results(line, *more):
    outcome = run(line, *more, "--json")
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout)


def test_the_score_is_that_of_dlsim_on_the_saved_model():
    found = results(f"{SYSID} -o model.json --predictions run.csv")
    saved = json.loads(Path("model.json").read_text())
    free_run = dlsim((saved["A"], saved["B"], saved["C"], 0, 1), U, x0=saved["x0"])[1][:, 0]
    expected = 100 * (1 - np.linalg.norm((free_run - Y)[100:]) / np.linalg.norm(Y[100:] - Y[100:].mean()))
    assert found["score"] == pytest.approx(expected)
    assert (found["n_sources"], found["score"] > 95) == (1, True)
    np.testing.assert_allclose(pd.read_csv("run.csv")["predicted"], free_run, atol=1e-9)
    assert results(f"{SYSID} --model model.json")["score"] == found["score"]


def test_a_direct_term_is_reported_saved_and_can_be_forbidden():
    pd.DataFrame({"u": U, "y": Y + 2 * U}).to_csv("log.csv", index=False)
    found = results(f"{SYSID} -o model.npz")
    assert (found["D"], found["warnings"], found["score"] > 95) == (pytest.approx(2, abs=0.02), [], True)
    assert results(f"{SYSID} --model model.npz")["score"] == found["score"]
    assert "no direct term" in run(f"{SYSID} --no-direct --iterations 1").stdout


def test_a_useless_model_is_said_to_be_so_even_when_quiet():
    pd.DataFrame({"u": U, "y": np.random.default_rng(1).normal(size=200)}).to_csv("log.csv", index=False)
    outcome = run(f"{SYSID} --quiet --json")
    assert "Warning: log.csv: The model has no source" in outcome.stderr
    assert "Warning: log.csv: The training score is only" in outcome.stderr
    assert len(json.loads(outcome.stdout)["warnings"]) == 2


def test_the_test_samples_cannot_reach_the_model():
    summary = run(f"{SYSID} -o a.json").stdout
    later = 50 * (np.arange(200) >= 100)
    pd.DataFrame({"u": U - later, "y": Y + later}).to_csv("log.csv", index=False)
    run(f"{SYSID} -o b.json")
    assert Path("a.json").read_text() == Path("b.json").read_text()
    assert f"training mean, {U[:100].mean():.6g}" in summary


@pytest.mark.parametrize(
    ("line", "key"), [(f"{SYSID} --tau 20 --iterations 2 --reference 90", "score"), (COMPLETE, "rmse")]
)
def test_the_plot_has_the_three_variants(line, key):
    found = results(f"{line} --plot figure.svg")
    assert sorted(found["curves"]) == ["adcg", "cgm", "gf"]
    assert found["curves"]["adcg"][-1] == found[key] != found["curves"]["cgm"][-1]
    assert found["curves"]["gf"][-1] == results(f"{line} --method gf")[key]
    assert "CGM-M" in Path("figure.svg").read_text(encoding="utf-8")


def test_flags_beat_a_config_whose_paths_are_its_own():
    Path("configs").mkdir()
    Path("configs/a.yaml").write_text("file: ../log.csv\ntrain: 80\ntau: 1e1\niterations: 1\nmethod: gf\nscale: no\n")
    found = results("sysid --config configs/a.yaml --method cgm")
    assert [found[key] for key in ("train", "tau", "method", "scale")] == [80, 10, "cgm", False]
    Path("configs/a.yaml").write_text("train: ../train.csv\niteratons: 3\n")
    assert "Did you mean 'iterations'" in run("complete --config configs/a.yaml").stderr


def test_a_saved_completion_predicts_and_ids_stay_text():
    found = results(f"{COMPLETE} -o model.npz")
    assert results("complete --model model.npz --test test.csv")["rmse"] == pytest.approx(found["rmse"])
    test = pd.read_csv("test.csv")
    test[["item", "user"]].to_csv("pairs.csv", index=False)
    assert "Wrote out.csv" in run("complete --model model.npz --predict pairs.csv --predictions out.csv").stdout
    out = pd.read_csv("out.csv")
    assert out["row"].tolist() == ["'" + user for user in test["user"]]
    assert np.sqrt(np.mean((out["predicted"] - test["rating"]) ** 2)) == pytest.approx(found["rmse"])
    assert f"Test RMSE: {found['rmse']:.4g}" in run(COMPLETE).stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sysid", "Give FILE"),
        ("sysid nothing.csv", "nothing.csv does not exist"),
        ("sysid log.csv --train 201", "gives 200 samples"),
        ("sysid log.csv --train 5", "log.csv: There are 5 training samples"),
        ("sysid log.csv --train 200 --plot a.png", "Lower --train"),
        (f"{SYSID} --tau nan", "tau is nan"),
        (f"{SYSID} --method newton", "adcg, cgm, gf"),
        (f"{SYSID} -o model.txt", ".json or .npz"),
        (f"{SYSID} --predictions log.csv --overwrite", "is an input"),
        (f"{SYSID} --predictions test.csv", "--overwrite"),
        (f"{SYSID} --model log.csv", "not a saved linear system"),
        (f"{SYSID} --model a.json --tau 3", "--tau has no use"),
        (f"{SYSID} --model a.json --plot a.png", "--plot has no use"),
        ("complete", "Give either TRAIN"),
        ("complete train.csv --plot a.png", "--test"),
        ("complete train.csv --predict test.csv", "--predictions"),
        (f"{COMPLETE} --validation 10", "such as 0.1"),
        (f"{COMPLETE} --columns user,item,stars", "no column 'stars'"),
        (f"{COMPLETE} --predictions test.csv --overwrite", "is an input"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = run(line)
    assert (outcome.exit_code, outcome.stdout) == (1, "")
    assert message in outcome.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(("name", "least"), [("dryer", 86.3), ("robot_arm", 96)])
def test_daisy(public_data, name, least):
    assert results("sysid --train 300 --samples 1000", public_data / "daisy" / f"{name}.dat")["score"] >= least


def test_movielens(public_data):
    folder = public_data / "movielens-small"
    assert results("complete", folder / "train.csv", "--test", folder / "test.csv")["rmse"] <= 0.867


def test_method_and_plot_are_written_as_in_the_other_commands():
    assert results(f"{COMPLETE} --method CGM --plot")["plot"] == "iterations.png"
    assert Path("iterations.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["sysid", "complete"])
def test_the_help_loads_no_numpy(name):
    command = [sys.executable, "-X", "importtime", "-m", "smlm_adcg_cli", name, "--help"]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", check=True)
    assert "--iterations" in result.stdout
    assert "click" in result.stderr
    assert "numpy" not in result.stderr
