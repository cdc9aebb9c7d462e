"""Time and peak memory of the window of `adcg view`. Needs Linux or macOS, the extra `view`, and a screen or xvfb-run.

python benchmarks/viewer.py [--rows 10000000]
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SIDE_PX = 500


def write_inputs(table, rows):
    """The 3D CSV of analysis_scale.py, and its movie as a sparse file: only the frames that are shown hold noise."""
    from analysis_scale import FRAMES, write_input

    write_input(table, rows, flat=False)
    movie = np.lib.format.open_memmap(table.with_name("movie.npy"), "w+", np.uint16, (FRAMES, SIDE_PX, SIDE_PX))
    for frame in visited_frames():
        movie[frame] = np.random.default_rng(0).poisson(100, (SIDE_PX, SIDE_PX))
    movie.flush()
    table.with_suffix(".run.yaml").write_text(
        f"movie: movie.npy\npixel_size_nm: 100\nrun:\n  movie: {{width_px: {SIDE_PX}, height_px: {SIDE_PX}}}\n"
    )


def visited_frames():
    return [*range(1, 21), *range(1000, 21_000, 1000)]


def measure(table, started):
    """In a process of its own, started at that time. Each action ends when the canvas is drawn."""
    import napari
    from qtpy.QtWidgets import QApplication
    from smlm_adcg_cli.main import main

    def draw():
        QApplication.processEvents()
        napari.current_viewer().screenshot(flash=False)

    def seconds(change, values):
        times = []
        for value in values:
            before = time.perf_counter()
            change(value)
            draw()
            times.append(time.perf_counter() - before)
        return f"median {np.median(times):.3f} s, at most {max(times):.3f} s"

    napari.run = draw  # in place of the event loop
    main(["view", table], standalone_mode=False)
    print(f"open: {time.time() - started:.1f} s, of which {time.process_time():.1f} s on the CPU")
    viewer = napari.current_viewer()
    print("step a frame:", seconds(lambda frame: viewer.dims.set_point(0, frame), visited_frames()))
    print(f"crosses in the last frame: {len(viewer.layers[-1].data)}")
    camera = viewer.scene.camera
    print("zoom:", seconds(lambda zoom: setattr(camera, "zoom", zoom), camera.zoom * 2.0 ** np.arange(1, 8)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"peak memory: {peak / 1e9:.2f} GB")
    viewer.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000, help="at least 200000 (%(default)s)")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure[0], float(options.measure[1]))
    from harness import print_machine  # here, so that the measured process does not load the fitter

    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table.csv")
        writer = multiprocessing.Process(target=write_inputs, args=(table, options.rows))
        writer.start()
        writer.join()
        print_machine()
        print(f"{options.rows:,} rows, {table.stat().st_size / 1e6:.0f} MB of CSV", flush=True)
        subprocess.run([sys.executable, __file__, "--measure", table, str(time.time())], check=True)


if __name__ == "__main__":
    main()
