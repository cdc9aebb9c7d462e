"""The spline fit beside SMAPpy's: whole-process time and memory, each tool with its own calibration of one bead stack.

python benchmarks/spline.py [--repeats 5] [--movie M.tif --beads B.tif --z-step 10 --adu-per-photon 6]
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median

import experiments
import harness
from peer_tools import Smappy, add_peers_option, private_home

SPARSE = replace(experiments.SCENES["3d-astigmatic"], frames=10_000, density_per_um2=0.03)
SCENES = {"sparse": SPARSE, "dense": replace(SPARSE, frames=2000, density_per_um2=0.25)}
PIXEL_NM, OFFSET_ADU, BOX_PX = 100, 100, 15


def commands(movie, beads, z_step_nm, adu_per_photon, smappy, scratch):
    psf, calibration = scratch / "psf.npz", scratch / "smappy.h5"
    calibration.unlink(missing_ok=True)
    harness.run([*harness.ADCG, "calibrate", "psf", beads, "--z-step", z_step_nm, "-o", psf, "--overwrite"])
    calibrate = [smappy.executable.with_name("smappy-calibrate"), beads, "--dz", z_step_nm, "--out", calibration]
    harness.run(calibrate, env=private_home(scratch))
    camera = ["--pixelsize", PIXEL_NM / 1000, "--conversion", 1 / adu_per_photon, "--offset", OFFSET_ADU, "--no-em"]
    fit = ["--cal", calibration, "--roisize", BOX_PX, "--sigma", 2, "--cutoff", 1.7, "--raw-frames", 0]
    ours = harness.localize_command(movie, scratch / "table.csv", "--psf", psf)
    return ours, [*ours, "--blinks"], [smappy.executable, movie, scratch / "smappy.hdf5", *camera, *fit]


def compare(name, case, smappy, repeats, scratch):
    runs = commands(*case, smappy, scratch)
    env = private_home(scratch) | {"XDG_CACHE_HOME": str(harness.WORK.parent)}
    megabytes = [harness.warm_run(command, env=env, watch_memory=True).pss_mb for command in runs]
    seconds = [median(times) for times in harness.seconds_in_turn(runs, repeats, env)]
    cells = (f"{each:.2f} s, {mb:.0f} MB" for each, mb in zip(seconds, megabytes, strict=True))
    return name, *cells, f"{seconds[0] / seconds[2]:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--movie", type=Path, help="in place of the simulated ones; 100 nm pixels, offset 100")
    parser.add_argument("--beads", type=Path)
    parser.add_argument("--z-step", type=float, default=10.0)
    parser.add_argument("--adu-per-photon", type=float, default=6.0, help="for SMAPpy")
    add_peers_option(parser)
    harness.add_work_option(parser)
    options = parser.parse_args()
    if bool(options.movie) != bool(options.beads):
        parser.error("--movie and --beads go together")

    options.work.mkdir(parents=True, exist_ok=True)
    if options.movie:
        cases = {options.movie.stem: (options.movie, options.beads, options.z_step, options.adu_per_photon)}
    else:
        stack = (experiments.beads_of(SPARSE, options.work, "spline"), experiments.BEAD_STEP_NM, SPARSE.adu_per_photon)
        cases = {name: (harness.movie_of(scene, options.work), *stack) for name, scene in SCENES.items()}
    smappy = Smappy(options.venvs or options.work / "venvs")
    harness.compile_kernels()
    harness.print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        rows = (compare(name, case, smappy, options.repeats, Path(scratch)) for name, case in cases.items())
        harness.print_table(["movie", "adcg", "adcg --blinks", "SMAPpy", "our time over SMAPpy's"], rows)


if __name__ == "__main__":
    main()
