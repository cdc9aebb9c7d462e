import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pipeline_helpers import adcg, reference, write_movie

from smlm_adcg.analysis.channels.transform import Transform

WITH_STEPS = ("localize", "m.tif", "--config", "c.yaml")


@pytest.fixture(autouse=True)
def movie(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_movie(Path("m.tif"))
    Path("c.yaml").write_text("steps:\n  - filter: {frame: ..50}\n")


def test_steps_follow_the_fit_and_the_record_repeats_them():
    assert "m.processed.csv, m.report.html" in adcg(*WITH_STEPS, "--report").stdout
    assert Path("m.locs.csv").read_bytes() == reference()
    assert 45 < pd.read_csv("m.processed.csv")["frame"].max() <= 50
    adcg("localize", "--config", "m.locs.run.yaml", "-o", "again.csv", "--report")
    assert Path("again.processed.csv").read_bytes() == Path("m.processed.csv").read_bytes()


def test_steps_are_added_to_a_finished_table_without_fitting_again(monkeypatch):
    adcg("localize", "m.tif")
    monkeypatch.setattr("smlm_adcg.microscopy.calibration.calibrate.calibrate", None)
    assert "already done" in adcg(*WITH_STEPS).stdout
    assert "already the result" in adcg(*WITH_STEPS, status=1).stderr
    os.remove("m.processed.csv")
    adcg(*WITH_STEPS)
    Path("c.yaml").write_text("steps: [{filter: {frame: ..50}}, link]\n")
    assert "m.processed.csv exists" in adcg(*WITH_STEPS, status=1).stderr


def test_a_failed_step_keeps_the_table_and_can_be_mended():
    Path("c.yaml").write_text("steps: [{render: {tight: true, scale_bar_nm: 1e6}}]\n")
    assert "m.locs.csv is written, but a step failed" in adcg(*WITH_STEPS, status=1).stderr
    assert Path("m.locs.csv").read_bytes() == reference()
    Path("c.yaml").write_text("steps: [{filter: {frame: 1..2}}]\n")
    assert "already done" in adcg(*WITH_STEPS).stdout and Path("m.processed.csv").exists()


def test_bad_steps_and_their_outputs_are_refused_before_the_fit():
    Path("m.report.html").write_text("precious")
    assert "m.report.html exists" in adcg("localize", "m.tif", "--report", status=1).stderr
    Path("c.yaml").write_text("steps: [drfit]\n")
    assert "Did you mean 'drift'" in adcg(*WITH_STEPS, status=1).stderr
    assert not Path("m.locs.csv").exists()


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("render: {colour_map: gray, overlay: [other.csv]}", "colour map serves one table"),
        ("render: {colour_map: vridis}", "Did you mean 'viridis'"),
        ("render: {colours: [red, blue]}", "2 colours are given for 1"),
        ("render: {overlay: [c.yaml]}", "not a table"),
        ("render: {view: xz}", "no z"),
        ("render: {scale_bar_nm: 1e6}", "scale bar must be"),
        ("render: {pixel_nm: 0.001}", "too large"),
        ("filter: {photns: 100..}", "no column 'photns'"),
        ("filter: {z: ..100}", "no column 'z'"),
        ("drift: {trace: other.csv}", "not a drift trace"),
        ("register: map.yaml", "transform in px"),
    ],
)
def test_settings_that_cannot_work_on_the_table_are_refused_before_the_fit(step, message):
    Path("other.csv").write_text("frame,x [nm],y [nm]\n1,500,500\n")
    Transform(unit="px", centre=(0, 0), scale=1, x=(50, 1, 0), y=(0, 0, 1)).save("map.yaml")
    Path("c.yaml").write_text(f"steps: [link, {{{step}}}]\n")
    said = adcg(*WITH_STEPS, status=1).stderr
    assert "Step 2" in said and message in said and not Path("m.locs.csv").exists()


def test_settings_that_depend_on_the_rows_are_not_refused_before_the_fit():
    renders = "{render: {tight: true, scale_bar_nm: 1000}}, {render: {scale_bar_nm: 1000}}"
    Path("c.yaml").write_text(f"steps: [link, {{filter: {{duration: 2.., photons: 1e9..}}}}, {renders}]\n")
    adcg(*WITH_STEPS, "--dry-run", "--roi", "4,4,12,12")


def test_the_steps_of_shards_wait_for_the_merge():
    adcg("localize", "m.tif", "--shard", "1/2", "-o", "p1.csv")  # before the steps were thought of
    for number in (1, 2):
        adcg(*WITH_STEPS, "--shard", f"{number}/2", "-o", f"p{number}.csv")
    assert not list(Path().glob("*.processed.*"))
    adcg("merge", "p1.csv", "p2.csv", "-o", "m.locs.csv")
    assert 45 < pd.read_csv("m.processed.csv")["frame"].max() <= 50


def test_quiet_keeps_the_warnings_of_the_steps_and_says_each_once():
    Path("c.yaml").write_text("steps: [{filter: {frame: ..3}}, drift, report]\n")
    lines = adcg(*WITH_STEPS, "--quiet").stderr.splitlines()
    assert all(line.startswith("Warning: ") for line in lines)
    assert sum("not corrected for drift" in line for line in lines) == 1
    assert sum("of the thousands of rows" in line for line in lines) == 1  # the report's


def test_a_psf_file_is_told_from_a_config():
    Path("c.yaml").write_text("format: smlm-adcg-psf\nversion: 1\n")
    assert "Give it with --psf" in adcg(*WITH_STEPS, status=1).stderr


def test_a_step_in_nm_is_refused_before_a_fit_in_pixels():
    write_movie(Path("m.tif"), pixel_nm=None)
    Path("c.yaml").write_text("steps: [{filter: {frame: ..50}}, link, {render: {pixel_nm: 10}}]\n")
    assert "render gives pixel_nm" in adcg(*WITH_STEPS, status=1).stderr
    assert not Path("m.locs.csv").exists()
    adcg(*WITH_STEPS, "--pixel-size", "100", "--dry-run")


def test_the_files_of_steps_are_found_from_the_config_and_from_the_record(monkeypatch):
    Path("setup").mkdir()
    Transform(unit="nm", centre=(0, 0), scale=1, x=(50, 1, 0), y=(0, 0, 1)).save("setup/map.yaml")
    Path("setup/t.drift.csv").write_text("frame,x [nm],y [nm]\n" + "".join(f"{f},0,{f}\n" for f in range(1, 1000)))
    Path("setup/other.csv").write_text("frame,x [nm],y [nm]\n1,500,500\n")
    render = "{overlay: [other.csv], scale_bar: none}"  # a legend would name the table
    steps = f"steps: [register: map.yaml, drift: {{trace: t.drift.csv}}, render: {render}]\n"
    Path("setup/c.yaml").write_text(steps)
    adcg("localize", "m.tif", "--config", "setup/c.yaml")
    raw, moved = pd.read_csv("m.locs.csv"), pd.read_csv("m.processed.csv")
    np.testing.assert_allclose(moved["x [nm]"], raw["x [nm]"] + 50, atol=0.002)
    np.testing.assert_allclose(moved["y [nm]"], raw["y [nm]"] - raw["frame"], atol=0.002)

    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    adcg("localize", "--config", "../m.locs.run.yaml", "-o", "again.csv")
    for ending in ("processed.csv", "render.png"):
        assert Path(f"again.{ending}").read_bytes() == Path(f"../m.{ending}").read_bytes()


def test_a_file_that_only_the_earlier_steps_named_may_be_gone():
    Path("other.csv").write_text("frame,x [nm],y [nm]\n1,500,500\n")
    Path("c.yaml").write_text("steps: [render: {overlay: [other.csv]}]\n")
    adcg(*WITH_STEPS)
    os.remove("other.csv")
    assert "other.csv does not exist" in adcg(*WITH_STEPS, status=1).stderr
    Path("c.yaml").write_text("steps: [{filter: {frame: ..50}}]\n")
    assert "already done" in adcg(*WITH_STEPS).stdout and Path("m.processed.csv").exists()
