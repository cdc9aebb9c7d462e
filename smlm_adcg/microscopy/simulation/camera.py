"""The simulated camera: from expected photons to 16-bit counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .scene import Scene

_LEAST_HOT_PHOTONS = 200.0  # dark current in a frame; log-uniform up to ten times this
_SENSOR_STREAM = 1  # keeps the sensor's random numbers apart from those of an equal `seed`


@dataclass(frozen=True)
class Sensor:
    """Per-pixel maps. A hot pixel has dark current, with its shot noise; a dead pixel has no gain."""

    offset_adu: np.ndarray
    adu_per_photon: np.ndarray
    read_noise_adu: np.ndarray
    dark_photons: np.ndarray
    emccd: bool
    saturation_adu: int

    def expose(self, photons: np.ndarray, rng: Generator) -> np.ndarray:
        electrons: np.ndarray = rng.poisson(photons + self.dark_photons)
        if self.emccd:
            # The gain register multiplies each electron by an exponential variate, which doubles the variance.
            electrons = rng.standard_gamma(electrons)
        adu = self.read_noise_adu * rng.standard_normal(photons.shape)
        adu += self.offset_adu
        adu += self.adu_per_photon * electrons
        return np.rint(adu.clip(0, self.saturation_adu)).astype(np.uint16)


def make_sensor(scene: Scene) -> Sensor:
    """The scene's true maps. They follow from its camera keys and frame size alone."""
    rng = np.random.default_rng([scene.camera_seed, _SENSOR_STREAM])
    offset_adu = scene.offset_adu + scene.offset_spread_adu * rng.standard_normal(scene.shape)
    gain = scene.adu_per_photon * np.exp(scene.gain_spread * rng.standard_normal(scene.shape))
    read_noise_adu = scene.read_noise_adu * np.exp(scene.read_noise_spread * rng.standard_normal(scene.shape))
    faulty = rng.choice(gain.size, scene.hot_pixels + scene.dead_pixels, replace=False)
    dark_photons = np.zeros(scene.shape)
    dark_photons.flat[faulty[: scene.hot_pixels]] = _LEAST_HOT_PHOTONS * 10 ** rng.random(scene.hot_pixels)
    gain.flat[faulty[scene.hot_pixels :]] = 0
    return Sensor(offset_adu, gain, read_noise_adu, dark_photons, scene.camera == "emccd", scene.saturation_adu)
