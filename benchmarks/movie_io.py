"""Time to open a movie, and to read all of it, beside tifffile on the same files.

    python benchmarks/movie_io.py [--frames 50000] [--side 32]

The files are in the page cache. Each figure is the best of three, in CPU time.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

from smlm_adcg.io.movies import open_movie

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from io_helpers import write_micromanager, write_stk

FEW = 2000  # tifffile takes minutes over many more series
STACKS = {
    "ImageJ stack": {"imagej": True, "byteorder": ">", "metadata": {"axes": "TYX"}},
    "no metadata": {"metadata": None},
    "OME-TIFF": {"ome": True, "metadata": {"axes": "TYX"}},
    "deflate": {"compression": "zlib"},
}


def best_ms(function, path):
    times = []
    for _ in range(3):
        started = time.process_time()
        function(path)
        times.append(time.process_time() - started)
    return f"{min(times) * 1000:,.0f}"


def read_all(path):
    movie = open_movie(path)
    for start in range(0, movie.n_frames, 500):
        movie.read(start, start + 500)


def open_with_tifffile(path):
    """As far as knowing the axes, and where each frame lies."""
    for name in sorted(path.iterdir()) if path.is_dir() else [path]:
        with tifffile.TiffFile(name) as file:
            [series.dataoffset or [page.dataoffsets for page in series] for series in file.series]


def read_with_tifffile(path):
    tifffile.imread(sorted(path.iterdir()) if path.is_dir() else path, maxworkers=1)


def movies(folder, data):
    for name, layout in STACKS.items():
        tifffile.imwrite(folder / "stack.tif", data, photometric="minisblack", **layout)
        yield name, folder / "stack.tif"
    with tifffile.TiffWriter(folder / "stack.tif") as file:
        for frame in data[:FEW]:
            file.write(frame)
    yield f"{min(len(data), FEW):,} appended arrays", folder / "stack.tif"
    write_stk(folder / "stack.tif", data)
    yield "MetaMorph STK", folder / "stack.tif"
    images = [((0, 0, number, 0), frame) for number, frame in enumerate(data)]
    write_micromanager(folder / "stack.tif", images, {"Frames": len(data)})
    yield "Micro-Manager", folder / "stack.tif"
    (folder / "frames").mkdir()
    for number, frame in enumerate(data[:FEW], 1):
        tifffile.imwrite(folder / "frames" / f"{number:05}.tif", frame, imagej=True)
    yield f"folder of {min(len(data), FEW):,} frames", folder / "frames"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=50_000)
    parser.add_argument("--side", type=int, default=32, help="of a frame, in pixels")
    parser.add_argument("--work", type=Path, help="where the temporary files go")
    options = parser.parse_args()
    data = np.random.default_rng(0).poisson(130, (options.frames, options.side, options.side)).astype(np.uint16)
    print("| movie | open, ms | with tifffile | open and read, ms | with tifffile |\n|" + "---|" * 5)
    with tempfile.TemporaryDirectory(dir=options.work) as folder:
        for name, path in movies(Path(folder), data):
            times = [
                best_ms(function, path) for function in (open_movie, open_with_tifffile, read_all, read_with_tifffile)
            ]
            print(f"| {name} | {' | '.join(times)} |", flush=True)


if __name__ == "__main__":
    main()
