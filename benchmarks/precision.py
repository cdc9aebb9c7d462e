"""Errors against the Cramér-Rao bound and against the reported uncertainty, and flatness within a pixel.

python benchmarks/precision.py [--parts bound depth uncertainty flatness] [--emitters 8000]
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import harness
import numpy as np
from scipy import special, stats

from smlm_adcg import read_table
from smlm_adcg.analysis.evaluation.matching import candidates, closest_first
from smlm_adcg.analysis.evaluation.scores import points_of
from smlm_adcg.io.movies import open_movie
from smlm_adcg.microscopy.psf.astigmatic import write_psf
from smlm_adcg.microscopy.simulation import Scene, simulate

XY = ["x [nm]", "y [nm]"]
ISOLATED_RADIUS_NM = 250  # wide, so that a stray fit counts against us and is not cut off
CROWDED_RADIUS_NM = 100
PHASE_BINS = 10
ISOLATED = {
    "2,000 photons": {},
    "500 photons": {"photons": 500},
    "20,000 photons": {"photons": 20000},
    "EMCCD": {"camera": "emccd", "adu_per_photon": 6},
    "σ = 0.7 px": {"pixel_size_nm": 160, "sigma_nm": 112},
    "σ = 3 px": {"pixel_size_nm": 45, "sigma_nm": 135, "background": 6},
}
DEEP = {"1,500 photons": {"photons": 1500}, "5,000 photons": {"photons": 5000}, "20,000 photons": {"photons": 20000}}


def isolated_scene(emitters, **changes):
    """16 emitters of equal brightness in each frame, clear of each other and of the edges."""
    scene = Scene(structure="grid", photons_spread=0, **changes)
    widest_px = scene.sigma_nm / scene.pixel_size_nm * (2 if scene.is_3d else 1)
    side_px = 4 * round(14 * widest_px + 6)
    scene = replace(scene, width_px=side_px, height_px=side_px)
    area_um2 = np.prod(scene.size_nm) * 1e-6
    return replace(scene, frames=max(1, emitters // 16), density_per_um2=16 / area_um2)


def expected_photons(scene, parameters):
    """For rows of (x, y, z, photons), with x and y from the corner of the middle pixel, a 25 × 25 image each."""
    x_nm, y_nm, z_nm, photons = parameters.T
    edges_nm = np.arange(-12, 14) * scene.pixel_size_nm
    shares = []
    for centre_nm, focus_nm in ((y_nm, scene.focal_offset_nm), (x_nm, -scene.focal_offset_nm)):
        defocus = (z_nm - focus_nm) / scene.focal_depth_nm if scene.is_3d else 0 * z_nm
        sigma_nm = scene.sigma_nm * np.sqrt(1 + defocus**2)
        shares.append(np.diff(special.ndtr((edges_nm - centre_nm[:, None]) / sigma_nm[:, None])))
    return scene.background + np.einsum("n,ni,nj->nij", photons, *shares)


def cramer_rao_nm(scene, truth):
    """Each emitter's bound in x, y (and z), by finite differences. It shares no code with the fitter.

    Position and brightness are unknown; background and PSF are known. The Fisher information is Σ ∂μ ∂μᵀ / variance,
    with variance = μ (2μ on an EMCCD) plus the read and rounding noise, in photons.
    """
    z_nm = truth["z [nm]"] if scene.is_3d else np.zeros(len(truth))
    parameters = np.column_stack([truth[XY] % scene.pixel_size_nm, z_nm, truth["intensity [photon]"]])
    steps = 0.01 * np.eye(4)[[0, 1, 2, 3] if scene.is_3d else [0, 1, 3]]
    slopes = np.array(
        [expected_photons(scene, parameters + h) - expected_photons(scene, parameters - h) for h in steps]
    )
    variance = expected_photons(scene, parameters) * (2 if scene.camera == "emccd" else 1)
    variance += (scene.read_noise_adu**2 + 1 / 12) / scene.adu_per_photon**2
    information = np.einsum("anij,bnij->nab", slopes / variance, slopes) / 0.02**2
    return np.sqrt(np.diagonal(np.linalg.inv(information), axis1=1, axis2=2)[:, :-1])


def matched(table, truth, radius_nm):
    """The rows of both tables that pair up, in step."""
    pairs = closest_first(candidates(points_of(table, use_z=False), points_of(truth, use_z=False), radius_nm))
    return table.iloc[pairs.found], truth.iloc[pairs.truth]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def against_bound(name, scene, **options):
    movie, truth = simulate(scene)
    table = harness.localize_array(movie, scene, **options)
    found, true = matched(table, truth, ISOLATED_RADIUS_NM)
    bounds_nm = cramer_rao_nm(scene, true)
    axes = {"xy": (XY, bounds_nm[:, :2])} | ({"z": (["z [nm]"], bounds_nm[:, 2:])} if scene.is_3d else {})
    for axis, (columns, bound_nm) in axes.items():
        errors_nm = found[columns].to_numpy() - true[columns].to_numpy()
        reported_nm = found[[f"uncertainty_{axis} [nm]"]].to_numpy()
        yield (
            name,
            axis,
            f"{len(found)} / {len(truth)}",
            len(table) - len(found),
            f"{rms(errors_nm):.2f}",
            f"{rms(bound_nm):.2f}",
            f"{rms(errors_nm / bound_nm):.3f} ± {1 / np.sqrt(2 * errors_nm.size):.3f}",
            f"{np.std(errors_nm / reported_nm):.3f}",
        )


BOUND_HEADINGS = ["isolated emitters", "axis", "found", "false", "error [nm]", "bound [nm]"]
BOUND_HEADINGS += ["error over bound", "s.d. of error over uncertainty"]


def bound(options):
    scenes = {name: isolated_scene(options.emitters, **changes) for name, changes in ISOLATED.items()}
    harness.print_table(BOUND_HEADINGS, (row for name in scenes for row in against_bound(name, scenes[name])))


def depth(options):
    scenes = {name: isolated_scene(options.emitters, psf="astigmatic", **changes) for name, changes in DEEP.items()}
    with tempfile.TemporaryDirectory() as scratch:
        psf = Path(scratch, "psf.yaml")
        write_psf(harness.true_psf(next(iter(scenes.values()))), psf)
        rows = (row for name in scenes for row in against_bound(f"3D, {name}", scenes[name], psf=psf))
        harness.print_table(BOUND_HEADINGS, rows)


def uncertainty(options):
    def row(name):
        scene = harness.named_scene(name)
        frames = min(scene.frames, round(2 * options.emitters / scene.emitters_per_frame) + 1)
        if options.folder:
            with open_movie(options.folder / f"{name}.tif") as opened:
                movie, truth = opened.read(0, frames), read_table(options.folder / f"{name}.truth.csv")
        else:
            movie, truth = simulate(replace(scene, frames=frames))
        found, true = matched(harness.localize_array(movie, scene), truth, CROWDED_RADIUS_NM)
        pulls = (found[XY].to_numpy() - true[XY].to_numpy()) / found[["uncertainty_xy [nm]"]].to_numpy()
        robust = stats.median_abs_deviation(pulls, axis=None, scale="normal")
        return f"`{name}`", len(found), f"{pulls.std():.3f}", f"{robust:.3f}", f"{np.mean(np.abs(pulls) > 3):.2%}"

    headings = ["scene", f"pairs within {CROWDED_RADIUS_NM} nm", "s.d. of error over uncertainty", "from the MAD"]
    harness.print_table([*headings, "beyond 3 (0.27% if normal)"], map(row, ("long", "field", "crowd", "defocus")))


def flatness(options):
    def row(sigma_px, density):
        scene = Scene(width_px=96, height_px=96, sigma_nm=100 * sigma_px, density_per_um2=density, photons=3000)
        movie, truth = simulate(replace(scene, frames=round(options.emitters / scene.emitters_per_frame) + 1))
        table = harness.localize_array(movie, scene)
        counts = np.histogram(table[XY].to_numpy() % 100, PHASE_BINS, (0, 100))[0]
        found, true = (rows[XY].to_numpy().ravel() for rows in matched(table, truth, CROWDED_RADIUS_NM))
        # A pull towards the pixel's centre or edge is a sine of the true place within the pixel.
        products = 2 * (found - true) * np.sin(2 * np.pi * true / 100)
        return (
            sigma_px,
            density,
            f"{np.abs(counts / counts.mean() - 1).max():.1%} (noise {1 / np.sqrt(counts.mean()):.1%})",
            f"{stats.chisquare(counts).pvalue:.2f}",
            f"{products.mean():+.2f} ± {stats.sem(products):.2f}",
        )

    headings = ["σ [px]", "per µm²", f"farthest of {PHASE_BINS} bins from flat", "χ² p", "pull within a pixel [nm]"]
    harness.print_table(headings, (row(*case) for case in ((0.7, 0.3), (1.2, 0.3), (1.2, 2), (3, 0.1))))


PARTS = {"bound": bound, "depth": depth, "uncertainty": uncertainty, "flatness": flatness}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=PARTS)
    parser.add_argument("--emitters", type=int, default=8000, help="about this many in each scene (8000)")
    parser.add_argument("--folder", type=Path, help="for `uncertainty`: take NAME.tif and NAME.truth.csv from here")
    options = parser.parse_args()
    harness.compile_kernels()
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()
