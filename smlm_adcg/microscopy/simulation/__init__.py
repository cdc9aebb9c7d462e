"""Movies with known truth. The same scene, seed included, always gives the same movie."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from ...errors import InputError
from ..psf.files import read_psf
from ..psf.spline import SplinePsf
from .background import Background, transmission
from .camera import make_sensor
from .optics import FormulaOptics
from .pupil import PupilOptics
from .sample import Sample, drift_path_nm
from .scene import Scene, read_scene
from .stamps import TableOptics

__all__ = ["Scene", "SimulatedFrame", "read_scene", "simulate", "simulate_frames"]

# One random stream each, so that a change of camera or background leaves the emitters where they were.
_SAMPLE, _DRIFT, _BACKGROUND, _NOISE, _TIMING, _MOTION, _LASER = range(7)


class SimulatedFrame(NamedTuple):
    image: np.ndarray  # uint16 counts
    truth: dict[str, np.ndarray]  # the emitters inside the frame, under the table's column names
    expected_photons: np.ndarray  # the image without noise or camera
    background: np.ndarray  # the part of that which comes from no emitter


def simulate(scene: Scene) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the whole movie, as (frames, height, width) uint16, and its truth."""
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
    optics, sensor, noise, laser = _optics(scene), make_sensor(scene), _stream(scene, _NOISE), _stream(scene, _LASER)
    sample = Sample(scene, _stream(scene, _SAMPLE), _stream(scene, _TIMING), _stream(scene, _MOTION))
    glow = Background(scene, _stream(scene, _BACKGROUND))
    passed = transmission(scene, np.arange(scene.width_px) + 0.5, np.arange(scene.height_px)[:, None] + 0.5)
    for index, moved_nm in enumerate(true_drift_nm(scene)):
        moved_nm[2] += scene.z_step_nm * (index - (scene.frames - 1) / 2)
        power = math.exp(scene.flicker * laser.standard_normal()) * (index + 1 >= scene.laser_on_frame)
        molecules = sample.next_frame()[: None if power else 0]
        molecules["xyz_nm"][:, 2] += scene.tilt_nm * (molecules["xyz_nm"][:, 0] / scene.size_nm[0] - 0.5)
        molecules["xyz_nm"] += moved_nm
        molecules["photons"] *= power
        background = power * glow.at(index, moved_nm)
        photons = background.copy()
        optics.add_light(photons, sample.during_exposure(molecules))
        photons, background = photons * passed + scene.ambient, background * passed + scene.ambient
        truth = _truth(scene, index + 1, molecules, optics.widths_nm(molecules))
        yield SimulatedFrame(sensor.expose(photons, noise), truth, photons, background)


def true_drift_nm(scene: Scene) -> np.ndarray:
    """The (frames, 3) displacement that is part of every true position."""
    return drift_path_nm(scene, _stream(scene, _DRIFT))


def join_columns(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _stream(scene: Scene, purpose: int) -> Generator:
    return np.random.default_rng(np.random.SeedSequence(scene.seed, spawn_key=(purpose,)))


def _optics(scene: Scene) -> FormulaOptics | PupilOptics | TableOptics:
    if not scene.psf_file:
        return PupilOptics(scene) if scene.psf == "pupil" else FormulaOptics(scene)
    psf = read_psf(scene.psf_file)
    low, high = psf.z_range_nm
    if low > -scene.z_reach_nm or high < scene.z_reach_nm:
        raise InputError(
            f"{scene.psf_file} covers z from {low:g} to {high:g} nm, and the scene reaches ±{scene.z_reach_nm:g} nm. "
            "Lower thickness_nm, drift_z_nm, tilt_nm or z_step_nm."
        )
    return TableOptics(scene, psf) if isinstance(psf, SplinePsf) else FormulaOptics(scene, psf)


def _truth(scene: Scene, number: int, molecules: np.ndarray, widths: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    x_nm, y_nm, z_nm = molecules["xyz_nm"].T
    columns = {"frame": np.full(len(molecules), number), "x [nm]": x_nm, "y [nm]": y_nm}
    columns |= ({"z [nm]": z_nm} if scene.is_3d else {}) | widths
    columns["intensity [photon]"] = molecules["photons"]
    columns["molecule"] = molecules["id"]
    width_nm, height_nm = scene.size_nm
    inside = (x_nm >= 0) & (x_nm < width_nm) & (y_nm >= 0) & (y_nm < height_nm)
    inside &= transmission(scene, x_nm / scene.pixel_size_nm, y_nm / scene.pixel_size_nm) >= 0.5
    return {name: values[inside] for name, values in columns.items()}
