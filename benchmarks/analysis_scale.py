"""Time and peak memory of each table command as a whole process, reading and writing included. Needs Linux or macOS.

python benchmarks/analysis_scale.py [--rows 10000000] [--format csv|hdf5] [--flat] [--only drift link]
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import ADCG, ROOT, note, print_machine, print_table

from smlm_adcg import write_table
from smlm_adcg.analysis.channels.transform import Transform

sys.path.insert(0, str(ROOT / "tests"))
from analysis_helpers import drift_of, lines, observe, with_beads

FRAMES, SIDE_NM, ON_FRAMES = 50_000, 50_000, 2.5
IN_VIEW = 0.7  # of the points on the filaments, at least


def write_input(path, rows, flat):
    """Filaments and beads in a field of 50 µm that drifts by 200 nm, with the columns of `adcg localize`."""
    rng = np.random.default_rng(0)
    points = lines(rng, int(rows / ON_FRAMES / IN_VIEW), SIDE_NM, count=300)
    drift = drift_of("smooth", FRAMES, 200, rng)
    table = observe(rng, points, drift, on_frames=ON_FRAMES, side=SIDE_NM, z=not flat)
    beads = rng.uniform(0, SIDE_NM, (rows // FRAMES // 20, 3)) * [1, 1, 0]
    table = with_beads(rng, table, beads, drift).iloc[:rows].drop(columns="bead")
    widths = ["sigma [nm]"] if flat else ["sigma1 [nm]", "sigma2 [nm]"]
    medians = dict.fromkeys(widths, 130) | {"intensity [photon]": 1500, "offset [photon]": 40, "bkgstd [photon]": 6}
    medians |= {"uncertainty_xy [nm]": 8} | ({} if flat else {"uncertainty_z [nm]": 20})
    table = table.assign(**{name: value * rng.lognormal(0, 0.25, rows) for name, value in medians.items()})
    table.insert(0, "id", np.arange(1, rows + 1))
    write_table(table, path, pixel_size_nm=100)
    x, y = (500, SIDE_NM, *[3] * 8), (-300, 3, SIDE_NM, *[3] * 7)
    Transform(unit="nm", centre=(0, 0), scale=SIDE_NM, x=x, y=y).save(path.with_name("map.yaml"), overwrite=True)


def commands(table):
    def out(name):
        return ["-o", table.with_name(name), "--overwrite"]

    return {
        "filter": ["filter", table, *out("out" + table.suffix), "photons=1000..", "uncertainty=..12"],
        "filter --no-beads": ["filter", table, *out("out" + table.suffix), "--no-beads"],
        "register": ["register", table, *out("out" + table.suffix), "--transform", table.with_name("map.yaml")],
        "link": ["link", table, *out("out" + table.suffix)],
        "drift": ["drift", table, *out("out" + table.suffix)],
        "drift --beads": ["drift", table, *out("out" + table.suffix), "--beads"],
        "render": ["render", table, *out("out.png")],
        "render at 10 nm": ["render", table, *out("out.png"), "--pixel", "10"],
        "render two tables": ["render", table, table, *out("out.png")],
        "report": ["report", table, *out("out.html")],
    }


def measure(arguments):
    """Wall seconds, CPU seconds and peak GB, the last two as the kernel counted them."""
    started = time.perf_counter()
    with subprocess.Popen([*ADCG, *arguments], stdout=sys.stderr) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"adcg {arguments[0]} failed")
    peak_gb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return f"{time.perf_counter() - started:.1f}", f"{usage.ru_utime + usage.ru_stime:.1f}", f"{peak_gb:.2f}"


def prepared(path, rows, flat):
    """In a process of its own, since a child's peak memory starts from its parent's."""
    writer = multiprocessing.Process(target=write_input, args=(path, rows, flat))
    writer.start()
    writer.join()
    return commands(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000, help="at least 200000 (%(default)s)")
    parser.add_argument("--format", choices=("csv", "hdf5", "parquet"), default="csv")
    parser.add_argument("--flat", action="store_true", help="a 2D table instead of a 3D one")
    parser.add_argument("--only", nargs="+", metavar="COMMAND")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        note("Compiling the kernels on a small table")
        small = prepared(Path(folder, "small.csv"), 200_000, options.flat)
        measure(small["report"])
        table = Path(folder, f"table.{options.format}")
        chosen = prepared(table, options.rows, options.flat)
        print_machine()
        print(f"{options.rows:,} rows, {table.stat().st_size / 1e6:.0f} MB of {options.format}\n")
        names = [name for name in chosen if not options.only or name.split()[0] in options.only]
        print_table(
            ["command", "seconds", "CPU seconds", "peak GB"], ([name, *measure(chosen[name])] for name in names)
        )


if __name__ == "__main__":
    main()
