"""Files as each release wrote them, from simulated data. They must open for ever, so never write them anew."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pipeline_helpers import adcg

from smlm_adcg import read_table

MOVIE_MTIME = 1.7e9  # which the run records know, and git does not keep


@pytest.fixture(autouse=True, params=sorted(Path(__file__).with_name("released").iterdir()), ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))
    os.utime("movie.tif", (MOVIE_MTIME, MOVIE_MTIME))
    return request.param.name


def test_tables_open_whole():
    expected = pd.read_csv("movie.locs.csv")
    for name in ("movie.locs.csv", "table.parquet"):
        np.testing.assert_allclose(read_table(name)[expected.columns], expected)


def test_a_run_record_repeats_its_run():
    adcg("localize", "--config", "movie.locs.run.yaml", "-o", "again.csv")
    old, new = pd.read_csv("movie.locs.csv"), pd.read_csv("again.csv")
    assert new["frame"].equals(old["frame"]) and list(new)[: old.shape[1]] == list(old)
    for axis in ("x [nm]", "y [nm]"):  # a later fitter may differ, by far less than the error
        assert (abs(new[axis] - old[axis]) < 0.25 * old["uncertainty_xy [nm]"]).all()


def test_a_batch_keeps_a_finished_table():
    before = Path("movie.locs.csv").read_bytes()
    assert "skipped" in adcg("localize", "movie.tif", "--output-dir", ".").output
    assert Path("movie.locs.csv").read_bytes() == before


def test_shards_merge_with_their_own_and_with_no_later_ones(release):
    adcg("merge", "part1.csv", "part2.csv", "-o", "merged.csv")
    assert Path("merged.csv").read_bytes() == Path("movie.locs.csv").read_bytes()
    assert release in adcg("localize", "movie.tif", "--shard", "2/2", "-o", "part2.csv", status=1).output
    adcg("localize", "movie.tif", "--shard", "2/2", "-o", "part2.csv", "--overwrite")
    assert release in adcg("merge", "part1.csv", "part2.csv", "-o", "mixed.csv", status=1).output


def test_calibrations_are_used():
    adcg("localize", "movie.tif", "--psf", "psf.yaml", "--camera-maps", "camera.npz", "-o", "deep.csv")
    assert len(read_table("deep.csv")["z [nm]"]) == pytest.approx(len(pd.read_csv("movie.locs.csv")), rel=0.2)


def test_models_still_predict():
    assert json.loads(adcg("sysid", "record.csv", "--model", "system.json", "--json").stdout)["score"] > 98
    assert (
        json.loads(adcg("complete", "--model", "matrix.npz", "--test", "ratings.csv", "--json").stdout)["rmse"] < 0.01
    )


def test_a_record_repeats_its_steps():
    if not Path("stepped.run.yaml").exists():
        pytest.skip("no run with steps was kept of this release")
    adcg("localize", "--config", "stepped.run.yaml", "-o", "again.csv")
    old, new = pd.read_csv("stepped.processed.csv"), pd.read_csv("again.processed.csv")
    assert new[["frame", "detections"]].equals(old[["frame", "detections"]]) and Path("again.render.png").exists()


def test_splines_maps_histories_and_direct_terms_are_used():
    if not Path("spline.npz").exists():
        pytest.skip("this release wrote none of them")
    adcg("localize", "movie.tif", "--psf", "spline.npz", "-o", "deep.csv")
    assert len(read_table("deep.csv")["z [nm]"]) == pytest.approx(len(pd.read_csv("movie.locs.csv")), rel=0.2)
    adcg("register", "filtered.csv", "--transform", "transform.yaml", "-o", "moved.csv")
    np.testing.assert_allclose(read_table("moved.csv")["x [nm]"], read_table("filtered.csv")["x [nm]"] - 120, atol=0.1)
    assert "Kept 35 of 35 rows" in Path("moved.history.yaml").read_text(encoding="utf-8")
    assert json.loads(Path("system.json").read_text())["version"] == 2
