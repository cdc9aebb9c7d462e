"""`identify` on random systems under six kinds of disturbance. Its defaults are chosen here, and not on real records.

python benchmarks/sysid_scenes.py [--count 40] [--first-seed 0]
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import harness
import numpy as np
from scipy import signal

from smlm_adcg.models.sysid import SysidSettings, identify

TRAIN, SAMPLES, RUN_IN = 300, 1000, 1500
KINDS = ("white", "first order", "resonant", "unmeasured input", "nonlinear", "drift")


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def random_input(rng):
    """A function that draws inputs of one kind, their band's upper end in radians, and whether they are smooth."""
    kind, size, band = rng.integers(3), RUN_IN + SAMPLES, rng.uniform(0.2, 0.6)
    if kind == 0:
        return lambda: rng.normal(size=size), np.pi, False
    if kind == 1:
        return lambda: signal.sosfilt(signal.butter(6, band, output="sos"), rng.normal(size=size)), np.pi * band, True
    return lambda: np.cumprod(np.where(rng.random(size) < band / 2, -1.0, 1.0)), np.pi * band, False


def random_system(rng, band, is_smooth):
    """One to four modes, from ringing to nearly dead. Only under a smooth input can sources imitate a direct term."""
    modes = []
    for _ in range(rng.integers(1, 5)):
        radius, angle = 1 - log_uniform(rng, 0.003, 0.6), rng.uniform(0, band) * (rng.random() < 0.85)
        gain = log_uniform(rng, 0.1, 1) * np.sqrt(1 - radius**2) * np.exp(2j * np.pi * rng.random())
        modes.append(([0, gain], [1, -radius * np.exp(1j * angle)]))
    direct = 0.2 * rng.normal() * (rng.random() < 0.5) * is_smooth
    return lambda u: direct * u + sum(signal.lfilter(*mode, u).real for mode in modes)


def disturbance(kind, rng, system, u, draw_input):
    white = rng.normal(size=len(u))
    if kind == "first order":
        return signal.lfilter([1], [1, -rng.uniform(0.5, 0.95)], white)
    if kind == "resonant":
        return signal.lfilter([1], [1, -rng.uniform(0.85, 0.98) * np.exp(1j * rng.uniform(0.1, 2))], white).real
    if kind == "unmeasured input":
        return system(draw_input())
    if kind == "nonlinear":  # friction, to first order: the sign of the velocity acts as an input
        return system(np.tanh(3 * np.diff(system(u), prepend=0) / np.diff(system(u)).std()))
    return white + 0.1 * np.cumsum(rng.normal(size=len(u))) if kind == "drift" else white


def scene(kind, seed):
    """The input, the measured output, and the output without its disturbance."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    draw_input, *spectrum = random_input(rng)
    u, system = draw_input(), random_system(rng, *spectrum)
    clean, extra = system(u)[RUN_IN:], disturbance(kind, rng, system, u, draw_input)[RUN_IN:]
    size = log_uniform(rng, 0.01, 0.3) * clean.std()
    y = clean + size * (extra / extra.std() + log_uniform(rng, 0.01, 0.3) * rng.normal(size=SAMPLES))
    return u[RUN_IN:], y, clean


def error_over_disturbance(kind, seed, noise):
    u, y, clean = scene(kind, seed)
    system = identify(u[:TRAIN], y[:TRAIN], settings=SysidSettings(noise=noise)).system
    return np.linalg.norm((system.simulate(u) - y)[TRAIN:]) / np.linalg.norm((clean - y)[TRAIN:])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=40, help="systems of each kind (40)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--noise", nargs="+", default=["auto", "white"], help="settings to compare (auto white)")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.count)
    with ProcessPoolExecutor() as pool:
        errors = list(pool.map(error_over_disturbance, *zip(*product(KINDS, seeds, options.noise), strict=True)))
    means = np.exp(np.log(errors).reshape(len(KINDS), len(seeds), -1).mean(axis=1))
    print("Error of the free run after training, over that of the undisturbed system: the geometric mean.\n")
    rows = ([kind, *(f"{mean:.3f}" for mean in row)] for kind, row in zip(KINDS, means, strict=True))
    harness.print_table(["disturbance", *options.noise], rows)


if __name__ == "__main__":
    main()
