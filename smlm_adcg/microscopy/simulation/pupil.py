"""Spots by scalar diffraction: the squared Fourier transform of a pupil with defocus, aberrations and a phase mask.

Each molecule has a transform of its own, so its position, depth and place in the field are exact.
"""

from __future__ import annotations

import math

import numpy as np

from .keys import ABERRATIONS
from .scene import Scene
from .stamps import StampOptics

_REACH_WAVES = 4.0  # in focus, in units of λ / NA; the rings beyond hold under 3% of the light
_MASK_REACH_NM = 500.0
_MAX_REACH_NM = 6000.0
_PERIOD_REACHES = 2.6  # the transform repeats the spot this far away
_HELIX_ZONES = 4
_TETRAPOD_RAD = 3.5


def zernike_terms(point: np.ndarray) -> np.ndarray:
    """The terms of `ABERRATIONS`, each of unit root mean square, at points x + iy of the unit disc."""
    square = np.abs(point) ** 2
    astigmatism, coma = math.sqrt(6) * point**2, math.sqrt(8) * (3 * square - 2) * point
    trefoil, spherical = math.sqrt(8) * (point**3).real, math.sqrt(5) * (6 * square**2 - 6 * square + 1)
    return np.array([astigmatism.real, astigmatism.imag, coma.real, coma.imag, trefoil, spherical])


def _mask_phase(name: str, point: np.ndarray, defocus: np.ndarray) -> np.ndarray:
    """`defocus` runs from 0 on the axis to 1 at the rim."""
    if name == "double-helix":
        # Rings with vortices of charge 1, 3, 5, ...: defocus steps the phase from ring to ring, which turns two lobes.
        return (2 * np.minimum(np.floor(_HELIX_ZONES * defocus), _HELIX_ZONES - 1) + 1) * np.angle(point)
    if name == "tetrapod":
        # A saddle that flattens towards the rim: two lobes part along x above the focus, and along y below it.
        return _TETRAPOD_RAD * np.cos(2 * np.angle(point)) * np.sin(0.85 * np.pi * np.abs(point)) ** 2
    return np.zeros(point.shape)


class PupilOptics(StampOptics):
    def __init__(self, scene: Scene) -> None:
        pixel_nm, cutoff = scene.pixel_size_nm, scene.numerical_aperture / scene.wavelength_nm  # cycles per nm
        spread_nm = scene.z_reach_nm + abs(scene.field_curvature_nm) + _MASK_REACH_NM * (scene.phase_mask != "open")
        super().__init__(scene, math.ceil(min(_REACH_WAVES / cutoff + spread_nm, _MAX_REACH_NM) / pixel_nm))
        period_px = math.ceil(_PERIOD_REACHES * self._reach_px)
        steps = cutoff * period_px * pixel_nm  # from the pupil's centre to its rim
        orders = np.arange(-math.ceil(steps), math.ceil(steps) + 1)
        point = (orders + 1j * orders[:, None]) / steps
        amplitude = np.clip((1 - np.abs(point)) * steps + 0.5, 0, 1)  # each sample's share within the rim
        point /= np.maximum(np.abs(point), 1)
        index, aperture = scene.refractive_index, scene.numerical_aperture
        lag = index - np.sqrt(np.maximum(index**2 - np.abs(aperture * point) ** 2, 0))
        self._amplitude = (amplitude / math.sqrt(amplitude.sum())).astype(np.float32)
        self._mask = _mask_phase(scene.phase_mask, point, lag / lag.max()).astype(np.float32)
        tilt_x, tilt_y = -2 * np.pi / period_px * np.array(np.meshgrid(orders, orders))
        defocus = 2 * np.pi * lag / scene.wavelength_nm
        self._terms = np.array([tilt_x, tilt_y, defocus, *zernike_terms(point)], np.float32)
        # Intensity has twice the pupil's band, so this many places over a period hold all of it.
        places = np.arange(2 * len(orders) - 1) / (2 * len(orders) - 1)
        self._transform = np.exp(2j * np.pi * np.outer(places, orders)).astype(np.complex64)
        self._to_pixels = self._pixel_weights(places, period_px)

    def _pixel_weights(self, places: np.ndarray, period_px: int) -> np.ndarray:
        """(pixels, places): blurs the intensity and integrates it over each pixel, along one axis."""
        orders = np.arange(len(places)) - len(places) // 2
        frequency, blur_px = orders / period_px, self._scene.blur_nm / self._scene.pixel_size_nm
        transfer = np.sinc(frequency) * np.exp(-2 * (np.pi * blur_px * frequency) ** 2) / (period_px * len(places))
        back = np.exp(2j * np.pi * np.outer(np.arange(-self._reach_px, self._reach_px + 1), frequency))
        return ((back * transfer) @ np.exp(-2j * np.pi * np.outer(orders, places))).real.astype(np.float32)

    def stamps(self, xyz_nm: np.ndarray, offsets_px: np.ndarray) -> np.ndarray:
        weights = np.column_stack([offsets_px, self._aberrations(xyz_nm)]).astype(np.float32)
        phase = self._mask + np.tensordot(weights, self._terms, 1)
        pupil = self._amplitude * (np.cos(phase) + np.complex64(1j) * np.sin(phase))
        wave = self._transform @ pupil @ self._transform.T
        return self._to_pixels @ (wave.real**2 + wave.imag**2) @ self._to_pixels.T

    def _aberrations(self, xyz_nm: np.ndarray) -> np.ndarray:
        """(molecules, terms): defocus and Zernike weights. Off the axis, they grow as in a centred lens."""
        scene = self._scene
        corner_nm = complex(*scene.size_nm) / 2
        field = (xyz_nm[:, 0] + 1j * xyz_nm[:, 1] - corner_nm) / abs(corner_nm)
        astigmatism, coma = scene.field_astigmatism_rad * field**2, scene.field_coma_rad * field
        weights = np.tile([0.0, *(getattr(scene, name) for name in ABERRATIONS)], (len(field), 1))
        weights[:, 0] = xyz_nm[:, 2] + scene.field_curvature_nm * np.abs(field) ** 2
        weights[:, 1:5] += np.column_stack([astigmatism.real, astigmatism.imag, coma.real, coma.imag])
        return weights
