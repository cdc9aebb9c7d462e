"""Time and memory of matrix completion on synthetic ratings of the Netflix Prize's shape.

    python benchmarks/netflix_shape.py               # 480,189 × 17,770, 100 million entries
    python benchmarks/netflix_shape.py --size 0.05   # the same columns, a twentieth of the rows and entries

The ratings are whole stars from biases, a rank-20 matrix and noise. They say nothing about accuracy on Netflix.
"""

import argparse
import resource
import sys
import time

import numpy as np

from smlm_adcg.models.completion import CompletionSettings, Ratings, complete
from smlm_adcg.pipeline.workers.cpus import default_workers

ROWS, COLUMNS, ENTRIES, TEST_ENTRIES = 480_189, 17_770, 100_000_000, 1_400_000
RANK, NOISE = 20, 0.75
CHUNK = 1 << 16


class World:
    """Rows and columns differ in popularity as log-normals. Entries are drawn independently, so a few repeat."""

    def __init__(self, n_rows: int) -> None:
        self.random = random = np.random.default_rng(0)
        self.ids = np.arange(n_rows).astype(str), np.arange(COLUMNS).astype(str)
        self.row_shares, column_shares = random.lognormal(0, 1.1, n_rows), random.lognormal(0, 1.6, COLUMNS)
        self.column_pool = random.choice(COLUMNS, 1 << 22, p=column_shares / column_shares.sum()).astype(np.int32)
        strengths = np.arange(1, RANK + 1) ** -0.5
        self.left = (random.normal(size=(n_rows, RANK)) * 0.55 * strengths / np.linalg.norm(strengths)).astype("f4")
        self.right = random.normal(size=(COLUMNS, RANK)).astype("f4")
        self.biases = random.normal(3.6, 0.4, n_rows), random.normal(0, 0.4, COLUMNS)

    def draw(self, count: int) -> Ratings:
        counts = self.random.multinomial(count, self.row_shares / self.row_shares.sum())
        rows = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        columns, stars = np.empty(count, np.int32), np.empty(count, np.float32)
        for start in range(0, count, CHUNK):
            i = rows[start : start + CHUNK]
            j = columns[start : start + CHUNK] = self.column_pool[self.random.integers(1 << 22, size=len(i))]
            taste = np.einsum("ek,ek->e", self.left.take(i, axis=0), self.right.take(j, axis=0))
            liking = self.biases[0][i] + self.biases[1][j] + taste + self.random.normal(0, NOISE, len(i))
            stars[start : start + CHUNK] = np.clip(np.rint(liking), 1, 5)
        return Ratings(*self.ids, rows, columns, stars)


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=float, default=1.0, help="the share of the rows and of the entries")
    parser.add_argument("--iterations", type=int, default=20)
    parser.add_argument("--workers", type=int, default=default_workers())
    options = parser.parse_args()

    world = World(round(ROWS * options.size))
    train, test = world.draw(round(ENTRIES * options.size)), world.draw(round(TEST_ENTRIES * options.size))
    print(f"{train.shape[0]:,} × {train.shape[1]:,}, {len(train):,} entries, {options.workers} threads", flush=True)
    # One fit is timed, so τ is given. It grows as a singular value does.
    settings = CompletionSettings(tau=0.15 * np.sqrt(np.prod(train.shape)), iterations=options.iterations)
    began, began_cpu = time.perf_counter(), time.process_time()

    def show(step, matrix) -> None:
        state = f"rank {matrix.rank:2d}  test RMSE {matrix.rmse(test):.4f}  gap {step.gap / step.objective:.2%}"
        print(f"iteration {step.iteration:2d}  {state}  {time.perf_counter() - began:6.1f} s", flush=True)

    fit = complete(train, settings=settings, threads=options.workers, callback=show)
    seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - began_cpu
    print(f"{len(fit.history) - 1} iterations: {seconds:.1f} s ({cpu_seconds:.1f} s of CPU), peak {peak_gb():.2f} GB")


if __name__ == "__main__":
    main()
