"""What the accuracy and speed benchmarks share: scenes on disk, whole-process measurements, Markdown tables."""

import compileall
import contextlib
import hashlib
import os
import platform
import shlex
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import psutil

from smlm_adcg import __version__, localize
from smlm_adcg.microscopy.kernels.loader import prepare
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf
from smlm_adcg.microscopy.simulation import read_scene
from smlm_adcg.microscopy.simulation.files import write_scene
from smlm_adcg.pipeline.workers.cpus import default_workers

ROOT = Path(__file__).resolve().parents[1]
SCENES = ROOT / "configs" / "scenes"
WORK = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "smlm-adcg-benchmarks")
_SCRIPT = Path(sys.executable).with_name("adcg")
ADCG = [_SCRIPT] if _SCRIPT.exists() else [sys.executable, "-m", "smlm_adcg_cli"]
_MEMORY_EVERY_S = 0.02


def add_work_option(parser):
    parser.add_argument("--work", type=Path, default=WORK, help="keeps movies and venvs between runs (%(default)s)")


def named_scene(name, **changes):
    return read_scene(SCENES / f"{name}.yaml", changes)


def digest(value):
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


def scene_key(scene):
    """Changes with the scene and with the simulator's code."""
    sources = sorted((ROOT / "smlm_adcg" / "microscopy" / "simulation").glob("*.py"))
    return digest((scene, [source.read_bytes() for source in sources]))


def movie_of(scene, work):
    """The scene's movie, simulated unless an earlier run has left it. Its truth is beside it."""
    movie = work / "movies" / f"{scene_key(scene)}.tif"
    if not (movie.exists() and truth_of(movie).exists()):
        note(f"Simulating {scene.frames} frames of {scene.width_px} × {scene.height_px}")
        movie.parent.mkdir(parents=True, exist_ok=True)
        write_scene(scene, movie, overwrite=True)
    return movie


def truth_of(movie):
    return movie.with_suffix(".truth.csv")


def true_psf(scene):
    """What a perfect bead calibration of the scene's optics would give."""
    return AstigmaticPsf.from_defocus(
        pixel_size_nm=scene.pixel_size_nm,
        sigma_px=scene.sigma_nm / scene.pixel_size_nm,
        focal_offset_nm=scene.focal_offset_nm,
        depth_nm=scene.focal_depth_nm,
        z_max_nm=scene.thickness_nm / 2 + 200,
    )


def localize_array(movie, scene, **options):
    """The table, with the library's warnings kept in its attrs and not shown."""
    with warnings.catch_warnings(action="ignore"):
        return localize(movie, pixel_size_nm=scene.pixel_size_nm, **options)


def localize_command(movie, table, *flags):
    return [*ADCG, "localize", movie, "-o", table, "--overwrite", *flags]


def compile_kernels():
    """So that no measured run pays for it. The bytecode too: an editable install may never get any otherwise."""
    for package in ("smlm_adcg", "cli"):
        compileall.compile_dir(ROOT / package, quiet=2)
    prepare(note)


class Run(NamedTuple):
    seconds: float
    output: str
    pss_mb: float = 0  # the peak over time of the sum over all processes; a shared page counts once
    rss_mb: float = 0  # the same, but a shared page counts in each process


def run(command, *, env=None, watch_memory=False):
    """Run to the end. Watching memory costs time, so the same run is never used for both."""
    words = list(map(str, command))
    pss = rss = 0
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        started = time.perf_counter()
        process = subprocess.Popen(words, stdout=log, stderr=log, env=os.environ | (env or {}))
        while watch_memory and process.poll() is None:
            now_pss, now_rss = _memory(process.pid)
            pss, rss = max(pss, now_pss), max(rss, now_rss)
            time.sleep(_MEMORY_EVERY_S)
        process.wait()
        seconds = time.perf_counter() - started
        log.seek(0)
        output = log.read()
    if process.returncode:
        sys.exit(f"This failed: {shlex.join(words)}\n{output[-2000:]}")
    return Run(seconds, output, pss / 1e6, rss / 1e6)


def announced_compiling(output):
    return output.count("Compiling the solver")


def warm_run(command, **options):
    """A run that had to compile, because the kernels were edited meanwhile, is done again."""
    measured = run(command, **options)
    return run(command, **options) if announced_compiling(measured.output) else measured


def _memory(pid):
    pss = rss = 0
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in (parent, *parent.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                info = process.memory_full_info()
                pss += getattr(info, "pss", info.rss)  # only Linux has PSS
                rss += info.rss
    return pss, rss


def seconds_in_turn(commands, repeats, env=None):
    """Each command's times. They take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [[warm_run(command, env=env).seconds for command in commands] for _ in range(repeats)]
    return list(zip(*rounds, strict=True))


def note(message):
    print(message, file=sys.stderr, flush=True)


def print_machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())
    print(f"smlm-adcg {__version__}, Python {platform.python_version()}, {default_workers()} cores of {name}\n")


def print_table(headings, rows):
    """Rows may come from a generator; each is printed as soon as it is known."""
    print("| " + " | ".join(headings) + " |\n|" + "---|" * len(headings), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
