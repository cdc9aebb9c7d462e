"""Small movies, and `adcg` as a real process whose chunks can be held at a gate.

Run as a script, this is `adcg` with a gate: each chunk notes its first frame and process in the folder GATE, and from
frame GATE_FROM on it then waits until GATE/open exists. So a test knows exactly what is finished when it strikes.
"""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
import tifffile
from click.testing import CliRunner
from smlm_adcg_cli.main import main, run

from smlm_adcg.microscopy.fitting.blocks import blocks
from smlm_adcg.microscopy.simulation import Scene, simulate
from smlm_adcg.pipeline import fit_job
from smlm_adcg.pipeline.workers import processes

N_FRAMES, HEIGHT, WIDTH = 200, 32, 48
PIXEL_NM = 100.0
START_METHODS = sorted({processes.START_METHOD, "spawn"})
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and process groups")


@functools.cache
def scene(seed=0):
    """(frames, truth), with a few well separated emitters a frame."""
    return simulate(Scene(frames=N_FRAMES, height_px=HEIGHT, width_px=WIDTH, density_per_um2=0.2, seed=seed))


def write_movie(path, seed=0, pixel_nm=PIXEL_NM):
    path.parent.mkdir(parents=True, exist_ok=True)
    scale = {"resolution": (1000 / pixel_nm,) * 2, "metadata": {"axes": "TYX", "unit": "um"}} if pixel_nm else {}
    tifffile.imwrite(path, scene(seed)[0], imagej=bool(pixel_nm), **scale)
    return path


def chunks():
    found = blocks(N_FRAMES, (HEIGHT, WIDTH))
    assert len(found) >= 4, "these tests need a movie of several chunks"
    return found


def adcg(*arguments, status=0):
    """Run a command in this process. `localize` gets one worker unless told otherwise."""
    workers = ["--workers", "1"] if arguments[0] == "localize" and "--workers" not in arguments else []
    result = CliRunner().invoke(main, [*map(str, arguments), *workers], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@functools.cache
def reference(*flags, seed=0):
    """The bytes of an undisturbed run on one worker."""
    with tempfile.TemporaryDirectory() as folder:
        adcg("localize", write_movie(Path(folder, "m.tif"), seed), *flags)
        return Path(folder, "m.locs.csv").read_bytes()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Gate:
    def __init__(self, folder, first_held_chunk):
        folder.mkdir()
        self.folder, self.frame = folder, chunks()[first_held_chunk][0]
        self.environment = {**os.environ, "GATE": str(folder), "GATE_FROM": str(self.frame)}

    def begun(self):
        """(first frame, process id) of every chunk that was begun."""
        return sorted(tuple(map(int, path.name.split("-"))) for path in self.folder.glob("*-*"))

    def wait_for(self, count):
        """The ids of the processes at the gate, once `count` chunks have come to it."""
        return wait_until(
            lambda: held if len(held := [pid for start, pid in self.begun() if start >= self.frame]) >= count else None
        )

    def open(self):
        (self.folder / "open").touch()


@contextlib.contextmanager
def running(*arguments, gate=None, **options):
    """`adcg` in a process group of its own, which is killed at the end."""
    command = [sys.executable, *([__file__] if gate else ["-m", "smlm_adcg_cli"]), *map(str, arguments)]
    with started(command, env=gate.environment if gate else None, **options) as process:
        yield process


@contextlib.contextmanager
def started(command, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


def install_gate():
    fit_block, folder = fit_job.fit_block, Path(os.environ["GATE"])

    def gated(movie, start, *others, **options):
        (folder / f"{start}-{os.getpid()}").touch()
        if start >= int(os.environ["GATE_FROM"]):
            wait_until((folder / "open").exists)
        return fit_block(movie, start, *others, **options)

    fit_job.fit_block = gated


def dask_setup(worker):
    """Called by `dask worker --preload`."""
    install_gate()


if __name__ == "__mp_main__":  # in a spawned worker
    install_gate()

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell ignores it in what it starts with &
    processes.START_METHOD = os.environ.get("START_METHOD", processes.START_METHOD)
    install_gate()
    run()
