"""Measures what the beads show beyond their Gaussian, so that a bright molecule's halo is not taken for neighbours."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..astigmatic import HALO_LIMITS, HALO_WIDTHS
from .gaussian_fit import MOLECULE_PHOTONS, gaussians, subtract_background

NO_HALO = (0.0,) * len(HALO_WIDTHS)
MIN_WIDTHS_IN_REACH = 1.8
MAX_PLANES = 40  # per bead
MIN_GAIN = 2e-4  # nats per photon; a halo that explains less is not worth its time in the fit


def measure_halo(
    beads: Sequence[tuple[np.ndarray, np.ndarray]], widths_px: np.ndarray
) -> tuple[tuple[float, ...], float]:
    """From each bead's window and fits: the halo's shares and the misfit left in nats per photon.

    `widths_px` has a row of σx, σy for each z of the usable range.
    """
    products = [bead for window, track in beads if (bead := _products(window, track, widths_px.max())) is not None]
    if not products:
        return NO_HALO, 0.0
    plain, lagged = (np.array(column) for column in zip(*products, strict=True))
    shares = np.zeros(len(HALO_WIDTHS))
    # A term that does not fade within the window cannot be told from background, and stays zero.
    reach_px = beads[0][0].shape[1] / 2
    n = 1 + np.count_nonzero(np.array(HALO_WIDTHS) * widths_px.max(1).min() * MIN_WIDTHS_IN_REACH <= reach_px)
    for _ in range(3):  # noisy beads, and those lit by a neighbour, count less
        pooled = np.average(plain, axis=0, weights=1 / np.maximum(_energy(plain, shares), 1e-12))
        shares[: n - 1] = np.linalg.lstsq(pooled[1:n, 1:n], pooled[1:n, 0], rcond=1e-9)[0]
    before, after = (max(float(np.median(_energy(lagged, halo))), 0.0) for halo in (0 * shares, shares))
    if before - after < MIN_GAIN or not HALO_LIMITS[0] < shares.sum() < HALO_LIMITS[1]:
        return NO_HALO, round(before, 5)
    return tuple(shares.round(5)), round(after, 5)


def _energy(products: np.ndarray, shares: np.ndarray) -> np.ndarray:
    residual = np.append(1, -shares)
    return products @ residual @ residual


def _products(window: np.ndarray, track: np.ndarray, widest_px: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Inner products among the Gaussian's residual and the halo's terms, scaled to nats per photon of a molecule.

    The second matrix pairs each pixel with its neighbour, which leaves the bead's own noise out.
    """
    planes = np.flatnonzero(track[:, :2].max(1) <= widest_px)
    planes = planes[:: len(planes) // MAX_PLANES + 1]
    if not len(planes):
        return None
    size, inside = window.shape[1], np.isfinite(window[0])
    light = subtract_background(window, inside)[0][planes]
    terms = [gaussians(track[planes] * [width, width, 1, 1], size) for width in HALO_WIDTHS]
    core = gaussians(track[planes], size)
    disc = np.hypot(*(np.indices((size, size)) - size // 2)) <= size // 2
    weight = inside * disc / (1 + MOLECULE_PHOTONS * core)
    photons = (weight * core * light).sum((1, 2), keepdims=True) / (weight * core**2).sum((1, 2), keepdims=True)
    images = np.array([light / photons - core, *terms]) * np.sqrt(weight * MOLECULE_PHOTONS / 2 / len(planes))
    axes = ((1, 2, 3), (1, 2, 3))
    return np.tensordot(images, images, axes), np.tensordot(images[..., 1:], images[..., :-1], axes)
