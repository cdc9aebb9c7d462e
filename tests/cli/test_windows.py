"""What Windows does differently, imitated on any system."""

import builtins
import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pipeline_helpers import adcg, reference, write_movie
from smlm_adcg_cli import main as entry
from smlm_adcg_cli.commands import SECTIONS

from smlm_adcg.pipeline.storage import publishing


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", dict(os.environ))  # `run` sets variables


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        ("cell[1].tif", ["cell[1].tif"]),
        ("cell[2].tif", ["cell[2].tif"]),  # absent, or an output: never cell2.tif
        ("cell?.tif", ["cell1.tif", "cell2.tif"]),
        ("cell[1]*", ["cell[1].tif"]),
        ("*.nd2", ["*.nd2"]),
        ("", [""]),
    ],
)
def test_only_stars_and_question_marks_are_wildcards(monkeypatch, word, meant):
    for name in ("cell2.tif", "cell1.tif", "cell[1].tif"):
        Path(name).touch()
    given = []
    monkeypatch.setattr(entry, "_EXPANDS_WILDCARDS", True)
    monkeypatch.setattr(entry, "main", given.extend)
    monkeypatch.setattr(sys, "argv", ["adcg", "localize", word])
    entry.run()
    assert given == ["localize", *meant]


@pytest.mark.parametrize("command", [name for section in SECTIONS.values() for name in section])
def test_every_help_reads_well_under_a_code_page(monkeypatch, command):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    monkeypatch.setattr(sys, "argv", ["adcg", command, "--help"])
    with pytest.raises(SystemExit, match="0"):
        entry.run()
    text = sys.stdout.buffer.getvalue()
    assert b"Usage" in text and b"\\u" not in text


def test_a_name_outside_the_code_page_is_spelt_out():
    command = [sys.executable, "-m", "smlm_adcg_cli", "localize", write_movie(Path("Δµ.tif")), "--dry-run"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True)
    assert done.stdout.decode("cp1252").startswith("\\u0394µ.tif: 200 frames, 48 × 32")


def hold_open(patch, owner, function, name):
    real = getattr(owner, function)

    def refusing(*arguments, **options):
        if Path(name) in arguments and (function == "replace" or "r+b" in arguments):
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(*arguments, **options)

    patch.setattr(owner, function, refusing)


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("output", "held"), [("t.csv", "t.csv"), ("t.csv", "t.run.yaml"), ("t.hdf5", "t.hdf5"), ("t.hdf5", "t.yaml")]
)
def test_a_file_opened_during_the_run_leaves_the_old_files_and_loses_no_work(monkeypatch, output, held):
    command = ["localize", write_movie(Path("m.tif")), "-o", output, "--overwrite"]
    adcg(*command, "--frames", "1..20", "--pixel-size", 101)
    before = files()
    with monkeypatch.context() as patch:
        hold_open(patch, os, "replace", held)
        assert f"{held} cannot be replaced: another program has it open" in adcg(*command, status=1).stderr
    assert files() == before
    assert "Resuming: 200 of 200" in adcg(*command).stderr
    assert output != "t.csv" or files()[output] == reference()


def test_a_table_that_is_open_already_is_said_before_the_work(monkeypatch):
    Path("t.csv").write_text("old")
    monkeypatch.setattr(publishing, "_OPEN_FILES_STAY", True)
    hold_open(monkeypatch, builtins, "open", "t.csv")
    result = adcg("localize", write_movie(Path("m.tif")), "-o", "t.csv", "--overwrite", status=1)
    assert "another program has it open" in result.stderr and sorted(os.listdir()) == ["m.tif", "t.csv"]
