"""From ADU to counts, whose variance equals their mean, and from counts to photons."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..quantiles import sampled_median, sampled_quantiles
from ..sampling import Region
from .maps import CameraMaps

WHOLE: Region = (slice(None), slice(None))


@dataclass(frozen=True)
class CountMap:
    """counts = ADU · scale + shift, for one region of the frame."""

    scale: np.ndarray | float
    shift: np.ndarray | float
    bad: np.ndarray | bool = False
    pedestal: np.ndarray | float = 0.0  # variance of each pixel's read noise beyond the usual, in counts

    def at(self, pixels: np.ndarray) -> CountMap:
        """The map for some pixels, which are numbered row by row."""
        parts: list[Any] = [self.scale, self.shift, self.bad, self.pedestal]
        return CountMap(*(part.take(pixels) if np.ndim(part) else part for part in parts))

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """Counts, with NaN wherever a pixel says nothing."""
        counts = frames.astype(np.float32)
        counts *= np.float32(self.scale)
        counts += np.float32(self.shift)
        if frames.dtype.kind == "f":
            counts[np.isinf(counts)] = np.nan
        if np.any(self.bad):
            np.copyto(counts, np.float32(np.nan), where=self.bad)
        return counts


@dataclass(frozen=True)
class Camera:
    """variance = slope · level + intercept. The level is in ADU; under maps it is offset-free and flat-fielded."""

    slope: float
    intercept: float
    maps: CameraMaps | None = None
    bad_pixels: tuple[np.ndarray, ...] = (np.empty(0, int), np.empty(0, int))  # rows and columns

    def levels(self, shape: tuple[int, int], region: Region = WHOLE) -> CountMap:
        """The map from ADU to levels."""
        (top, bottom, _), (left, right, _) = (span.indices(side) for span, side in zip(region, shape, strict=True))
        y, x = self.bad_pixels
        inside = (y >= top) & (y < bottom) & (x >= left) & (x < right)
        bad = np.zeros((bottom - top, right - left), bool)
        bad[y[inside] - top, x[inside] - left] = True
        if self.maps is None:
            return CountMap(1.0, 0.0, bad)
        bad, gain = bad | self.maps.bad[region], self.maps.gain
        scale = 1.0 if gain is None else mean_gain(self.maps) / np.where(bad, 1.0, gain[region])
        return CountMap(scale, np.where(bad, 0.0, -self.maps.offset_adu[region] * scale), bad)

    def counts(self, shape: tuple[int, int], region: Region = WHOLE) -> CountMap:
        levels = self.levels(shape, region)
        pedestal: np.ndarray | float = 0.0
        if self.maps is not None:
            extra = self.maps.variance_adu2[region] * np.square(levels.scale) - mean_read_variance(self.maps)
            pedestal = np.where(levels.bad, 0.0, extra) / self.slope**2
        shift = (levels.shift + self.intercept / self.slope) / self.slope
        return CountMap(levels.scale / self.slope, shift, levels.bad, pedestal)


def mean_gain(maps: CameraMaps) -> float:
    assert maps.gain is not None
    return sampled_median(maps.gain)


def mean_read_variance(maps: CameraMaps) -> float:
    """As the noise law sees it, which passes over the very noisiest pixels."""
    values = sampled_quantiles(maps.variance_adu2, *np.linspace(0.0005, 0.9995, 1000))
    return float(np.minimum(values, 20 * values[500]).mean())


def saturation_level(frames: np.ndarray) -> float:
    """The brightest value if it looks like a ceiling: a full register, or shared by several pixels."""
    tops = (np.fmax if frames.dtype.kind == "f" else np.maximum).reduce(frames, axis=(-2, -1))
    top = np.fmax.reduce(tops, axis=None)
    is_full = top >= 255 and math.log2(float(top) + 1).is_integer()
    return float(top) if is_full or np.count_nonzero(frames[tops == top] == top) >= 3 else math.inf


def is_zero_padded(frames: np.ndarray) -> bool:
    """Whether there are zeros far below all other values, as registering or masking a movie leaves."""
    some = frames.ravel()[:: frames.size // 20011 | 1]
    if some.all() or not some.any():
        return False
    lowest, middle = sampled_quantiles(some[some != 0], 0.001, 0.1)
    return bool(lowest > 0.5 * middle and lowest > 10)
