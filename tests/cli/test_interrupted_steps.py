"""A command that cannot finish leaves the folder as it was."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from io_helpers import localizations
from pipeline_helpers import adcg

from smlm_adcg import write_table
from smlm_adcg.analysis.steps.plan import parse_steps, run_steps


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table(localizations(), "a.locs.hdf5")
    Path("trace.csv").write_text("frame,x [nm],y [nm]\n1,0,0\n45,9,9\n")
    Path("b.csv").write_text("older")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def fill_disk(monkeypatch, files_that_fit):
    room = iter(range(files_that_fit))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize(
    ("line", "n_files"),
    [
        ("drift a.locs.hdf5 --trace trace.csv -o b.csv", 4),
        ("filter a.locs.hdf5 frame=2.. -o b.hdf5", 3),
        ("convert a.locs.hdf5 -o b.csv", 2),
    ],
)
def test_no_room_for_the_last_output(monkeypatch, line, n_files):
    before = contents()
    fill_disk(monkeypatch, n_files - 1)
    result = adcg(*line.split(), "--overwrite", status=1)
    assert "No space left" in result.stderr and "Wrote" not in result.stdout and contents() == before
    fill_disk(monkeypatch, n_files)
    adcg(*line.split(), "--overwrite")
    assert len(contents().items() - before.items()) == n_files


def test_no_room_for_the_history_of_a_configs_steps(monkeypatch):
    Path("a.processed.drift.csv").write_text("of the older table")
    before = contents()
    fill_disk(monkeypatch, 2)
    with pytest.raises(OSError, match="history"):
        run_steps(parse_steps(["drift"], "steps"), Path("a.locs.hdf5"), overwrite=True)
    assert contents() == before


STOPPED_WHILE_WRITING = """
import os, signal
from smlm_adcg_cli.main import run
os.fsync = lambda _: signal.raise_signal(signal.SIGTERM)
run()
"""


@pytest.mark.skipif(os.name != "posix", reason="Windows has no SIGTERM to catch")
def test_sigterm_leaves_no_partial_file():
    before = contents()
    command = [sys.executable, "-c", STOPPED_WHILE_WRITING, "convert", "a.locs.hdf5", "b.csv", "--overwrite"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr, contents()) == (-signal.SIGTERM, "Stopped.\n", before)
