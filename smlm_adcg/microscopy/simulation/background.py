"""The light that comes from no emitter, and the stops that shade the field. All in photons per pixel."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, special

from .sample import waves
from .scene import Scene

_FIBRE_NM = 220.0  # standard deviation across a fibre
_FIBRE_SPACING_NM = 2500.0
_GRANULES_PER_UM2 = 0.1
_STOP_EDGE_PX = 0.6  # a stop lies in an image plane, so its edge is sharper than anything in the sample


class Background:
    """The sample's own fluorescence, under a laser at its mean power and with no stop in the way."""

    def __init__(self, scene: Scene, rng: Generator) -> None:
        self._scene = scene
        self._structure = np.zeros(scene.shape)
        layers = ((scene.haze, _haze), (scene.cell, _cell), (scene.fibres, _fibres), (scene.granules, _granules))
        for (peak, draw), stream in zip(layers, rng.spawn(len(layers)), strict=True):
            if peak:
                self._structure += peak * draw(scene, stream)
        self._views = np.where(np.arange(scene.width_px) < scene.width_px / 2, 1.0, scene.second_view)

    def at(self, index: int, drift_nm: np.ndarray) -> np.ndarray:
        scene, structure = self._scene, self._structure
        if scene.background_drifts:
            structure = ndimage.shift(structure, drift_nm[1::-1] / scene.pixel_size_nm, mode="nearest").clip(0)
        return (scene.background + structure * math.exp(-index / (scene.bleach_frames or math.inf))) * self._views


def transmission(scene: Scene, x_px: np.ndarray, y_px: np.ndarray) -> np.ndarray:
    """The share of light that passes the field stop and the seam, at places counted from the frame's corner."""
    x, y = x_px - scene.width_px / 2, y_px - scene.height_px / 2
    passed = np.ones(np.broadcast(x, y).shape)
    if scene.field_stop:
        passed *= special.ndtr((scene.field_stop * min(scene.shape) / 2 - np.hypot(x, y)) / _STOP_EDGE_PX)
    if scene.seam_nm:
        passed *= special.ndtr((np.abs(x) - scene.seam_nm / scene.pixel_size_nm / 2) / _STOP_EDGE_PX)
    return passed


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
    return special.ndtr((turned_px.imag - edge_px) * scene.pixel_size_nm / scene.cell_edge_nm)


def _places_nm(scene: Scene) -> np.ndarray:
    """Each pixel's centre as x + iy."""
    rows, columns = np.indices(scene.shape) + 0.5
    return (columns + 1j * rows) * scene.pixel_size_nm


def _fibres(scene: Scene, rng: Generator) -> np.ndarray:
    """Wavy ridges across the field, each from half to 1 high. They add where they cross."""
    places_nm, image = _places_nm(scene), np.zeros(scene.shape)
    for _ in range(math.ceil(max(scene.size_nm) / _FIBRE_SPACING_NM)):
        turned_nm = (places_nm - complex(*rng.uniform(0, scene.size_nm))) * np.exp(1j * np.pi * rng.random())
        ridge_nm = 500 * waves(rng, turned_nm.real.ravel() / 10_000, 1.0).reshape(scene.shape)
        image += rng.uniform(0.5, 1) * np.exp(-0.5 * ((turned_nm.imag - ridge_nm) / _FIBRE_NM) ** 2)
    return image


def _granules(scene: Scene, rng: Generator) -> np.ndarray:
    """Round Gaussian blobs, each from half to 1 high."""
    count = math.ceil(_GRANULES_PER_UM2 * math.prod(scene.size_nm) * 1e-6)
    down, across = (
        np.exp(
            -0.5
            * ((np.arange(size)[:, None] - rng.uniform(0, size - 1, count)) * scene.pixel_size_nm / scene.granule_nm)
            ** 2
        )
        for size in scene.shape
    )
    return down * rng.uniform(0.5, 1, count) @ across.T
