"""Takes the beads' noise out of their mean, so that it does not become stripes in z."""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg, ndimage

from ...camera.maps import robust_std
from .volume import Volume, taper
from .windows import radii

RING_WIDTH = 0.025  # cycles per pixel
WHITE_BAND = (0.1, 0.35)  # cycles per pixel; spreading pixels over the volume leaves these as they are
NOISE_MARGIN = 1.5  # a ring's power scatters round the noise's
LIT = 0.1  # of the mean spot's peak; the band is measured where there is about this much light or more
PATCH_PX = 2.5  # over which signal and noise are compared at one place
TAIL_BLUR_PX = 1.5
TAIL_DEVIATIONS = 3.0


def denoise(volume: Volume, noise: np.ndarray, gram: np.ndarray) -> Volume:
    """Wiener filters for each axial frequency, by lateral frequency and then by place; and a blur of the faint tails.

    `noise` is a draw of the noise in the volume's images, and `gram` the inner products of its splines. Optics
    pass a limited band, so the filter finds that limit from the beads, with no aperture or wavelength given.
    """
    bends = np.diff(np.eye(len(gram)), 2, axis=0)
    modes = linalg.eigh(bends.T @ bends, gram)[1]  # orthonormal over the planes, from smooth to rough
    size, fade = volume.images.shape[1], taper(volume.reach_px)
    padded = (fft.next_fast_len(size + 8, real=True),) * 2
    parts = [np.tensordot(modes.T @ gram, images * fade, 1) for images in (volume.images, noise)]
    glow = ndimage.gaussian_filter(volume.images.mean(0).clip(0), 3) + 1e-30
    gains = _wiener_gains(*(fft.rfft2(part * glow / (glow + LIT * glow.max()), padded) for part in parts))
    images, left = (fft.irfft2(fft.rfft2(part, padded) * gains, padded)[:, :size, :size] for part in parts)
    images *= _local_gains(images, left)
    return volume.with_images(_calm_tails(np.tensordot(modes, images, 1), np.tensordot(modes, left, 1)))


def _wiener_gains(spectrum: np.ndarray, noise: np.ndarray) -> np.ndarray:
    size = spectrum.shape[1]
    frequency = np.hypot(fft.fftfreq(size, 0.5)[:, None], fft.rfftfreq(size, 0.5))
    rings = (frequency / max(RING_WIDTH, 2 / size)).astype(int)
    index = np.unique(rings)
    middles = ndimage.mean(frequency, rings, index)
    white = (frequency > WHITE_BAND[0]) & (frequency < WHITE_BAND[1])
    floor = NOISE_MARGIN * ndimage.uniform_filter1d(np.mean(np.abs(noise[:, white]) ** 2, 1), 5)
    gains = []
    for mode, level in zip(spectrum, floor, strict=True):
        power = ndimage.mean(np.abs(mode) ** 2, rings, index)
        gains.append(np.interp(frequency, middles, np.maximum(1 - level / (power + 1e-30), 0)))
    return np.array(gains)


def _local_gains(images: np.ndarray, noise: np.ndarray) -> np.ndarray:
    power = ndimage.gaussian_filter(images**2, (0, 2 * PATCH_PX, 2 * PATCH_PX))
    floor = ndimage.gaussian_filter(noise**2, (0, 3 * PATCH_PX, 3 * PATCH_PX))
    return np.maximum(1 - NOISE_MARGIN * floor / (power + 1e-30), 0)


def _calm_tails(images: np.ndarray, noise: np.ndarray) -> np.ndarray:
    radius = radii(images.shape[1]) / (images.shape[1] // 2)
    outer = (radius > 0.4) & (radius < 0.8)
    deviation = TAIL_DEVIATIONS * np.array([robust_std(image[outer]) for image in noise])[:, None, None]
    blurred = ndimage.gaussian_filter(images, (0, 2 * TAIL_BLUR_PX, 2 * TAIL_BLUR_PX), mode="constant")
    return blurred + (images - blurred) * blurred**2 / (blurred**2 + deviation**2 + 1e-30)
