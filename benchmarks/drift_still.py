"""How far `adcg drift` moves samples that stand still, over blink length, movie length and number of blinks.

python benchmarks/drift_still.py [--seeds 1 2 3]
"""

import argparse
import itertools
import sys

import numpy as np
from harness import ROOT, print_table

from smlm_adcg import InputError
from smlm_adcg.analysis import correct_drift

sys.path.insert(0, str(ROOT / "tests"))
from analysis_helpers import clusters, drift_left, lines, observe, returning, uniform

STRUCTURES = (lines, clusters, uniform)
BLINKING = (1, 5, 20, 80, "bunches")  # frames a blink, or six blinks of two frames that follow one another closely
FRAMES, BLINKS = (200, 1000, 5000), (300, 1500, 6000)
Z_NOISE = 2.5  # times the lateral, in `observe`


def still_sample(rng, structure, blinking, n_frames, n_blinks):
    """The table and its precision. The noise, and whether it has z and states an uncertainty, are drawn at random."""
    noise, has_z, is_stated = rng.choice([4.0, 12.0]), rng.random() < 0.3, rng.random() < 0.5
    if blinking == "bunches":
        table = returning(rng, structure(rng, n_blinks // 2), n_frames, blinks=6, off_frames=8, noise=noise)
    else:
        table = observe(
            rng, structure(rng, n_blinks), np.zeros((n_frames, 3)), noise=noise, on_frames=blinking, z=has_z
        )
    return (table if is_stated else table.drop(columns="uncertainty_xy [nm]")), noise


def moved_by(table, noise):
    """The rms length of the shift, in lateral precisions, or that in z in axial ones if it is more. NaN if refused."""
    try:
        corrected, _ = correct_drift(table)
    except InputError:
        return np.nan
    still = np.zeros((table["frame"].max(), 3))
    in_z = drift_left(table, corrected, still, "z") / Z_NOISE if "z [nm]" in table else 0
    return max(drift_left(table, corrected, still), in_z) / noise


def row(blinking, seeds):
    moved = []
    for seed, (number, case) in itertools.product(seeds, enumerate(itertools.product(STRUCTURES, FRAMES, BLINKS))):
        rng = np.random.default_rng([seed, number, BLINKING.index(blinking)])
        moved.append(moved_by(*still_sample(rng, case[0], blinking, *case[1:])))
    moved = np.array(moved)
    counts = len(moved), np.isnan(moved).sum(), (moved == 0).sum(), (moved > 0).sum(), (moved > 1 / 3).sum()
    return [str(blinking), *map(str, counts), f"{np.nanmax(moved):.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    seeds = parser.parse_args().seeds
    headings = ["frames a blink", "samples", "refused", "untouched", "moved", "by over 1/3", "worst, in precisions"]
    print_table(headings, (row(blinking, seeds) for blinking in BLINKING))


if __name__ == "__main__":
    main()
