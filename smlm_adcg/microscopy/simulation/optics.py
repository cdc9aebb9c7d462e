"""Spots with a formula, Gaussian or Airy, in expected photons per pixel.

This shares no code with the fitter's kernels, so that each can be tested against the other.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..psf.astigmatic import HALO_WIDTHS, AstigmaticPsf
from .scene import Scene

# An Airy pattern (2 J1(v) / v)² with v = AIRY_SCALE · r / σ is best fitted by a Gaussian of width σ:
# v = 2π NA r / λ, and σ = 0.21 λ / NA.
AIRY_SCALE = 2 * math.pi * 0.21
_AIRY_REACH_SIGMAS = 16.0  # the rings beyond hold under 3% of the light
_GAUSSIAN_REACH_SIGMAS = 5.0
_VALUES_AT_ONCE = 2**20


class Spots(NamedTuple):
    """Each spot's centre and widths on the sensor, the origin at the outer corner of the first pixel."""

    x_px: np.ndarray
    y_px: np.ndarray
    sigma_x_px: np.ndarray
    sigma_y_px: np.ndarray
    photons: np.ndarray


class FormulaOptics:
    """Turns molecules into spots, and spots into an image."""

    def __init__(self, scene: Scene, measured: AstigmaticPsf | None = None) -> None:
        self._scene, self._measured = scene, measured
        self._layers = [(1.0, 1.0)]  # a spot is a sum of copies of itself: (times as wide, share of the light)
        if self._measured is not None:
            self._layers += [layer for layer in zip(HALO_WIDTHS, self._measured.halo, strict=True) if layer[1]]

    def widths_nm(self, molecules: np.ndarray) -> dict[str, np.ndarray]:
        """The truth's columns of widths."""
        if not self._scene.is_3d:
            return {"sigma [nm]": molecules["sigma_nm"]}
        spots, pixel_nm = self._spots(molecules), self._scene.pixel_size_nm
        return {"sigma1 [nm]": spots.sigma_x_px * pixel_nm, "sigma2 [nm]": spots.sigma_y_px * pixel_nm}

    def _spots(self, molecules: np.ndarray) -> Spots:
        scene = self._scene
        x_nm, y_nm, z_nm = molecules["xyz_nm"].T
        sigma_x_nm = sigma_y_nm = molecules["sigma_nm"]
        if self._measured is not None:
            shape_nm = np.array(self._measured.shape_at(z_nm)) * self._measured.pixel_size_nm
            sigma_x_nm, sigma_y_nm, x_nm, y_nm = shape_nm[0], shape_nm[1], x_nm + shape_nm[2], y_nm + shape_nm[3]
        elif scene.is_3d:
            sigma_x_nm, sigma_y_nm = defocus_widths_nm(scene, z_nm)
        x_px, y_px, sigma_x_px, sigma_y_px = np.array([x_nm, y_nm, sigma_x_nm, sigma_y_nm]) / scene.pixel_size_nm
        return Spots(x_px, y_px, sigma_x_px, sigma_y_px, molecules["photons"])

    def add_light(self, image: np.ndarray, molecules: np.ndarray) -> None:
        x_px, y_px, sigma_x_px, sigma_y_px, photons = self._spots(molecules)
        if not len(photons):
            return
        photons = photons / sum(share for _, share in self._layers)
        for wider, share in self._layers:
            self._add_layer(image, Spots(x_px, y_px, wider * sigma_x_px, wider * sigma_y_px, share * photons))
        np.maximum(image, 0, out=image)  # a measured halo may have negative shares

    def _add_layer(self, image: np.ndarray, spots: Spots) -> None:
        airy = self._scene.psf == "airy"
        widest_px = max(spots.sigma_x_px.max(), spots.sigma_y_px.max())
        reach_px = math.ceil(widest_px * (_AIRY_REACH_SIGMAS if airy else _GAUSSIAN_REACH_SIGMAS))
        height, width = image.shape
        at_once = max(1, _VALUES_AT_ONCE // (min(2 * reach_px + 1, height) * min(2 * reach_px + 1, width)))
        for start in range(0, len(spots.photons), at_once):
            some = Spots(*(values[start : start + at_once] for values in spots))
            rows, columns = _windows(some.y_px, reach_px, height), _windows(some.x_px, reach_px, width)
            stamps = (_airy_stamps if airy else _gaussian_stamps)(some, rows, columns)
            np.add.at(image.reshape(-1), (rows[:, :, None] * width + columns[:, None, :]).ravel(), stamps.ravel())


def defocus_widths_nm(scene: Scene, z_nm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """σ(z) = σ₀ √(1 + ((z − focus) / depth)²), with x in focus at −focal_offset_nm and y at +focal_offset_nm."""
    return (
        scene.sigma_nm * np.hypot(1, (z_nm + scene.focal_offset_nm) / scene.focal_depth_nm),
        scene.sigma_nm * np.hypot(1, (z_nm - scene.focal_offset_nm) / scene.focal_depth_nm),
    )


def _windows(centres_px: np.ndarray, reach_px: int, size: int) -> np.ndarray:
    """Each spot's pixel numbers along one axis, moved inwards where they would leave the frame."""
    length = min(2 * reach_px + 1, size)
    first = np.clip(np.floor(centres_px) - reach_px, 0, size - length).astype(np.int64)
    return first[:, None] + np.arange(length)


def _gaussian_stamps(spots: Spots, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    def shares(pixels: np.ndarray, centres_px: np.ndarray, sigmas_px: np.ndarray) -> np.ndarray:
        scale = 1 / (math.sqrt(2) * sigmas_px[:, None])
        near_edges = (pixels - centres_px[:, None]) * scale
        return (special.erf(near_edges + scale) - special.erf(near_edges)) / 2

    down = shares(rows, spots.y_px, spots.sigma_y_px) * spots.photons[:, None]
    return down[:, :, None] * shares(columns, spots.x_px, spots.sigma_x_px)[:, None, :]


def _airy_stamps(spots: Spots, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Integrates J1(k r)² / (π r²), whose total is 1, over each pixel by Gauss-Legendre quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(max(2, math.ceil(2.2 / spots.sigma_x_px.min())))
    nodes, weights = (nodes + 1) / 2, weights / 2
    k = (AIRY_SCALE / spots.sigma_x_px)[:, None, None]
    dy, dx = (rows - spots.y_px[:, None])[:, :, None], (columns - spots.x_px[:, None])[:, None, :]
    stamps = np.zeros((*rows.shape, columns.shape[1]))
    for i, j in np.ndindex(len(nodes), len(nodes)):
        r = np.sqrt((dy + nodes[i]) ** 2 + (dx + nodes[j]) ** 2 + 1e-18)
        stamps += weights[i] * weights[j] * (special.j1(k * r) / r) ** 2
    return stamps * (spots.photons / math.pi)[:, None, None]
