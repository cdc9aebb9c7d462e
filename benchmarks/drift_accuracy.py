"""The drift that is left after `adcg drift`, on tables to which a known drift and noise have been added.

python benchmarks/drift_accuracy.py [--truth long.truth.csv] [--picasso] [--quick] [--seed 7]
python benchmarks/drift_accuracy.py --beads     (what beads give: drift, and the map between two channels)
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import peer_tools
from harness import ROOT, add_work_option, movie_of, named_scene, print_table, run, truth_of

from smlm_adcg import InputError, read_table, write_table
from smlm_adcg.analysis import calibrate_channels, correct_drift, register

sys.path.insert(0, str(ROOT / "tests"))
from analysis_helpers import clusters, drift_left, drift_of, lines, observe, second_view, uniform, with_beads

FRAMES, NOISE_NM, PIXEL_NM = 12_000, 8.0, 100.0
DRIFTS = [("smooth", 200), ("linear", 3000), ("settling", 500), ("oscillating", 150), ("walk", 100), ("jump", 600)]
SAMPLES = {
    "filaments in 3D, blinks of 3 frames": lambda rng: (lines(rng, 20_000), {"z": True, "on_frames": 3}),
    "few points on filaments, 15 nm noise": lambda rng: (lines(rng, 2500), {"noise": 15}),
    "clusters that bleach": lambda rng: (clusters(rng, 20_000), {"bleaching": 4, "on_frames": 4}),
    "random emitters, 4 blinks each": lambda rng: (clusters(rng, 60_000, count=15_000, spread=0), {"on_frames": 2}),
    "blobs of 150 nm, 20 nm noise": lambda rng: (clusters(rng, 60_000, count=20, spread=150), {"noise": 20}),
    "filaments in 80% background": lambda rng: (np.vstack([lines(rng, 15_000), uniform(rng, 60_000)]), {}),
    "no structure": lambda rng: (uniform(rng, 60_000), {"on_frames": 3}),
}


def with_drift(truth, shape, size_nm):
    rng = np.random.default_rng(0)
    drift = drift_of(shape, int(truth["frame"].max()), size_nm, rng)
    table = truth[["frame", "x [nm]", "y [nm]"]].copy()
    table[["x [nm]", "y [nm]"]] += drift[table["frame"] - 1, :2] + rng.normal(0, NOISE_NM, (len(table), 2))
    return table.assign(**{"uncertainty_xy [nm]": NOISE_NM}), drift


def ours(table, drift, ratios, beads=None):
    """Adds to `ratios` the true error along an axis over the stated uncertainty, laterally and in z."""
    try:
        corrected, found = correct_drift(table, beads=beads)
    except InputError:
        return "refused"
    left = [drift_left(table, corrected, drift)]
    ratios.append(left[0] / np.sqrt(2) / found.uncertainty)
    if "z [nm]" in table:
        left.append(drift_left(table, corrected, drift, "z"))
        ratios.append(left[1] / (found.uncertainty_z_nm or np.nan))
    return " / ".join(f"{nm:.{1 if nm >= 1 else 2}f}" for nm in left) + " (warned)" * bool(found.warnings)


def print_honesty(ratios):
    within = np.count_nonzero(np.less_equal(ratios, 2))
    print(f"The error is within twice the stated uncertainty in {within} of {len(ratios)}", end="; ")
    print(f"their ratio is {np.nanmedian(ratios):.1f} in the median and {np.nanmax(ratios):.1f} at most.")


def picassos(table, drift, python):
    """AIM's and RCC's drift left, each at the segment length that does best against the truth."""
    with tempfile.TemporaryDirectory() as folder:
        path, result = Path(folder, "table.hdf5"), Path(folder, "traces.npz")
        # Picasso drops points at negative positions, so the table is moved clear of them.
        moved = table.assign(**{name: table[name] - table[name].min() + 500 for name in ("x [nm]", "y [nm]")})
        side_px = math.ceil(moved[["x [nm]", "y [nm]"]].to_numpy().max() / PIXEL_NM) + 5
        moved.attrs = {"width_px": side_px, "height_px": side_px, "n_frames": len(drift)}
        write_table(moved, path, pixel_size_nm=PIXEL_NM)
        script = Path(__file__).with_name("drift_picasso.py")
        run([python, script, path, result], env=peer_tools.private_home(folder) | {"MPLBACKEND": "agg"})
        with np.load(result) as traces:
            rows = table["frame"].to_numpy() - 1
            left = {name: np.sqrt((traces[name] - drift[:, :2])[rows].var(axis=0).sum()) for name in traces}
    best = (min((name for name in left if name.startswith(method)), key=left.get) for method in ("AIM", "RCC"))
    return [f"{left[name]:.1f} ({name.split()[1]})" for name in best]


def truth_rows(truth, drifts, python, ratios):
    for shape, size_nm in drifts:
        table, drift = with_drift(truth, shape, size_nm)
        peers = picassos(table, drift, python) if python else ()
        yield [f"{shape}, {size_nm} nm", ours(table, drift, ratios), *peers]


def sample_rows(drifts, seed, ratios):
    for name, sample in SAMPLES.items():
        cells, counts = [], []
        for shape, size_nm in drifts:
            rng = np.random.default_rng(seed)
            (points, options), drift = sample(rng), drift_of(shape, FRAMES, size_nm, rng)
            table = observe(rng, points, drift, **options)
            cells.append(ours(table, drift, ratios))
            counts.append(len(table))
        yield [name, f"{counts[0]:,}", *cells]


def bead_row(drifts, seed, ratios):
    cells = []
    for shape, size_nm in drifts:
        rng = np.random.default_rng(seed)
        drift, places = drift_of(shape, FRAMES, size_nm, rng), rng.uniform(0, 6000, (3, 3))
        table = with_beads(rng, observe(rng, uniform(rng, 60_000), drift, on_frames=3), places, drift, noise=3)
        cells.append(ours(table, drift, ratios, beads=True))
    return ["no structure, 3 beads with 3 nm noise", *cells]


def channel_row(distortion_nm, slides=100, side_nm=25_000):
    """The rms error across the field, of a map from 50 beads with 3 nm of noise, turned and mirrored at random."""
    field = np.stack(np.meshgrid(*[np.linspace(0, side_nm, 21)] * 2), axis=-1).reshape(-1, 2)
    errors = []
    for seed in range(slides):
        rng = np.random.default_rng(seed)
        view = {"angle": rng.uniform(0, 360), "mirror": seed % 2, "distortion": distortion_nm}
        places = rng.uniform(0, side_nm, (50, 2))
        points = (
            rng.normal(places, 3),
            rng.permutation(rng.normal(second_view(places, **view), 3)),
            second_view(field, **view),
        )
        fixed, moving, seen = (pd.DataFrame(xy, columns=["x [nm]", "y [nm]"]) for xy in points)
        mapped = register(seen, calibrate_channels(fixed, moving)).to_numpy()
        errors.append(np.sqrt(((mapped - field) ** 2).sum(axis=1).mean()))
    return [
        f"{distortion_nm} nm",
        f"{np.median(errors):.1f}",
        f"{np.mean(np.less(errors, 3)):.0%}",
        f"{max(errors):.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--truth", type=Path, help="the table to add drift to (the truth of the scene long)")
    parser.add_argument("--picasso", action="store_true", help="also run Picasso's AIM and RCC on that table")
    parser.add_argument("--quick", action="store_true", help="only the smooth drift")
    parser.add_argument("--beads", action="store_true", help="only drift and channel maps from beads")
    parser.add_argument("--seed", type=int, default=7, help="of the simulated samples")
    add_work_option(parser)
    peer_tools.add_peers_option(parser)
    options = parser.parse_args()
    drifts = DRIFTS[:1] if options.quick else DRIFTS
    seed, ratios = options.seed, []
    if options.beads:
        print_table(["sample", *(f"{shape} {size_nm}" for shape, size_nm in drifts)], [bead_row(drifts, seed, ratios)])
        print_honesty(ratios)
        print_table(
            ["distortion at a corner", "median error, nm", "under 3 nm", "worst"], map(channel_row, (0, 15, 100))
        )
        return
    truth = read_table(options.truth or truth_of(movie_of(named_scene("long"), options.work)))
    picasso = options.picasso and peer_tools.Picasso(options.venvs or options.work / "venvs")

    print("Drift left, rms in nm (lateral / z). In brackets, Picasso's best segment length in frames.\n")
    peers = [f"Picasso {picasso.version}, {method}" for method in ("AIM", "RCC")] if picasso else []
    python = picasso and picasso.executable.with_name("python")
    print_table(
        [f"drift added to {len(truth):,} rows", "adcg drift", *peers], truth_rows(truth, drifts, python, ratios)
    )
    print_table(
        ["sample", "rows", *(f"{shape} {size_nm}" for shape, size_nm in drifts)], sample_rows(drifts, seed, ratios)
    )
    print_honesty(ratios)


if __name__ == "__main__":
    main()
