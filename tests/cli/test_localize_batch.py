import os
import sys
from pathlib import Path

import pytest
from pipeline_helpers import adcg, reference, write_movie

from smlm_adcg.pipeline import fit_job


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tables(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


def statuses(result):
    return [line.split()[0] for line in result.stdout.splitlines()[:-1]]


def test_a_bad_movie_stops_no_other_and_a_rerun_skips_the_finished():
    Path("bad.tif").write_text("no movie")
    movies = [write_movie(Path("a.tif")), "bad.tif", "absent.tif", write_movie(Path("b.tif"), seed=1)]
    result = adcg("localize", *movies, "--output-dir", "out", status=1)
    assert statuses(result) == ["done", "failed", "failed", "done"] and "2 of 4 movies failed" in result.stderr
    assert tables() == {"a.locs.csv": reference(), "b.locs.csv": reference(seed=1)}

    written = Path("out/a.locs.csv").stat()
    write_movie(Path("bad.tif"))
    assert statuses(adcg("localize", *movies[:2], "--output-dir", "out")) == ["skipped", "done"]
    assert Path("out/a.locs.csv").stat().st_mtime_ns == written.st_mtime_ns


def test_a_fault_of_ours_in_one_movie_stops_no_other(monkeypatch):
    calibrate = fit_job.calibrate
    monkeypatch.setattr(
        fit_job, "calibrate", lambda movie, *a, **k: 1 / 0 if movie.name == "a" else calibrate(movie, *a, **k)
    )
    result = adcg("localize", write_movie(Path("a.tif")), write_movie(Path("b.tif")), status=1)
    assert statuses(result) == ["failed", "done"] and "ZeroDivisionError" in result.stdout


def test_a_table_from_other_input_or_settings_is_neither_skipped_nor_replaced():
    command = ("localize", write_movie(Path("a.tif")), "--output-dir", "out")
    adcg(*command)
    assert "other settings" in adcg(*command, "--emccd", status=1).stdout
    write_movie(Path("a.tif"), seed=1)
    assert "other frames" in adcg(*command, status=1).stdout
    assert tables() == {"a.locs.csv": reference()}
    adcg(*command, "--overwrite")
    assert tables() == {"a.locs.csv": reference(seed=1)}


def test_equal_names_get_their_folders_in_front():
    movies = [write_movie(Path("mon/cell/s.tif")), write_movie(Path("tue/cell/S.tif"), seed=1)]
    adcg("localize", *movies, "--output-dir", "out")
    expected = {"mon_cell_s.locs.csv": reference(), "tue_cell_S.locs.csv": reference(seed=1)}
    assert tables() == expected
    assert statuses(adcg("localize", movies[1].absolute(), "--output-dir", "out")) == ["skipped"]
    assert tables() == expected


def test_an_equal_name_in_a_later_command_does_not_replace_the_table():
    first, second = write_movie(Path("mon/s.tif")), write_movie(Path("tue/s.tif"), seed=1)
    adcg("localize", first, "--output-dir", "out")
    adcg("localize", second, "--output-dir", "out", "--overwrite")
    assert tables() == {"s.locs.csv": reference(), "tue_s.locs.csv": reference(seed=1)}
    assert statuses(adcg("localize", second, first, "--output-dir", "out")) == ["skipped", "skipped"]


def test_equal_stems_beside_their_movies_keep_their_suffixes():
    adcg("localize", write_movie(Path("s.tif")), write_movie(Path("s.tiff"), seed=1))
    assert tables(".") == {"s.tif.locs.csv": reference(), "s.tiff.locs.csv": reference(seed=1)}


def test_a_movie_named_twice_is_fitted_once():
    write_movie(Path("a.tif"))
    assert statuses(adcg("localize", "a.tif", "./a.tif", Path("a.tif").absolute(), "--output-dir", "out")) == ["done"]


def test_movie_shards_cover_the_list_once():
    movies = [write_movie(Path(folder, "s.tif")) for folder in "abc"]
    counts = [
        len(statuses(adcg("localize", *movies, "--output-dir", "out", "--movie-shard", f"{i}/2"))) for i in (2, 1)
    ]
    assert counts == [1, 2] and sorted(tables()) == ["a_s.locs.csv", "b_s.locs.csv", "c_s.locs.csv"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse some of these names")
def test_odd_names_are_written_and_recognised_again():
    names = ["細胞 #1: 'a'.tif", "1e3", "new\nline.tif", " -x .tif", os.fsdecode(b"caf\xe9.tif")]
    movies = [write_movie(Path("m.tif")).rename(name) for name in names]
    assert "5 done" in adcg("localize", *movies, "--frames", "1..5").stdout
    assert "5 skipped" in adcg("localize", *movies, "--frames", "1..5").stdout


def test_the_format_names_the_tables():
    adcg("localize", write_movie(Path("a.tif")), "--output-dir", "out", "--format", "picasso")
    assert sorted(os.listdir("out")) == ["a.locs.hdf5", "a.locs.hdf5.run.yaml", "a.locs.yaml"]


@pytest.mark.parametrize("flags", [("-o", "t.csv"), ("--shard", "1/2")])
def test_flags_for_one_movie_are_refused(flags):
    assert "single movie" in adcg("localize", "a.tif", "b.tif", *flags, status=2).stderr
