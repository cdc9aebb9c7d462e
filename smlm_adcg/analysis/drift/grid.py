"""Pictures of blinks, and the shift at which two of them match best."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from ..points import Box

SMALLEST_SIDE = 24  # pixels
BACKGROUND_PX = 15  # what is broader, such as the illumination, belongs to the microscope and does not drift
BLUR_PX = 1.5  # of a correlation, so about 1 pixel of each picture


class Grid:
    """Pictures of one box, and the shifts between them."""

    def __init__(self, box: Box, pixel_nm: float, search_nm: float) -> None:
        self.pixel_nm = pixel_nm
        sides = np.maximum([box.width, box.height], SMALLEST_SIDE * pixel_nm)
        self.size = np.rint(sides / pixel_nm).astype(int)
        self.step_nm = sides / self.size  # a whole number of pixels, so that none at the edge is half empty
        self.corner = np.array([box.x, box.y]) - (sides - [box.width, box.height]) / 2
        self.reach = np.clip(int(search_nm / pixel_nm) + 1, 4, self.size - 1)
        self.padded = [fft.next_fast_len(int(n), real=True) for n in self.size + self.reach + 1]
        squared = fft.fftfreq(self.padded[0])[:, None] ** 2 + fft.rfftfreq(self.padded[1]) ** 2
        self.blur = np.exp(-((np.pi * BLUR_PX) ** 2) * squared).astype(np.float32)

    def spectrum(self, xy: np.ndarray) -> np.ndarray:
        cell = np.floor((xy - self.corner) / self.step_nm).astype(np.int64)
        cell = cell[((cell >= 0) & (cell < self.size)).all(axis=1)]
        counts = np.bincount(cell[:, 0] * self.size[1] + cell[:, 1], minlength=self.size.prod())
        picture = np.sqrt(counts.reshape(self.size), dtype=np.float32)  # so that no one bright spot decides
        # Reflected at the border, so that the edge of the field of view leaves no mark.
        picture -= ndimage.uniform_filter(picture, BACKGROUND_PX, mode="reflect")
        picture /= max(float(np.linalg.norm(picture)), 1e-6)
        return fft.rfft2(picture, self.padded) * self.blur

    def correlation(self, spectrum: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """For each shift within reach; no shift is in the middle."""
        rows, columns = (np.arange(-reach, reach + 1) for reach in self.reach)
        half = fft.ifft(spectrum * reference.conj(), axis=0, overwrite_x=True)[rows]
        return fft.irfft(half, self.padded[1], axis=1)[:, columns]

    def peak(self, correlation: np.ndarray, within_nm: float = np.inf) -> tuple[np.ndarray, float]:
        """Where the maximum is, in nm, and its height: 0 if it is none, or only the edge of the search."""
        across, down = (np.arange(-n, n + 1) * step for n, step in zip(self.reach, self.step_nm, strict=True))
        within = across[:, None] ** 2 + down**2 <= within_nm**2
        i, j = np.unravel_index(np.argmax(np.where(within, correlation, -np.inf)), correlation.shape)
        if i in (0, correlation.shape[0] - 1) or j in (0, correlation.shape[1] - 1) or correlation[i, j] <= 0:
            return np.zeros(2), 0.0
        lines = (correlation[i - 1 : i + 2, j], correlation[i, j - 1 : j + 2])
        vertex = [(after - before) / (2 * max(2 * top - before - after, 1e-12)) for before, top, after in lines]
        return (np.array([i, j]) - self.reach + vertex) * self.step_nm, float(correlation[i, j])
