"""How `adcg localize` scales, how fast it starts, and the floor of reading and filtering the movie.

python benchmarks/speed.py [--rows workers length] [--repeats 5] [--scale 0.1]
"""

import argparse
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import harness
import numba
import numpy as np
import tifffile

from smlm_adcg.io.movies import open_movie
from smlm_adcg.io.output import atomic_path
from smlm_adcg.microscopy.psf.astigmatic import write_psf

REACH_PX = 4  # of the floor's filter
LEAST_S = 5  # scaling is judged on runs this long or longer, of which start-up is a small part


class Bench:
    """Each method in ROWS yields lines of (what, measurements, result)."""

    def __init__(self, options, scratch):
        self.options, self.scratch = options, scratch

    def scene(self, name, frames, **changes):
        return harness.named_scene(name, frames=max(1, round(frames * self.options.scale)), **changes)

    def movie(self, scene):
        return harness.movie_of(scene, self.options.work)

    def localize(self, movie, *flags):
        return harness.localize_command(movie, self.scratch / "table.csv", *flags)

    def field(self):
        return self.options.field or self.movie(self.scene("field", 2000))

    def seconds(self, *commands):
        for command in commands:
            for path in command:
                if isinstance(path, Path) and path.suffix == ".tif":
                    _into_page_cache(path)
        return [median(times) for times in harness.seconds_in_turn(commands, self.options.repeats)]

    def repeated(self, movie, times):
        """The same frames so many times over, so that each costs exactly as much to fit."""
        repeated = self.scratch / f"{movie.stem}.x{times}.tif" if times > 1 else movie
        if not repeated.exists():
            frames = tifffile.imread(movie)
            frames = frames.reshape(-1, *frames.shape[-2:])
            with atomic_path(repeated) as temporary:
                tifffile.imwrite(
                    temporary,
                    (frame for _ in range(times) for frame in frames),
                    shape=(times * len(frames), *frames.shape[1:]),
                    dtype=frames.dtype,
                    imagej=True,
                    resolution=(10, 10),
                    metadata={"axes": "TYX", "unit": "um"},
                )
        return repeated

    def repeats_needed(self, movie, *flags):
        """How many times over the movie must be played for its run to last LEAST_S."""
        times, least_s = 1, LEAST_S * self.options.scale
        while (seconds := harness.warm_run(self.localize(self.repeated(movie, times), *flags)).seconds) < least_s:
            times = math.ceil(1.3 * times * least_s / seconds)
        return times

    def workers(self):
        movie = self.field()
        times = self.repeats_needed(movie, "--workers", 2)
        one, two = self.seconds(*(self.localize(self.repeated(movie, times), "--workers", count) for count in (1, 2)))
        yield f"Two workers over one, `field` played {times}×", f"{one:.2f} s, {two:.2f} s", f"{one / two:.2f}× as fast"

    def frame_size(self):
        large = self.scene("field", 32, width_px=2048, height_px=2048)
        small = harness.named_scene("field", frames=64 * large.frames)
        times = self.repeats_needed(self.movie(small))
        small_s, large_s = self.seconds(
            *(self.localize(self.repeated(self.movie(each), times)) for each in (small, large))
        )
        yield (
            f"Time per pixel, {times * large.frames} frames of 2048² over {times * small.frames} of 256²",
            f"{large_s:.2f} s, {small_s:.2f} s",
            f"{large_s / small_s:.2f}×",
        )

    def length(self):
        scene = self.scene("field", 1000)
        movie = self.movie(scene)
        commands = self.localize(movie), self.localize(self.repeated(movie, 10))
        short_s, long_s = self.seconds(*commands)
        short_mb, long_mb = (harness.warm_run(command, watch_memory=True).pss_mb for command in commands)
        what = f"{10 * scene.frames} frames of `field` over {scene.frames}"
        yield f"Time, {what}", f"{long_s:.2f} s, {short_s:.2f} s", f"{long_s / short_s:.1f}×"
        yield f"Peak memory, {what}", f"{long_mb:.0f} MB, {short_mb:.0f} MB", f"{long_mb / short_mb:.2f}×"

    def memory(self):
        watched = harness.warm_run(self.localize(self.field()), watch_memory=True)
        yield "Peak memory of all processes, `field`", f"{watched.rss_mb:.0f} MB as RSS", f"{watched.pss_mb:.0f} MB"

    def start_up(self):
        ten_frames = self.movie(harness.named_scene("long", frames=10))
        help_s, small_s = self.seconds([*harness.ADCG, "--help"], self.localize(ten_frames))
        yield "`adcg --help`", "", f"{help_s:.3f} s"
        yield "`localize` on ten frames of 64²", "", f"{small_s:.2f} s"

    def compilation(self):
        command = self.localize(self.movie(harness.named_scene("field", frames=200)), "--workers", 2)
        env = {"ADCG_CACHE_DIR": tempfile.mkdtemp(dir=self.scratch)}
        first, second = harness.run(command, env=env), harness.run(command, env=env)
        announced = [harness.announced_compiling(run.output) for run in (first, second)]
        yield (
            "Compilation: a first run less the second (measured once)",
            f"{first.seconds:.1f} s, {second.seconds:.1f} s; announcements: {announced[0]}, {announced[1]}",
            f"{first.seconds - second.seconds:.1f} s",
        )

    def depth(self):
        deep = self.scene("astigmatic", 4000)
        psf = self.scratch / "psf.yaml"
        write_psf(harness.true_psf(deep), psf, overwrite=True)
        movies = self.movie(deep), self.movie(replace(deep, psf="gaussian"))
        in_3d, round_spots, same_movie = self.seconds(
            self.localize(movies[0], "--psf", psf), self.localize(movies[1]), self.localize(movies[0])
        )
        for what, in_2d in (("the same emitters with round spots", round_spots), ("the same movie", same_movie)):
            yield f"3D on `astigmatic` over 2D on {what}", f"{in_3d:.2f} s, {in_2d:.2f} s", f"{in_3d / in_2d:.2f}×"

    def floor(self):
        (ours,) = self.seconds(self.localize(self.field(), "--workers", 1))
        reading, filtering = np.median([_read_and_filter(self.field()) for _ in range(self.options.repeats)], axis=0)
        yield (
            "One worker over the floor of reading `field` and filtering it once",
            f"{ours:.2f} s; {reading:.2f} s to read, {filtering:.2f} s to filter",
            f"{ours / (reading + filtering):.1f}×",
        )


ROWS = {
    "workers": Bench.workers,
    "frame-size": Bench.frame_size,
    "length": Bench.length,
    "memory": Bench.memory,
    "start-up": Bench.start_up,
    "compilation": Bench.compilation,
    "3d": Bench.depth,
    "floor": Bench.floor,
}


def _into_page_cache(path):
    with path.open("rb") as file:
        while file.read(1 << 24):
            pass


def _read_and_filter(path):
    """Seconds on one core, inside a running process, with the filter already compiled."""
    taps = np.exp(-0.5 * (np.arange(-REACH_PX, REACH_PX + 1) / 1.2) ** 2).astype(np.float32)
    reading = filtering = 0
    with open_movie(path) as movie:
        out = np.zeros(movie.shape, np.float32)
        _filter(movie.read(0, 1), taps, out)
        for start in range(0, movie.n_frames, 16):
            before = time.perf_counter()
            frames = movie.read(start, min(start + 16, movie.n_frames))
            between = time.perf_counter()
            _filter(frames, taps, out)
            reading += between - before
            filtering += time.perf_counter() - between
    return reading, filtering


@numba.njit(fastmath=True)
def _filter(frames, taps, out):
    """A separable filter in float32. Indices are unsigned, or the check for negative ones stops vectorisation."""
    image, down = np.zeros(out.size, np.float32), np.zeros(out.size, np.float32)
    for frame in frames:
        counts = frame.ravel()
        for pixel in range(counts.size):
            image[pixel] = counts[pixel]
        for source, target, stride in ((image, down, out.shape[1]), (down, out.ravel(), 1)):
            for pixel in range(source.size - 2 * REACH_PX * stride):
                total = np.float32(0)
                for tap in range(2 * REACH_PX + 1):
                    total += taps[tap] * source[np.uint64(pixel + tap * stride)]
                target[pixel] = total


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", nargs="+", default=list(ROWS), choices=ROWS)
    parser.add_argument("--repeats", type=int, default=5, help="timed runs of each command (5)")
    parser.add_argument("--scale", type=float, default=1.0, help="this share of each movie's frames (1)")
    parser.add_argument("--field", type=Path, help="a movie to use in place of the simulated `field`")
    harness.add_work_option(parser)
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")

    options.work.mkdir(parents=True, exist_ok=True)
    harness.compile_kernels()
    harness.print_machine()
    print(f"Whole-process times, the median of {options.repeats} runs.\n")
    with tempfile.TemporaryDirectory(dir=options.work) as scratch:
        bench = Bench(options, Path(scratch))
        harness.print_table(["what", "measured", "result"], (line for row in options.rows for line in ROWS[row](bench)))


if __name__ == "__main__":
    main()
