"""Spots without a formula, drawn as a square of pixels round each molecule; and those of a tabulated PSF."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from ...errors import InputError
from ..psf.spline import SplinePsf
from .scene import Scene

_VALUES_AT_ONCE = 2**16  # keeps the work in the processor's cache


class StampOptics(ABC):
    def __init__(self, scene: Scene, reach_px: int) -> None:
        self._scene, self._reach_px = scene, reach_px

    @abstractmethod
    def stamps(self, xyz_nm: np.ndarray, offsets_px: np.ndarray) -> np.ndarray:
        """(molecules, size, size) for one photon each. `offsets_px` are x and y from the middle pixel's centre."""

    def widths_nm(self, molecules: np.ndarray) -> dict[str, np.ndarray]:
        """Such a spot has no width to put in the truth."""
        return {}

    def add_light(self, image: np.ndarray, molecules: np.ndarray) -> None:
        reach, size = self._reach_px, 2 * self._reach_px + 1
        at_once = max(1, _VALUES_AT_ONCE // size**2)
        for start in range(0, len(molecules), at_once):
            some = molecules[start : start + at_once]
            pixels, fractions = np.divmod(some["xyz_nm"][:, :2] / self._scene.pixel_size_nm, 1)
            stamps = self.stamps(some["xyz_nm"], fractions - 0.5).clip(0) * some["photons"][:, None, None]
            for (left, top), stamp in zip((pixels.astype(int) - reach).tolist(), stamps, strict=True):
                target = image[max(top, 0) : max(top + size, 0), max(left, 0) : max(left + size, 0)]
                target += stamp[max(-top, 0) :, max(-left, 0) :][: target.shape[0], : target.shape[1]]


class TableOptics(StampOptics):
    """A measured table under cubic splines in x, y and z."""

    def __init__(self, scene: Scene, psf: SplinePsf) -> None:
        if psf.pixel_size_nm and abs(psf.pixel_size_nm / scene.pixel_size_nm - 1) > 0.01:
            raise InputError(
                f"{scene.psf_file} was measured with pixels of {psf.pixel_size_nm:g} nm, and the scene's are "
                f"{scene.pixel_size_nm:g} nm. Make pixel_size_nm the same."
            )
        super().__init__(scene, psf.reach_px)
        places_px = np.linspace(-psf.reach_px, psf.reach_px, psf.samples.shape[1])
        self._planes: BSpline = make_interp_spline(psf.z_nm, psf.samples)
        self._weights: BSpline = make_interp_spline(places_px, np.eye(len(places_px)))

    def stamps(self, xyz_nm: np.ndarray, offsets_px: np.ndarray) -> np.ndarray:
        reach = self._reach_px
        columns, rows = self._weights((np.arange(-reach, reach + 1) - offsets_px.T[..., None]).clip(-reach, reach))
        return rows @ self._planes(xyz_nm[:, 2]) @ columns.swapaxes(1, 2)
