"""Scores with no settings on scenes that behave like experiments: optics, cameras, densities, backgrounds, motion.

python benchmarks/experiments.py [NAME ...] [--blinks] [--folder DIR] [--workers N]

Each NAME keeps the scenes whose name contains it. The measure is the 2016 SMLM challenge's efficiency, but the scenes
are our own, so the figures are no challenge scores. A 3D scene is given the PSF of its own bead stack.
"""

import argparse
import hashlib
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from smlm_adcg import InputError, localize
from smlm_adcg.io.movies import open_movie
from smlm_adcg.microscopy.psf.beads.spline import calibrate_spline
from smlm_adcg.microscopy.psf.beads.stacks import BeadSettings
from smlm_adcg.microscopy.psf.files import write_psf
from smlm_adcg.microscopy.simulation import Scene
from smlm_adcg.microscopy.simulation.files import write_scene

LATERAL_NM, AXIAL_NM, BORDER_NM, DIM_SHARE = 250.0, 500.0, 450.0, 0.25
BEAD_STEP_NM, BEAD_MARGIN_NM = 20, 200
PLACE = ["frame", "x [nm]", "y [nm]"]

BASE = Scene(
    frames=400,
    width_px=72,
    height_px=72,
    structure="tubes",
    bundles=4,
    tubes_per_bundle=2,
    density_per_um2=0.15,
    photons=2500,
    photons_spread=0.3,
    on_frames=3,
    mid_frame_switching=True,
    background=40,
    psf="pupil",
    thickness_nm=400,
    spherical_rad=0.08,
)
CELL = {"cell": 40, "fibres": 50, "granules": 80}
EMCCD = {"camera": "emccd", "adu_per_photon": 8, "read_noise_adu": 10}
FREE = {"structure": "uniform", "on_frames": 8, "density_per_um2": 0.1}
DEEP = {"thickness_nm": 1200, "photons": 4000, "density_per_um2": 0.06, "frames": 600}
CHANGES = {
    "optics-plain": {},
    "optics-thick": {"thickness_nm": 900},
    "optics-oblique": {"oblique_astigmatism_rad": 0.3, "photons": 6000},
    "optics-coma": {"coma_x_rad": 0.2, "coma_y_rad": -0.25, "photons": 6000},
    "optics-trefoil": {"trefoil_rad": 0.3, "spherical_rad": -0.25, "photons": 6000},
    "optics-field": {"width_px": 192, "height_px": 192, "frames": 150, "structure": "uniform", "photons": 5000}
    | {"field_astigmatism_rad": 0.5, "field_curvature_nm": 250},
    "optics-oil-green": {"numerical_aperture": 1.49, "refractive_index": 1.518, "wavelength_nm": 520},
    "optics-low-aperture": {"numerical_aperture": 0.9},
    "pixel-65": {"pixel_size_nm": 65, "width_px": 110, "height_px": 110, "background": 17},
    "pixel-160": {"pixel_size_nm": 160, "width_px": 56, "height_px": 56, "background": 100},
    "camera-emccd": EMCCD,
    "camera-scmos": {"offset_spread_adu": 3, "gain_spread": 0.03, "read_noise_spread": 0.5, "hot_pixels": 5},
    "light-dim": {"photons": 350, "background": 10},
    "light-bright": {"photons": 30000, "background": 100, "adu_per_photon": 1},
    "density-0.02": {"density_per_um2": 0.02, "frames": 1500},
    "density-0.6": {"density_per_um2": 0.6, "frames": 200},
    "density-2": {"density_per_um2": 2, "frames": 100, "structure": "uniform"},
    "density-long-lived": {"on_frames": 40, "frames": 800, "photons": 1200, "background": 100},
    "background-cell": CELL | EMCCD | {"bleach_frames": 300},
    "background-cell-dim": CELL | {"photons": 500, "background": 10, "cell_edge_nm": 80},
    "background-cell-dense": CELL | {"density_per_um2": 0.8, "frames": 200},
    "background-cell-short": CELL | {"frames": 12, "width_px": 160, "height_px": 160, "structure": "uniform"},
    "background-drifting": CELL | {"drift_nm": 500, "background_drifts": True},
    "background-flicker": CELL | {"flicker": 0.08},
    "background-laser-on": CELL | {"laser_on_frame": 60, "ambient": 2, "bleach_frames": 200},
    "background-stop-seam": {"field_stop": 1.0, "seam_nm": 400, "second_view": 2, "background": 80, "ambient": 1},
    "background-fiducials": {"fiducials": 2, "haze": 60},
    "motion-diffusing": FREE | {"diffusion_nm": 100, "photons": 1000},
    "motion-smeared": FREE | {"diffusion_nm": 200, "smear_nm": 200, "photons": 3000},
    "3d-astigmatic": DEEP | {"astigmatism_rad": -0.6, "coma_y_rad": 0.1},
    "3d-astigmatic-cell": DEEP | CELL | {"oblique_astigmatism_rad": 0.7, "pixel_size_nm": 130, "density_per_um2": 0.2},
    "3d-helix": DEEP | {"phase_mask": "double-helix", "photons": 6000},
    "3d-tetrapod": DEEP | {"phase_mask": "tetrapod", "thickness_nm": 2600, "photons": 12000, "density_per_um2": 0.03},
}
SCENES = {name: replace(BASE, seed=seed, **changes) for seed, (name, changes) in enumerate(CHANGES.items())}


def movie_of(scene, folder, name):
    """The movie is made once. Its name holds a digest of the scene, so a changed scene is made anew."""
    path = folder / f"{name}-{hashlib.sha256(repr(scene).encode()).hexdigest()[:8]}.tif"
    if not (path.exists() and path.with_suffix(".truth.csv").exists()):
        write_scene(scene, path, overwrite=True)
    return path


def beads_of(scene, folder, name):
    planes = 2 * round((scene.thickness_nm / 2 + BEAD_MARGIN_NM) / BEAD_STEP_NM) + 1
    side_px = round(14000 / scene.pixel_size_nm)
    stack = {"frames": planes, "z_step_nm": BEAD_STEP_NM, "width_px": side_px, "height_px": side_px, "tilt_nm": 60}
    sample = {"density_per_um2": 0, "fiducials": 4, "fiducial_photons": 60000, "background": 10}
    return movie_of(replace(scene, **stack, **sample, **dict.fromkeys(CELL, 0)), folder, f"{name}-beads")


def psf_of(scene, folder, name):
    path = beads_of(scene, folder, name)
    with open_movie(path) as movie:
        result = calibrate_spline([movie], BeadSettings(z_step_nm=BEAD_STEP_NM, pixel_size_nm=scene.pixel_size_nm))
    write_psf(result.psf, path.with_suffix(".npz"), overwrite=True)
    return path.with_suffix(".npz")


def row_per_frame(table):
    """A row with `detections` stands for that many frames from its own."""
    if "detections" not in table:
        return table
    counts = table["detections"].to_numpy(int)
    later = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    rows = table.iloc[np.repeat(np.arange(len(table)), counts)]
    return rows.assign(frame=rows["frame"].to_numpy() + later)


def pairs(found, truth):
    """Indices into both arrays of frame, x, y and perhaps z: within each frame, the closest pair first."""
    apart = [10 * LATERAL_NM, 1, 1]
    near = KDTree(truth[:, :3] * apart).query_ball_point(found[:, :3] * apart, LATERAL_NM)
    candidates = np.array([(i, j) for i, others in enumerate(near) for j in others], int).reshape(-1, 2)
    errors = found[candidates[:, 0]] - truth[candidates[:, 1]]
    allowed = (np.abs(errors[:, 3:]) <= AXIAL_NM).all(1)
    free_found, free_truth, chosen = np.ones(len(found), bool), np.ones(len(truth), bool), []
    for i, j in candidates[allowed][np.argsort(np.linalg.norm(errors[allowed], axis=1))]:
        if free_found[i] and free_truth[j]:
            free_found[i] = free_truth[j] = False
            chosen.append((i, j))
    return np.array(chosen, int).reshape(-1, 2).T


def score(table, truth, size_nm):
    """Efficiency = 100 − √((100 − Jaccard)² + RMSE²); in 3D, its mean with the same for half the RMSE in z.

    The border is cut from both tables, and the dimmest quarter of the truth is dropped with its partners.
    A lopsided PSF has no one centre, so the table is first moved by its median error.
    """
    columns = PLACE + (["z [nm]"] if "z [nm]" in table else [])
    found, true = row_per_frame(table)[columns].to_numpy(float), truth[columns].to_numpy(float)
    i, j = pairs(found, true)
    if len(i):
        found = found - np.median(found[i] - true[j], axis=0)
    found_inside, true_inside = (
        ((rows[:, 1:3] >= BORDER_NM) & (rows[:, 1:3] <= np.array(size_nm) - BORDER_NM)).all(1) for rows in (found, true)
    )
    found, true, photons = found[found_inside], true[true_inside], truth["intensity [photon]"].to_numpy()[true_inside]
    i, j = pairs(found, true)
    bright = photons >= np.quantile(photons, DIM_SHARE)
    errors, false = (found[i] - true[j])[bright[j]], len(found) - len(i)
    jaccard = 100 * len(errors) / (bright.sum() + false)
    squares = (errors**2).sum(0) / max(len(errors), 1)
    lateral_nm, axial_nm = np.sqrt(squares[1:3].sum()), np.sqrt(squares[3:])
    return {
        "efficiency": np.mean(100 - np.hypot(100 - jaccard, [lateral_nm, *axial_nm / 2])),
        "recall %": 100 * len(errors) / bright.sum(),
        "false %": 100 * false / max(len(found), 1),
        "xy nm": lateral_nm,
        "z nm": axial_nm[0] if len(axial_nm) else np.nan,
    }


def run(name, folder, options):
    """The scene's scores, and the warnings that its run gave."""
    scene = SCENES[name]
    path = movie_of(scene, folder, name)
    if name.startswith("3d"):
        options = options | {"psf": psf_of(scene, folder, name)}
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        table = localize(path, **options)
    seconds = time.process_time() - start
    scores = score(table, pd.read_csv(path.with_suffix(".truth.csv")), scene.size_nm)
    return scores | {"CPU s": seconds}, table.attrs["warnings"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--blinks", action="store_true", help="fit each blink as a whole")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()) / "adcg-experiments")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    names = [name for name in SCENES if any(part in name for part in arguments.names or [""])]
    if not names:
        parser.error(f"no such scene. There are: {', '.join(SCENES)}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    options = {"workers": arguments.workers} | ({"blinks": True} if arguments.blinks else {})
    efficiencies = []
    for name in names:
        try:
            scores, remarks = run(name, arguments.folder, options)
        except InputError as error:
            print(f"{name:24} refused: {error}")
            continue
        if not efficiencies:
            print(f"{'scene':24}" + "".join(f"{title:>11}" for title in scores))
        efficiencies.append(scores["efficiency"])
        print(f"{name:24}" + "".join(f"{value:11.1f}".replace("nan", "  -") for value in scores.values()))
        print("".join(f"    ! {remark}\n" for remark in remarks), end="", flush=True)
    if efficiencies:
        print(f"{f'mean of {len(efficiencies)}':24}{np.mean(efficiencies):11.1f}")
    return len(efficiencies) < len(names)


if __name__ == "__main__":
    raise SystemExit(main())
