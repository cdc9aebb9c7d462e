"""F1 with nothing given against F1 with the true values given, over pixel size, photons, density and camera.

python benchmarks/sweep.py [--parts grid density] [--plot docs/images/density.png] [--rerun-peers]
"""

import argparse
import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import harness
import numpy as np
from matplotlib.figure import Figure
from peer_tools import PEERS, RADII_NM, add_peers_option, f1_scores
from threadpoolctl import threadpool_limits

from smlm_adcg import read_table
from smlm_adcg.microscopy.simulation import Scene, simulate
from smlm_adcg.pipeline.workers.cpus import default_workers

PIXELS_NM = (65, 100, 160)
PHOTONS = (300, 2000, 20000)
DENSITIES = (0.05, 0.5, 5)
CAMERAS = {"scmos": {"adu_per_photon": 2.2}, "emccd": {"adu_per_photon": 6.0, "read_noise_adu": 2.0}}
CURVE_DENSITIES = (0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5)
SIDE_PX = 96
EMITTERS = 3000
FRAME_LIMITS = (12, 600)
CURVE_PIXEL_NM = 100
BORDER_PX = 4
TOLERANCE = 0.01
PEER_SCORES = Path(__file__).with_name("sweep_peers.json")


def scene_at(pixel_nm, photons, density, camera):
    """The same sample and light at every pixel size, so the background per pixel grows with the pixel's area."""
    per_frame = density * (SIDE_PX * pixel_nm / 1000) ** 2
    return Scene(
        frames=int(np.clip(EMITTERS / per_frame, *FRAME_LIMITS)),
        width_px=SIDE_PX,
        height_px=SIDE_PX,
        pixel_size_nm=pixel_nm,
        density_per_um2=density,
        photons=photons,
        background=30 * (pixel_nm / 100) ** 2,
        sigma_nm=130,
        camera=camera,
        **CAMERAS[camera],
    )


def curve_scenes():
    return [scene_at(CURVE_PIXEL_NM, 2000, density, "scmos") for density in CURVE_DENSITIES]


def inner_f1_scores(table, truth):
    """The peers skip spots whose box crosses the edge. On frames this small that would hide the effect of density."""
    limits_nm = BORDER_PX * CURVE_PIXEL_NM, (SIDE_PX - BORDER_PX) * CURVE_PIXEL_NM
    inner = (rows[rows["x [nm]"].between(*limits_nm) & rows["y [nm]"].between(*limits_nm)] for rows in (table, truth))
    return f1_scores(*inner)


def ours(scene, score=f1_scores):
    """F1 at each radius with nothing given, and with the camera and the width given."""
    movie, truth = simulate(scene)
    given = {
        "sigma_nm": scene.sigma_nm,
        "offset_adu": scene.offset_adu,
        "adu_per_photon": scene.adu_per_photon,
        "emccd": scene.camera == "emccd",
    }
    return [score(harness.localize_array(movie, scene, workers=1, **known), truth) for known in ({}, given)]


def pair(scores, style=".3f"):
    return " / ".join(format(score, style) for score in scores)


def grid(pool, options):
    points = list(product(options.pixels, options.photons, options.densities, options.cameras))
    results = np.array(list(pool.map(ours, [scene_at(*point) for point in points])))
    gaps = results[:, 0] - results[:, 1]
    within = (np.abs(gaps) <= TOLERANCE).all(axis=1)
    rows = [
        (*point, pair(blind), pair(given), pair(gap, "+.3f") + ("" if fine else " !"))
        for point, (blind, given), gap, fine in zip(points, results, gaps, within, strict=True)
        if options.all_rows or not fine
    ]
    headings = ["pixel [nm]", "photons", "per µm²", "camera", "nothing given", "true values given", "difference"]
    if rows:
        harness.print_table(headings, rows)
    print(
        f"{within.sum()} of {len(points)} scenes are within {TOLERANCE} at both 20 and 50 nm. Nothing given less true "
        f"values given: mean {pair(gaps.mean(axis=0), '+.4f')}, lowest {pair(gaps.min(axis=0), '+.3f')}, "
        f"highest {pair(gaps.max(axis=0), '+.3f')}.\n"
    )


def peer_scores(scenes, options):
    """Each peer's best threshold and scores for each scene, from the file unless a new run is asked for."""
    if not options.rerun_peers:
        saved = json.loads(PEER_SCORES.read_text())
        if saved["scenes"] != harness.digest(scenes):
            raise SystemExit(f"{PEER_SCORES.name} is for other scenes. Add --rerun-peers.")
        return saved["peers"]
    movies = [harness.movie_of(scene, options.work) for scene in scenes]
    cases = [(movie, scene, read_table(harness.truth_of(movie))) for movie, scene in zip(movies, scenes, strict=True)]
    peers = {}
    for kind in PEERS.values():
        peer = kind(options.venvs or options.work / "venvs")
        harness.note(f"Running {peer.title}")
        with tempfile.TemporaryDirectory() as scratch:
            levels, scores = zip(*peer.tune(cases, Path(scratch), inner_f1_scores), strict=True)
        columns = {
            f"f1_{radius}": np.round(f1, 4).tolist() for radius, f1 in zip(RADII_NM, np.array(scores).T, strict=True)
        }
        peers[f"{peer.title} {peer.version}"] = {"threshold": levels, **columns}
    PEER_SCORES.write_text(json.dumps({"scenes": harness.digest(scenes), "peers": peers}, indent=1) + "\n")
    return peers


def density(pool, options):
    scenes = curve_scenes()
    peers = peer_scores(scenes, options)
    results = np.array(list(pool.map(partial(ours, score=inner_f1_scores), scenes)))
    curves = {"ADCG, nothing given": results[:, 0], "ADCG, true values given": results[:, 1]}
    for name, saved in peers.items():
        curves[f"{name}, tuned"] = np.column_stack([saved[f"f1_{radius}"] for radius in RADII_NM])
    rows = ((value, *(pair(f1[index]) for f1 in curves.values())) for index, value in enumerate(CURVE_DENSITIES))
    print(f"Without the outer {BORDER_PX} pixels of each frame:\n")
    harness.print_table(["per µm²", *curves], rows)
    if options.plot:
        plot(curves, options.plot)


def plot(curves, path):
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    styles = (
        {"color": "#d1490b", "marker": "o", "linewidth": 2},
        {"color": "black", "linestyle": ":", "linewidth": 1.2},
        {"color": "#1f6fb4", "marker": "s", "linestyle": "--"},
        {"color": "#5c9e6b", "marker": "^", "linestyle": "-."},
    )
    for column, axes in enumerate(figure.subplots(1, len(RADII_NM), sharey=True)):
        for (name, f1), style in zip(curves.items(), styles, strict=True):
            axes.semilogx(CURVE_DENSITIES, f1[:, column], label=name, markersize=5, **style)
        axes.set_xticks(CURVE_DENSITIES, [f"{value:g}" for value in CURVE_DENSITIES])
        axes.set(xlabel="Emitters per µm² in a frame", title=f"F1 within {RADII_NM[column]} nm", ylim=(0, 1.02))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower left")
    figure.savefig(path, dpi=130)


PARTS = {"grid": grid, "density": density}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=PARTS)
    parser.add_argument("--pixels", nargs="+", type=int, default=PIXELS_NM, metavar="NM", help="for the grid")
    parser.add_argument("--photons", nargs="+", type=int, default=PHOTONS, metavar="N", help="for the grid")
    parser.add_argument("--densities", nargs="+", type=float, default=DENSITIES, metavar="D", help="for the grid")
    parser.add_argument("--cameras", nargs="+", default=list(CAMERAS), choices=CAMERAS, help="for the grid")
    parser.add_argument("--all-rows", action="store_true", help="list the scenes within the tolerance too")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw F1 against density")
    parser.add_argument("--rerun-peers", action="store_true", help=f"run the peers, and rewrite {PEER_SCORES.name}")
    add_peers_option(parser)
    harness.add_work_option(parser)
    options = parser.parse_args()

    harness.compile_kernels()
    print("F1 at 20 / 50 nm.\n", flush=True)
    with ProcessPoolExecutor(default_workers(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for part in options.parts:
            PARTS[part](pool, options)


if __name__ == "__main__":
    main()
