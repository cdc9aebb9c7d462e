"""Real processes and real signals."""

import errno
import os
import signal

import pytest
import tifffile
from pipeline_helpers import (
    START_METHODS,
    Gate,
    adcg,
    chunks,
    is_gone,
    posix,
    reference,
    running,
    scene,
    wait_until,
    write_movie,
)

from smlm_adcg.pipeline.storage.checkpoint import ENTRY

pytestmark = posix


@pytest.fixture
def movie(tmp_path):
    return write_movie(tmp_path / "data" / "m.tif")


@pytest.fixture
def table(movie):
    return movie.with_name("m.locs.csv")


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path / "gate", first_held_chunk=2)


def wait_for_two_chunks(gate, table):
    """The workers' ids, once both are at the gate and the chunks before it are on disk."""
    workers = gate.wait_for(2)
    journals = table.with_name(table.name + ".partial").glob
    wait_until(lambda: any(path.stat().st_size == 3 * ENTRY.size for path in journals("*.journal")))
    return workers


def interrupt(movie, table, gate, *flags):
    with running("localize", movie, "--workers", 2, *flags, gate=gate):
        wait_for_two_chunks(gate, table)


def files_beside(movie):
    return sorted(path.name for path in movie.parent.iterdir())


@pytest.mark.parametrize(
    ("send", "name", "start_method"),
    [
        *((*blow, method) for blow in [("kill", "SIGKILL"), ("killpg", "SIGINT")] for method in START_METHODS),
        *((send, "SIGTERM", START_METHODS[0]) for send in ("kill", "killpg")),
    ],
)
def test_a_killed_run_leaves_no_worker_and_resumes_to_the_same_bytes(movie, table, gate, send, name, start_method):
    send, number = getattr(os, send), getattr(signal, name)
    gate.environment["START_METHOD"] = start_method
    with running("localize", movie, "--workers", 2, gate=gate) as run:
        workers = wait_for_two_chunks(gate, table)
        send(run.pid, number)
        errors = run.communicate(timeout=60)[1]
        wait_until(lambda: all(map(is_gone, workers)), seconds=10)
    assert run.returncode == -number and "Traceback" not in errors
    assert ("same command" in errors) == (number != signal.SIGKILL)
    assert files_beside(movie) == ["m.locs.csv.partial", "m.tif"]

    assert f"Resuming: {gate.frame} of 200 frames" in adcg("localize", movie).stderr
    assert table.read_bytes() == reference()
    assert files_beside(movie) == ["m.locs.csv", "m.locs.run.yaml", "m.tif"]


def test_a_resumed_run_fits_only_the_rest(movie, table, gate, tmp_path):
    interrupt(movie, table, gate)
    second = Gate(tmp_path / "second", 0)
    second.open()
    with running("localize", movie, "--workers", 3, gate=second) as run:
        assert run.wait(60) == 0
    assert [start for start, _ in second.begun()] == [start for start, _ in chunks()[2:]]
    assert table.read_bytes() == reference()


@pytest.mark.parametrize("start_method", START_METHODS)
def test_a_killed_worker_is_replaced(movie, table, gate, start_method):
    gate.environment["START_METHOD"] = start_method
    with running("localize", movie, "--workers", 2, gate=gate) as run:
        os.kill(gate.wait_for(2)[0], signal.SIGKILL)
        gate.wait_for(3)
        gate.open()
        errors = run.communicate(timeout=60)[1]
    assert run.returncode == 0 and "A worker died" in errors
    assert table.read_bytes() == reference()


def test_workers_that_keep_dying_end_the_run_with_a_message(movie, table, gate):
    with running("localize", movie, "--workers", 2, gate=gate) as run:
        first = gate.wait_for(2)
        os.kill(first[0], signal.SIGKILL)
        os.kill((set(gate.wait_for(3)) - set(first)).pop(), signal.SIGKILL)
        errors = run.communicate(timeout=60)[1]
        assert is_gone(first[1])
    assert run.returncode == 1 and "fewer --workers" in errors and "Traceback" not in errors
    assert "Resuming" in adcg("localize", movie).stderr
    assert table.read_bytes() == reference()


def test_a_full_disk_keeps_the_finished_chunks(movie, table):
    resource = pytest.importorskip("resource")
    room = len(reference()) * 2 // 3
    with running("localize", movie, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))) as run:
        errors = run.communicate(timeout=60)[1]
    assert run.returncode == 1 and f"No room for {table}" in errors and not table.exists()
    assert "Resuming" in adcg("localize", movie).stderr
    assert table.read_bytes() == reference()


def test_a_second_run_on_the_same_output_is_refused(movie, table, gate):
    with running("localize", movie, "--workers", 2, gate=gate) as run:
        gate.wait_for(2)
        for flags in ([], ["--overwrite", "--loss", "squared"]):
            assert "Another run is writing" in adcg("localize", movie, *flags, status=1).stderr
        gate.open()
        assert run.wait(60) == 0
    assert table.read_bytes() == reference()


def test_chunks_from_other_settings_are_not_used(movie, table, gate):
    interrupt(movie, table, gate)
    remarks = adcg("localize", movie, "--pixel-size", "101").stderr
    assert "They are not used" in remarks and "Resuming" not in remarks
    assert table.read_bytes() == reference("--pixel-size", "101")
    assert files_beside(movie) == ["m.locs.csv", "m.locs.run.yaml", "m.tif"]


def test_one_edited_pixel_is_noticed_even_with_the_old_modification_time(movie, table, gate):
    interrupt(movie, table, gate)
    before = movie.stat()
    frames = tifffile.memmap(movie)
    frames[3, 5, 5] += 1
    frames.flush()
    os.utime(movie, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "They are not used" in adcg("localize", movie).stderr


def test_a_movie_that_changes_during_the_run_gives_no_table(movie, table, gate):
    with running("localize", movie, "--workers", 2, gate=gate) as run:
        gate.wait_for(2)
        frames = tifffile.memmap(movie)
        frames[:] = scene(seed=1)[0]
        frames.flush()
        gate.open()
        errors = run.communicate(timeout=60)[1]
    assert run.returncode == 1 and "changed during the run" in errors and not table.exists()


def test_a_killed_overwrite_keeps_the_old_table(movie, table, gate):
    table.write_text("precious")
    interrupt(movie, table, gate, "--overwrite")
    assert table.read_text() == "precious"
    assert "Resuming" in adcg("localize", movie, "--overwrite").stderr
    assert table.read_bytes() == reference()


@pytest.mark.parametrize("name", ["m.locs.csv", "m.locs.hdf5"])
def test_a_kill_between_the_record_and_the_table_needs_no_overwrite(movie, name):
    adcg("localize", movie, "-o", movie.with_name(name))
    movie.with_name(name).unlink()
    adcg("localize", movie, "-o", movie.with_name(name))
    assert movie.with_name(name).exists()


def test_a_kill_just_after_the_table_is_no_error(movie, table):
    adcg("localize", movie)
    table.with_name("m.locs.csv.partial").mkdir()
    assert "already done" in adcg("localize", movie).stdout
    assert files_beside(movie) == ["m.locs.csv", "m.locs.run.yaml", "m.tif"]


def test_a_killed_batch_with_overwrite_does_not_start_again(movie, table, gate):
    short = movie.with_name("short.tif")
    tifffile.imwrite(short, scene()[0][:20])
    with running("localize", short, movie, "--overwrite", "--workers", 2, gate=gate):
        wait_for_two_chunks(gate, table)
    assert "1 skipped (already done), 1 done" in adcg("localize", short, movie, "--overwrite").stdout
    assert "2 movies: 2 done" in adcg("localize", short, movie, "--overwrite").stdout
    assert not list(movie.parent.glob(".*"))


def test_without_locks_the_run_warns_and_goes_on(movie, table, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    expected = reference()
    monkeypatch.setattr("fcntl.lockf", unsupported)
    assert "has no locks" in adcg("localize", movie).stderr
    assert table.read_bytes() == expected
