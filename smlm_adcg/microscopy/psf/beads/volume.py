"""The PSF while it is being measured: cubic B-splines in z, of images sampled every half pixel."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

from .windows import radii

# An objective's intensity holds no axial period below about 400 nm, so these knots lose nothing.
KNOT_SPACING_NM = 100.0
SINC_WIDTH = 2.5  # of the Gaussian that cuts the interpolating sinc short, in samples
TAPER_PX = 3.0
STIFFNESS = 1e-3
CORE = 0.2  # a spot's centre and widths are those of its light above this share of the peak


def sinc_weights(distances: np.ndarray, width: float = SINC_WIDTH) -> np.ndarray:
    """Band-limited interpolation. Distances are in samples."""
    weights = np.sinc(distances) * np.exp(-0.5 * (distances / width) ** 2)
    return np.where(np.abs(distances) < 5 * width, weights, 0).astype(np.float32)


def taper(reach_px: int) -> np.ndarray:
    """On the half-pixel grid: 1 inside, falling as a cosine to 0 at `reach_px` from the middle."""
    inward = (reach_px - radii(4 * reach_px + 1, 0.5)) / TAPER_PX
    return (np.sin(np.pi / 2 * inward.clip(0, 1)) ** 2).astype(np.float32)


def core_moments(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each half-pixel image's centre, x + iy in pixels, and ellipticity, (σx² − σy² + 2i cov) / (σx² + σy²)."""
    core = np.maximum(images - CORE * images.max((1, 2), keepdims=True), 0) + 1e-30
    core = core / core.sum((1, 2), keepdims=True)
    y, x = (np.indices(images.shape[1:]) - images.shape[1] // 2) / 2
    centre = (core * (x + 1j * y)).sum((1, 2))
    offsets = x + 1j * y - centre[:, None, None]
    return centre, (core * offsets**2).sum((1, 2)) / (core * np.abs(offsets) ** 2).sum((1, 2))


def stiffened(gram: np.ndarray) -> np.ndarray:
    """The splines' inner products with a slight stiffness, which carries them over heights that few planes reach."""
    bends = np.diff(np.eye(len(gram)), 3, axis=0)
    return gram + STIFFNESS * gram.max() * bends.T @ bends


@dataclass(frozen=True)
class Volume:
    knots_nm: np.ndarray
    images: np.ndarray  # (splines, 4R + 1, 4R + 1)

    @classmethod
    def empty(cls, heights_nm: np.ndarray, reach_px: int) -> Volume:
        pieces = int(np.clip(round(np.ptp(heights_nm) / KNOT_SPACING_NM), 1, len(heights_nm) - 1))
        knots_nm = heights_nm[0] + np.arange(-3, pieces + 4) * np.ptp(heights_nm) / pieces
        return cls(knots_nm, np.zeros((pieces + 3, 4 * reach_px + 1, 4 * reach_px + 1), np.float32))

    @property
    def reach_px(self) -> int:
        return self.images.shape[1] // 4

    @property
    def span_nm(self) -> tuple[float, float]:
        return float(self.knots_nm[3]), float(self.knots_nm[-4])

    def with_images(self, images: np.ndarray) -> Volume:
        return replace(self, images=images.astype(np.float32))

    def covers(self, heights_nm: np.ndarray) -> np.ndarray:
        slack_nm = 0.1 * (self.knots_nm[1] - self.knots_nm[0])
        return (heights_nm >= self.span_nm[0] - slack_nm) & (heights_nm <= self.span_nm[1] + slack_nm)

    def basis(self, heights_nm: np.ndarray, derivative: int = 0) -> np.ndarray:
        """(heights, splines)."""
        return BSpline(self.knots_nm, np.eye(len(self.images)), 3)(heights_nm, derivative).astype(np.float32)

    def at(self, heights_nm: np.ndarray) -> np.ndarray:
        """The half-pixel samples at these heights."""
        return np.tensordot(self.basis(heights_nm), self.images, 1)

    def distances(self, shift_px: float, step_px: float = 1.0) -> np.ndarray:
        """(pixels, samples): from each sample to each pixel of a window along one axis, in half pixels."""
        pixels = np.arange(-self.reach_px, self.reach_px + step_px / 2, step_px)
        return 2 * (pixels[:, None] - shift_px) - np.arange(-2 * self.reach_px, 2 * self.reach_px + 1)

    def seen(self, shift_px: np.ndarray, step_px: float = 1.0) -> np.ndarray:
        """(splines, size, size): the images in a window whose middle lies `shift_px` (x, y) short of the emitter."""
        columns, rows = (sinc_weights(self.distances(shift, step_px)) for shift in shift_px)
        return rows @ self.images @ columns.T

    def seen_with_slopes(self, shift_px: np.ndarray) -> np.ndarray:
        """(3, splines, size, size): `seen`, and its derivatives by the emitter's x and y."""
        steps = 0.05 * np.eye(2)
        slopes = [(self.seen(shift_px + step) - self.seen(shift_px - step)) / 0.1 for step in steps]
        return np.array([self.seen(shift_px), *slopes])

    def focus_nm(self, aperture_px: float) -> float:
        """The height at which most light passes a Gaussian aperture of this standard deviation."""
        heights_nm = np.linspace(*self.span_nm, 20 * len(self.images))
        aperture = np.exp(-0.5 * (radii(self.images.shape[1], 0.5) / aperture_px) ** 2)
        return float(heights_nm[np.argmax(self.basis(heights_nm) @ (self.images * aperture).sum((1, 2)))])
