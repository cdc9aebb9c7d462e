"""Movies with known truth. The same scene, seed included, always gives the same movie."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import Generator

from .camera import make_sensor
from .optics import Optics, Spots, uneven_background
from .sample import Sample, drift_path_nm
from .scene import Scene, read_scene

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Scene", "SimulatedFrame", "read_scene", "simulate", "simulate_frames"]

# One random stream each, so that a change of camera or background leaves the emitters where they were.
_SAMPLE, _DRIFT, _BACKGROUND, _NOISE = range(4)


class SimulatedFrame(NamedTuple):
    image: np.ndarray  # uint16 counts
    truth: dict[str, np.ndarray]  # the emitters inside the frame, under the table's column names
    expected_photons: np.ndarray  # the image without noise or camera
    background: np.ndarray  # the part of that which comes from no emitter


def simulate(scene: Scene) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the whole movie, as (frames, height, width) uint16, and its truth."""
    import pandas as pd

    movie = np.empty((scene.frames, *scene.shape), np.uint16)
    parts = []
    for index, frame in enumerate(simulate_frames(scene)):
        movie[index] = frame.image
        parts.append(frame.truth)
    truth = pd.DataFrame(join_columns(parts))
    truth.attrs.update(
        pixel_size_nm=scene.pixel_size_nm, width_px=scene.width_px, height_px=scene.height_px, n_frames=scene.frames
    )
    return movie, truth


def simulate_frames(scene: Scene) -> Iterator[SimulatedFrame]:
    """Yield the frames one by one, holding only one in memory."""
    optics, sensor, noise = Optics(scene), make_sensor(scene), _stream(scene, _NOISE)
    sample = Sample(scene, _stream(scene, _SAMPLE))
    uneven = uneven_background(scene, _stream(scene, _BACKGROUND))
    for index, moved_nm in enumerate(true_drift_nm(scene)):
        moved_nm[2] += scene.z_step_nm * (index - (scene.frames - 1) / 2)
        molecules = sample.next_frame()
        molecules["xyz_nm"] += moved_nm
        spots = optics.spots(molecules["xyz_nm"], molecules["sigma_nm"], molecules["photons"])
        background = scene.background + uneven * math.exp(-index / (scene.bleach_frames or math.inf))
        photons = background.copy()
        optics.add_spots(photons, spots)
        truth = _truth(scene, index + 1, molecules, spots)
        yield SimulatedFrame(sensor.expose(photons, noise), truth, photons, background)


def true_drift_nm(scene: Scene) -> np.ndarray:
    """The (frames, 3) displacement that is part of every true position."""
    return drift_path_nm(scene, _stream(scene, _DRIFT))


def join_columns(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _stream(scene: Scene, purpose: int) -> Generator:
    return np.random.default_rng(np.random.SeedSequence(scene.seed, spawn_key=(purpose,)))


def _truth(scene: Scene, frame_number: int, molecules: np.ndarray, spots: Spots) -> dict[str, np.ndarray]:
    x_nm, y_nm, z_nm = molecules["xyz_nm"].T
    columns = {"frame": np.full(len(molecules), frame_number), "x [nm]": x_nm, "y [nm]": y_nm}
    if scene.is_3d:
        columns["z [nm]"] = z_nm
        columns["sigma1 [nm]"] = spots.sigma_x_px * scene.pixel_size_nm
        columns["sigma2 [nm]"] = spots.sigma_y_px * scene.pixel_size_nm
    else:
        columns["sigma [nm]"] = molecules["sigma_nm"]
    columns["intensity [photon]"] = molecules["photons"]
    columns["molecule"] = molecules["id"]
    width_nm, height_nm = scene.size_nm
    inside = (x_nm >= 0) & (x_nm < width_nm) & (y_nm >= 0) & (y_nm < height_nm)
    return {name: values[inside] for name, values in columns.items()}
