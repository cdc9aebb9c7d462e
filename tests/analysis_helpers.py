"""Tables with a known answer: structures, blinking and drift."""

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage

from smlm_adcg.analysis import link
from smlm_adcg.microscopy.simulation import Scene, simulate_frames


def lines(rng, n, side=6000, count=12):
    """Points on gently curved filaments that cross the field."""
    which, along = rng.integers(count, size=n), rng.uniform(-0.7, 0.7, n) * side
    angle, bend = rng.uniform(0, np.pi, count)[which], rng.normal(0, 0.3 / side, count)[which]
    across = bend * along**2 + rng.uniform(-0.35, 0.35, count)[which] * side + rng.normal(0, 8, n)
    x, y = along * np.cos(angle) - across * np.sin(angle), along * np.sin(angle) + across * np.cos(angle)
    z = rng.uniform(-200, 200, count)[which] + rng.normal(0, 0.04, count)[which] * along
    return np.column_stack([x + side / 2, y + side / 2, z])


def clusters(rng, n, side=6000, count=100, spread=25):
    centres = rng.uniform([0, 0, -300], [side, side, 300], (count, 3))
    return centres[rng.integers(count, size=n)] + rng.normal(0, spread, (n, 3))


def uniform(rng, n, side=6000):
    return rng.uniform([-0.1 * side, -0.1 * side, -400], [1.1 * side, 1.1 * side, 400], (n, 3))


def drift_of(shape, n_frames, size_nm, rng):
    """(n_frames, 3), zero in the first frame. The longest axis spans about `size_nm`."""
    t = np.linspace(0, 1, n_frames)[:, None]
    drift = {
        "none": lambda: 0 * t * [1, 1, 1],
        "linear": lambda: t * [1, -0.6, 0.5],
        "smooth": lambda: t * [0.8, -0.5, 0.5] + 0.2 * np.sin(2 * np.pi * t * [1.25, 0.8, 1] + [0, 1, 2]),
        "settling": lambda: (1 - np.exp(-t / 0.12)) * [1, 0.7, -0.5],
        "oscillating": lambda: 0.5 * np.sin(2 * np.pi * t * [9, 7, 5]),
        "walk": lambda: np.cumsum(rng.normal(0, 0.6 / np.sqrt(n_frames), (n_frames, 3)), axis=0),
        "jump": lambda: (t > 0.437) * [0.9, -0.5, 0.4] + t * [0.1, 0.1, 0],
    }[shape]()
    return size_nm * (drift - drift[0])


def observe(rng, points, drift, *, noise=8.0, on_frames=1.0, bleaching=0.0, side=6000, z=False):
    """Each point blinks once, for a geometric time. The field of view stays put while the sample drifts."""
    n_frames = len(drift)
    when = rng.random(len(points))
    when = -np.log1p(when * np.expm1(-bleaching)) / bleaching if bleaching else when
    lengths = rng.geometric(1 / on_frames, len(points))
    within = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    frames = np.repeat((when * n_frames).astype(int), lengths) + within
    seen = np.repeat(points, lengths, axis=0) + drift[np.minimum(frames, n_frames - 1)]
    seen += rng.normal(0, noise, seen.shape) * [1, 1, 2.5]
    rows = np.flatnonzero((frames < n_frames) & ((seen[:, :2] >= 0) & (seen[:, :2] < side)).all(axis=1))
    rows = rows[np.argsort(frames[rows], kind="stable")]
    table = pd.DataFrame({"frame": frames[rows] + 1, "x [nm]": seen[rows, 0], "y [nm]": seen[rows, 1]})
    if z:
        table["z [nm]"] = seen[rows, 2]
    return table.assign(**{"uncertainty_xy [nm]": noise})


def drift_left(table, corrected, drift, axes="xy"):
    """The rms length, over the rows, of the drift that remains, apart from one constant shift."""
    names = [f"{axis} [nm]" for axis in axes]
    true = drift[table["frame"].to_numpy() - 1][:, ["xyz".index(axis) for axis in axes]]
    return float(np.sqrt(((table[names] - corrected[names]).to_numpy() - true).var(axis=0).sum()))


def in_pixels(table, pixel_nm):
    lateral = [name for name in table if name.endswith("[nm]") and "z" not in name]
    scaled = table.assign(**{name: table[name] / pixel_nm for name in lateral})
    return scaled.rename(columns={name: name.replace("[nm]", "[px]") for name in lateral})


def with_beads(rng, table, places, drift, *, noise=1.5, missed=0.02):
    """`table` and beads at `places` (n, 3), in the order of frames. The column `bead` numbers them from 1."""
    seen = (np.asarray(places, float)[None] + drift[:, None]).reshape(-1, 3)
    seen += rng.normal(0, noise, seen.shape)
    frames, which = np.divmod(np.arange(len(seen)), len(places))
    axes = {f"{axis} [nm]": seen[:, k] for k, axis in enumerate("xyz") if f"{axis} [nm]" in table}
    beads = pd.DataFrame({"frame": frames + 1, **axes, "uncertainty_xy [nm]": noise, "bead": which + 1})
    both = pd.concat([table.assign(bead=0), beads[rng.random(len(beads)) >= missed]])
    return both.sort_values("frame", kind="stable", ignore_index=True)


def as_blinks(rng, table):
    """As a fit across frames writes it: a row for each blink, and each bead in pieces of 16 to 64 frames."""
    parts = [link(table[table["bead"] == 0])]
    for _, bead in table[table["bead"] > 0].groupby("bead"):
        piece = np.searchsorted(np.cumsum(rng.integers(16, 65, len(bead))), bead["frame"])
        pieces = bead.groupby(piece + (bead["x [nm]"].diff().abs() > 200).cumsum())  # a jump ends a piece
        first, last = pieces["frame"].min(), pieces["frame"].max()
        parts.append(pieces.mean().assign(frame=first, detections=last - first + 1))
    return pd.concat(parts).sort_values("frame", kind="stable", ignore_index=True)


def returning(rng, points, n_frames, *, blinks, off_frames, noise=5.0, on_frames=2):
    """Each point is a molecule that blinks `blinks` times on average. The column `molecule` says which."""
    molecule = np.repeat(np.arange(len(points)), rng.geometric(1 / blinks, len(points)))
    waits = pd.Series(on_frames + 3 + rng.exponential(off_frames, len(molecule))).groupby(molecule).cumsum()
    starts = (rng.uniform(-blinks * off_frames, n_frames, len(points))[molecule] + waits.to_numpy()).astype(int)
    frames, molecule = (starts[:, None] + np.arange(on_frames)).ravel(), np.repeat(molecule, on_frames)
    x, y = rng.normal(points[molecule, :2], noise).T
    table = pd.DataFrame(
        {"frame": frames, "x [nm]": x, "y [nm]": y, "uncertainty_xy [nm]": noise, "molecule": molecule}
    )
    return table[table["frame"].between(1, n_frames)].sort_values("frame", kind="stable", ignore_index=True)


def second_view(xy, *, angle=1.0, mirror=True, shift=(30_000, 400), scale=1.01, distortion=0.0, side=25_000):
    """Where a second channel shows the points `xy`. `distortion` is a lens's radial shift at a corner, in nm."""
    z = (np.asarray(xy) - side / 2) @ [1, 1j]
    z = z * (1 + distortion * np.abs(z) ** 2 / (side / np.sqrt(2)) ** 3)
    z = (-z.conj() if mirror else z) * scale * np.exp(1j * np.radians(angle))
    return np.column_stack([z.real, z.imag]) + side / 2 + shift


def write_dual_view(path, *, side_px, frames, fiducials):
    """Two views of one drifting sample, the right one mirrored, turned and magnified.

    Returns the true molecules, without beads and drift.
    """
    size = {"width_px": side_px, "height_px": side_px, "frames": frames}
    scene = Scene(**size, structure="tubes", density_per_um2=0.15, on_frames=2, fiducials=fiducials, drift_nm=150)
    rng, angle, centre = np.random.default_rng(0), np.radians(1.5), np.full(2, (side_px - 1) / 2)
    turn = 0.99 * np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])
    movie, truths = [], []
    for frame in simulate_frames(scene):
        spots = frame.expected_photons - frame.background
        right = ndimage.affine_transform(spots, turn, centre - turn @ centre + [1.3, -0.8], order=5, mode="nearest")
        movie.append(
            100 + 2 * rng.poisson(np.hstack([spots, 0.8 * right.clip(0)]) + scene.background).astype(np.uint16)
        )
        truths.append(pd.DataFrame(frame.truth))
    tifffile.imwrite(path, np.array(movie), imagej=True, resolution=(10, 10), metadata={"axes": "TYX", "unit": "um"})
    truth, axes = pd.concat(truths, ignore_index=True), ["x [nm]", "y [nm]"]
    is_bead = truth.groupby("molecule")["frame"].transform("size") == frames
    bead = truth[truth["molecule"] == truth["molecule"][is_bead].iloc[0]][axes].to_numpy()
    truth[axes] -= (bead - bead[0])[truth["frame"] - 1]
    return truth[~is_bead]
