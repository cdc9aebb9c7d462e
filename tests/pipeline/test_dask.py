"""A real scheduler and real workers on loopback."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pipeline_helpers
import pytest
from pipeline_helpers import Gate, adcg, posix, reference, running, started, wait_until, write_movie

from smlm_adcg.pipeline.storage.checkpoint import ENTRY

pytest.importorskip("distributed")
pytestmark = posix


@pytest.fixture
def cluster(tmp_path):
    gate, note = Gate(tmp_path / "gate", first_held_chunk=2), tmp_path / "scheduler.json"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": gate.folder, "env": gate.environment}
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(program, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *loopback]
            return stack.enter_context(started(command, **quiet))

        def add_worker():
            preload = ["--preload", pipeline_helpers.__file__, "--local-directory", str(tmp_path / "dask")]
            return start("worker", address, "--nthreads", "1", "--no-nanny", *preload)

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(note))
        wait_until(lambda: note.exists() and note.read_text().strip().endswith("}"))
        address = json.loads(note.read_text())["address"]
        yield SimpleNamespace(address=address, gate=gate, scheduler=scheduler, add_worker=add_worker)


def test_a_worker_killed_mid_run_changes_nothing(cluster, tmp_path):
    write_movie(tmp_path / "m.tif")
    workers = {cluster.add_worker().pid, cluster.add_worker().pid}
    with running("localize", "m.tif", "--scheduler", cluster.address, cwd=tmp_path) as run:
        victim = cluster.gate.wait_for(1)[0]
        os.kill(victim, signal.SIGKILL)
        cluster.gate.open()
        errors = run.communicate(timeout=120)[1]
    assert run.returncode == 0, errors
    assert {pid for _, pid in cluster.gate.begun()} == workers
    assert (tmp_path / "m.locs.csv").read_bytes() == reference()


def test_a_lost_scheduler_ends_the_run_and_local_workers_finish_it(cluster, tmp_path):
    movie = write_movie(tmp_path / "m.tif")
    with running("localize", movie, "--scheduler", cluster.address) as run:
        wait_until(lambda: "has no workers" in run.stderr.readline())
        cluster.add_worker()
        wait_until(lambda: any(path.stat().st_size > ENTRY.size for path in tmp_path.glob("*.partial/*.journal")))
        cluster.scheduler.kill()
        errors = run.communicate(timeout=120)[1]
    assert run.returncode == 1 and "Lost the Dask scheduler" in errors and "Traceback" not in errors
    assert "Resuming" in adcg("localize", movie).stderr
    assert (tmp_path / "m.locs.csv").read_bytes() == reference()


def test_a_bad_address_is_refused_before_the_work(tmp_path):
    movie = write_movie(tmp_path / "m.tif")
    assert "No Dask scheduler" in adcg("localize", movie, "--scheduler", "nonsense://", status=1).stderr
    assert os.listdir(tmp_path) == ["m.tif"]
