"""`identify` beside ARX and N4SID, on random systems of orders 2 to 10 in ten kinds of record.

    pip install nfoursid
    python benchmarks/sysid_peers.py [--count 30] [--first-seed 2000]

Each peer takes the order whose free run is best on the last third of the training samples, and is then fitted to all
of them. Seeds below 2000 chose our defaults.
"""

import argparse
import os
import time
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import harness
import numpy as np
import pandas as pd
from nfoursid.nfoursid import NFourSID
from scipy import linalg, signal

from smlm_adcg.models.sysid import identify, score

TRAIN, SAMPLES, RUN_IN = 300, 1000, 1500
LINEAR = ("plain", "feedthrough", "delay", "coloured noise", "slow pole", "step input", "chirp input")
MISFITS = ("saturation", "Hammerstein", "drift")  # no linear model fits these
KINDS = LINEAR + MISFITS
MAX_DELAY, MAX_ORDER = 10, 20


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def random_input(kind, rng):
    size = RUN_IN + SAMPLES
    if kind == "step input" or (kind in MISFITS and rng.random() < 0.5):
        return np.repeat(rng.normal(size=size), rng.integers(15, 70, size))[:size]
    if kind == "chirp input":  # from rest, and repeated; training sees 30 to 100% of the band
        period, top = log_uniform(rng, TRAIN, SAMPLES), rng.uniform(0.1, 0.45)
        return np.append(np.zeros(RUN_IN), signal.chirp(np.arange(SAMPLES) % period, 0.002, period, top, phi=-90))
    if kind != "Hammerstein" and rng.random() < 0.5:  # any curve is straight through two values
        return np.cumprod(np.where(rng.random(size) < rng.uniform(0.2, 0.5), -1.0, 1.0))
    return rng.normal(size=size)


def mode(pole, rng, u):
    """Under white noise, its output is about as large as its input."""
    gain = np.sqrt(1 - abs(pole) ** 2) * (np.exp(2j * np.pi * rng.random()) if pole.imag else rng.choice([-1, 1]))
    return signal.lfilter([0, gain], [1, -pole], u).real


def response(kind, rng, u):
    order = rng.integers(2, 11)
    pairs = rng.binomial(order // 2, 0.75)
    angles = np.append(rng.uniform(0.02, 1, pairs) ** 2 * np.pi, np.zeros(order - 2 * pairs))
    poles = [(1 - log_uniform(rng, 0.02, 0.7)) * np.exp(1j * angle) for angle in angles]
    if kind == "slow pole":
        poles[-1] = (1 - log_uniform(rng, 0.001, 0.01)) * np.exp(1j * angles[-1])
    if kind == "Hammerstein":
        u = np.tanh(rng.uniform(0.5, 1.5) * u + rng.normal(0, 0.5))
    y = sum(rng.uniform(0.3, 1) * mode(pole, rng, u) for pole in poles)
    if kind == "saturation":
        return np.tanh(rng.uniform(0.5, 2) * y / y.std() + rng.normal(0, 0.5))
    if kind == "drift":  # a random walk, which moves by 10 to 50% of the output over the whole record
        return y + rng.uniform(0.1, 0.5) * y.std() * rng.normal(size=len(y)).cumsum() / SAMPLES**0.5
    if kind == "feedthrough":
        return y + rng.choice([-1, 1]) * rng.uniform(0.2, 1.5) * y.std() / u.std() * u
    return np.roll(y, rng.integers(2, MAX_DELAY + 1)) if kind == "delay" else y


def record(kind, seed):
    """The noise is 2 to 15% of the output in training. Both signals have offsets."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    u = random_input(kind, rng)
    y, noise = response(kind, rng, u)[RUN_IN:], rng.normal(size=RUN_IN + SAMPLES)
    if kind == "coloured noise":
        pole = rng.uniform(0.7, 0.97) * np.exp(1j * rng.choice([0, rng.uniform(0.1, 2)]))
        noise = signal.lfilter([1], [1, -pole], noise).real
    y += log_uniform(rng, 0.02, 0.15) * y[:TRAIN].std() * noise[RUN_IN:] / noise.std()
    return u[RUN_IN:] + rng.normal(0, 3), y + rng.normal(0, 3) * y.std()


def arx_runs(u, y):
    """For each order and delay, least squares with a constant on `y`, and then the free run over all of `u`."""
    lagged_u, lagged_y = (linalg.toeplitz(series, np.zeros(MAX_ORDER + MAX_DELAY + 2)) for series in (u, y))

    def run(order, delay):
        start, inputs = order + delay, np.column_stack([lagged_u[:, delay : delay + order + 1], np.ones(len(u))])
        regressors = np.hstack([-lagged_y[start:, 1 : order + 1], inputs[start : len(y)]])
        a, b = np.split(linalg.lstsq(regressors, y[start:], lapack_driver="gelsy")[0], [order])
        state = signal.lfiltic([1], [1, *a], y[:start][::-1])
        return np.append(y[:start], signal.lfilter([1], [1, *a], inputs[start:] @ b, zi=state)[0])

    orders = (*range(1, 11), 12, 14, 17, MAX_ORDER)
    return [partial(run, order, delay) for order in orders for delay in range(MAX_DELAY + 2)]


def n4sid_runs(u, y):
    """nfoursid's model for each horizon and order. x0, the offset and perhaps B and D are then fitted by free run."""
    u = u - u[: len(y)].mean()
    table, impulse = pd.DataFrame({"u": u[: len(y)], "y": y - y.mean()}), signal.unit_impulse(len(u))

    def run(subspace, order, refit_gains):
        system = subspace.system_identification(order)[0]
        poles, vectors = np.linalg.eig(system.a)
        poles = np.where(abs(poles) > 1, 1 / poles.conj(), poles)  # made stable
        free, driven = np.stack([signal.lfilter([1], [1, -pole], [impulse, [0, *u[:-1]]]) for pole in poles], axis=1)
        if refit_gains:
            known, modes = np.zeros(len(u)), np.vstack([free, driven, u])
        else:
            residues = (system.c @ vectors)[0] * np.linalg.solve(vectors, system.b)[:, 0]
            known, modes = (residues @ driven).real + system.d.item() * u, free
        columns = np.vstack([np.ones(len(u)), modes.real + modes.imag]).T  # conjugate poles give Re + Im and Re − Im
        return known + columns @ linalg.lstsq(columns[: len(y)], y - known[: len(y)], 1e-10, lapack_driver="gelsy")[0]

    runs = []
    for horizon in (8, 15, 24):
        subspace = NFourSID(table, ["y"], ["u"], horizon)
        subspace.subspace_identification()
        orders = range(1, min(horizon, MAX_ORDER + 1))
        runs += [partial(run, subspace, order, refit) for order in orders for refit in (False, True)]
    return runs


def validated(runs_of, u, y):
    """The free run of the best on held-out samples. One that diverges after its refit gives way to the next."""
    split = 2 * len(y) // 3
    with np.errstate(all="ignore"):
        errors = [np.linalg.norm((run() - y)[split:]) for run in runs_of(u[: len(y)], y[:split])]
        runs = runs_of(u, y)
        predictions = (runs[index]() for index in np.argsort(errors))
        return next(predicted for predicted in predictions if score(predicted[: len(y)], y) > -100)


def ours(u, y):
    return identify(u[: len(y)], y).system.simulate(u)


METHODS = {"ours": ours, "ARX": partial(validated, arx_runs), "N4SID": partial(validated, n4sid_runs)}


def scores(kind, seed):
    u, y = record(kind, seed)
    return [score(method(u, y[:TRAIN])[TRAIN:], y[TRAIN:]) for method in METHODS.values()]


def row(kind, seeds):
    table = np.array([scores(kind, seed) for seed in seeds])
    failures = [
        f"seed {seed}: {own:.0f} against {arx:.0f} and {n4sid:.0f}"
        for seed, (own, arx, n4sid) in zip(seeds, table, strict=True)
        if own < 0 and max(arx, n4sid) > 40
    ]
    figures = (*np.median(table, axis=0), *np.percentile(table, 10, axis=0))
    return [kind, *(f"{figure:.1f}" for figure in figures), "; ".join(failures) or "none"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=30, help="systems of each kind (%(default)s)")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--kinds", nargs="+", default=KINDS, choices=KINDS)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.count)
    headings = [f"{figure}, {name}" for figure in ("median", "10th percentile") for name in METHODS]
    rows = (row(kind, seeds) for kind in options.kinds)
    harness.print_table(["kind", *headings, "below 0 where a peer is above 40"], rows)
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
