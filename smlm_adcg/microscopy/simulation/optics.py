"""The light on the simulated sensor: spots and background, in expected photons per pixel.

This shares no code with the fitter's kernels, so that each can be tested against the other.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft, special

from ...errors import InputError
from ..psf.astigmatic import HALO_WIDTHS, read_psf
from .sample import waves
from .scene import Scene

# An Airy pattern (2 J1(v) / v)² with v = AIRY_SCALE · r / σ is best fitted by a Gaussian of width σ:
# v = 2π NA r / λ, and σ = 0.21 λ / NA.
AIRY_SCALE = 2 * math.pi * 0.21
_AIRY_REACH_SIGMAS = 16.0  # the rings beyond hold under 3% of the light
_GAUSSIAN_REACH_SIGMAS = 5.0
_VALUES_AT_ONCE = 2**20
_CELL_EDGE_NM = 150.0


class Spots(NamedTuple):
    """Each spot's centre and widths on the sensor, the origin at the outer corner of the first pixel."""

    x_px: np.ndarray
    y_px: np.ndarray
    sigma_x_px: np.ndarray
    sigma_y_px: np.ndarray
    photons: np.ndarray


class Optics:
    """Turns molecules into spots, and spots into an image."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._measured = read_psf(scene.psf_file) if scene.psf_file else None
        self._layers = [(1.0, 1.0)]  # a spot is a sum of copies of itself: (times as wide, share of the light)
        if self._measured is not None:
            _check_depths(scene, self._measured.z_range_nm)
            self._layers += [layer for layer in zip(HALO_WIDTHS, self._measured.halo, strict=True) if layer[1]]

    def spots(self, xyz_nm: np.ndarray, sigma_nm: np.ndarray, photons: np.ndarray) -> Spots:
        scene = self._scene
        x_nm, y_nm, z_nm = xyz_nm.T
        sigma_x_nm = sigma_y_nm = sigma_nm
        if self._measured is not None:
            shape_nm = np.array(self._measured.shape_at(z_nm)) * self._measured.pixel_size_nm
            sigma_x_nm, sigma_y_nm, x_nm, y_nm = shape_nm[0], shape_nm[1], x_nm + shape_nm[2], y_nm + shape_nm[3]
        elif scene.is_3d:
            sigma_x_nm, sigma_y_nm = defocus_widths_nm(scene, z_nm)
        x_px, y_px, sigma_x_px, sigma_y_px = np.array([x_nm, y_nm, sigma_x_nm, sigma_y_nm]) / scene.pixel_size_nm
        return Spots(x_px, y_px, sigma_x_px, sigma_y_px, photons)

    def add_spots(self, image: np.ndarray, spots: Spots) -> None:
        x_px, y_px, sigma_x_px, sigma_y_px, photons = spots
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


def _check_depths(scene: Scene, z_range_nm: tuple[float, float]) -> None:
    half_sample_nm = scene.thickness_nm / 2 if scene.density_per_um2 else 0
    reach_nm = half_sample_nm + scene.drift_z_nm + abs(scene.z_step_nm) * (scene.frames - 1) / 2
    low, high = z_range_nm
    if low > -reach_nm or high < reach_nm:
        raise InputError(
            f"{scene.psf_file} covers z from {low:g} to {high:g} nm, and the scene reaches ±{reach_nm:g} nm. "
            "Lower thickness_nm, drift_z_nm or z_step_nm."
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


def uneven_background(scene: Scene, rng: Generator) -> np.ndarray:
    """Haze and cell in the first frame."""
    haze_rng, cell_rng = rng.spawn(2)
    image = np.zeros(scene.shape)
    if scene.haze:
        image += scene.haze * _haze(scene, haze_rng)
    if scene.cell:
        image += scene.cell * _cell(scene, cell_rng)
    return image


def _haze(scene: Scene, rng: Generator) -> np.ndarray:
    """White noise under a Gaussian blur with mirrored edges, drawn in the cosine basis and scaled to 0..1."""
    blur_px = min(scene.haze_scale_nm / scene.pixel_size_nm, max(scene.shape))
    down, across = (np.exp(-0.5 * (np.pi * blur_px * np.arange(n) / n) ** 2) for n in scene.shape)
    field = fft.idctn(rng.standard_normal(scene.shape) * np.outer(down, across), norm="ortho")
    return (field - field.min()) / np.ptp(field)


def _cell(scene: Scene, rng: Generator) -> np.ndarray:
    """1 on one side of a wavy line through the middle of the field, 0 on the other, blurred as by the optics."""
    rows, columns = np.indices(scene.shape)
    from_middle = (columns - scene.width_px / 2) + 1j * (rows - scene.height_px / 2)
    turned_px = from_middle * np.exp(2j * np.pi * rng.random())
    extent_px = min(scene.shape)
    edge_px = 0.12 * extent_px * waves(rng, turned_px.real.ravel() / extent_px, 1.5).reshape(scene.shape)
    return special.ndtr((turned_px.imag - edge_px) * scene.pixel_size_nm / _CELL_EDGE_NM)
