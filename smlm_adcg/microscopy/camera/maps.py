"""Per-pixel offset, read variance and gain of an sCMOS camera, and their files."""

from __future__ import annotations

import zipfile
import zlib
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.output import atomic_path, check_output

FORMAT = "smlm-adcg-camera-maps"
VERSION = 1
MAPS = ("offset_adu", "variance_adu2", "gain")
HOT_OFFSET_DEVIATIONS = 20.0  # fixed-pattern offsets stay within about 12 robust standard deviations
HOT_VARIANCE_RATIO = 200.0  # below this, a noisy pixel is still worth its (small) weight
GOOD_GAIN_RATIOS = (0.5, 2.0)
MAX_BAD_FRACTION = 0.1
MEDIAN_GAIN_LIMITS = (0.01, 100.0)  # ADU per photon
MAX_READ_NOISE_PHOTONS = 30.0
REMEDY = (
    "Make the maps with `adcg calibrate camera`, or give an array of shape (3, height, width): offset, variance, gain."
)


@dataclass(frozen=True, eq=False)
class CameraMaps:
    """A pixel reads offset + gain × photons, plus noise of the given variance.

    `gain` is in ADU per photon, or None when only dark frames were measured. `bad` marks hot and dead pixels; if
    left out, it is found from the maps. All maps are finite, and gains positive, at bad pixels too.
    `oriented` is False when the source does not say which axis is x; see `camera_match.match_maps`.
    """

    offset_adu: np.ndarray
    variance_adu2: np.ndarray
    gain: np.ndarray | None = None
    bad: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    oriented: bool = True

    def __post_init__(self) -> None:
        with np.errstate(over="ignore"):
            maps = {name: np.array(values, np.float32, order="C") for name, values in self._maps().items()}
        shapes = {values.shape for values in maps.values()} | ({np.shape(self.bad)} - {(0,)})
        if len(shapes) > 1 or maps["offset_adu"].ndim != 2 or not maps["offset_adu"].size:
            raise InputError(f"The camera maps are not images of one size: {sorted(shapes)}. {REMEDY}")
        unusable = {name: _unusable(name, values) for name, values in maps.items()}
        for name, values in maps.items():
            if unusable[name].all():
                raise InputError(f"The map {name} has no usable value. {REMEDY}")
            if unusable[name].any():
                values[unusable[name]] = np.median(values[~unusable[name]])
        bad = np.array(self.bad, bool, order="C") if np.size(self.bad) else find_bad_pixels(**maps)
        bad |= np.any(list(unusable.values()), axis=0)
        for name, values in (*maps.items(), ("bad", bad)):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @property
    def shape(self) -> tuple[int, int]:
        return self.offset_adu.shape[0], self.offset_adu.shape[1]

    def cut(
        self,
        movie_shape: tuple[int, int],
        origin_xy: tuple[int, int] | None = None,
        roi: tuple[int, int, int, int] | None = None,
    ) -> CameraMaps:
        """The maps under a movie of (height, width) whose first pixel is at `origin_xy` in the maps, counted from 0.

        `roi` is (x, y, width, height) within that movie.
        """
        height, width = movie_shape
        sizes = f"The camera maps are {self.shape[1]}×{self.shape[0]} pixels and the movie is {width}×{height}"
        if height > self.shape[0] or width > self.shape[1]:
            raise InputError(f"{sizes}. Use maps of this camera that cover the movie, at the same binning.")
        if origin_xy is None and (height, width) != self.shape:
            raise InputError(f"{sizes}. Give --camera-origin X,Y: the movie's first pixel in the maps, from 0.")
        x0, y0 = origin_xy or (0, 0)
        if not (0 <= x0 <= self.shape[1] - width and 0 <= y0 <= self.shape[0] - height):
            raise InputError(
                f"{sizes}, so at the origin {x0},{y0} the movie leaves the maps. "
                f"Give x from 0 to {self.shape[1] - width} and y from 0 to {self.shape[0] - height}."
            )
        x, y, roi_width, roi_height = roi or (0, 0, width, height)
        if not (0 <= x < x + roi_width <= width and 0 <= y < y + roi_height <= height):
            raise InputError(f"The region {roi} leaves the {width}×{height} movie. Give x,y,width,height inside it.")
        window = np.s_[y0 + y : y0 + y + roi_height, x0 + x : x0 + x + roi_width]
        gain = None if self.gain is None else self.gain[window]
        return CameraMaps(self.offset_adu[window], self.variance_adu2[window], gain, self.bad[window], self.oriented)

    def transposed(self) -> CameraMaps:
        gain = None if self.gain is None else self.gain.T
        return CameraMaps(self.offset_adu.T, self.variance_adu2.T, gain, self.bad.T, self.oriented)

    def _maps(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in MAPS if getattr(self, name) is not None}


def _unusable(name: str, values: np.ndarray) -> np.ndarray:
    if name == "gain":
        return ~np.isfinite(values) | (values <= 0)
    return ~np.isfinite(values) | ((values < 0) & (name == "variance_adu2"))


def robust_std(values: np.ndarray) -> float:
    """The standard deviation of the normal distribution with the same median absolute deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def find_bad_pixels(offset_adu: np.ndarray, variance_adu2: np.ndarray, gain: np.ndarray | None = None) -> np.ndarray:
    """Pixels that are hot (a far-off offset, or huge noise), stuck (no noise) or dead (a far-off gain)."""
    variance = float(np.median(variance_adu2))
    spread = max(robust_std(offset_adu), variance**0.5, 1.0)
    bad = np.abs(offset_adu - np.median(offset_adu)) > HOT_OFFSET_DEVIATIONS * spread
    if variance > 0:
        bad |= (variance_adu2 > HOT_VARIANCE_RATIO * variance) | (variance_adu2 == 0)
    if gain is not None:
        ratio = gain / np.median(gain)
        bad |= (ratio < GOOD_GAIN_RATIOS[0]) | (ratio > GOOD_GAIN_RATIOS[1])
    return bad


def implausibility(maps: CameraMaps) -> str | None:
    """Why these cannot be a camera's offset, variance and gain in this order; None if they can."""
    offset, variance = float(np.median(maps.offset_adu)), float(np.median(maps.variance_adu2))
    if variance <= 0:
        return "most pixels have no variance"
    # A camera adds its offset so that the noise does not reach zero.
    if offset < 2 * variance**0.5:
        return f"the median offset, {offset:.3g} ADU, lies within the read noise of {variance**0.5:.3g} ADU"
    if maps.gain is not None:
        gain = float(np.median(maps.gain))
        if not MEDIAN_GAIN_LIMITS[0] <= gain <= MEDIAN_GAIN_LIMITS[1] or gain > offset:
            return f"the median gain is {gain:.3g} ADU per photon, beside an offset of {offset:.3g} ADU"
        if variance**0.5 > MAX_READ_NOISE_PHOTONS * gain:
            return f"the read noise comes to {variance**0.5 / gain:.3g} photons"
    if maps.bad.mean() > MAX_BAD_FRACTION:
        return f"{maps.bad.mean():.0%} of the pixels would be hot or dead"
    return None


def read_camera_maps(path: str | PathLike[str]) -> CameraMaps:
    """Read a file from `adcg calibrate camera`, or a .npy array of three maps: offset, variance, gain."""
    content = _load(Path(path))
    try:
        maps = _from_array(content) if isinstance(content, np.ndarray) else _from_archive(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if reason := implausibility(maps):
        raise InputError(f"{path} does not hold plausible camera maps: {reason}. {REMEDY}")
    return maps


def _load(path: Path) -> np.ndarray | dict[str, np.ndarray]:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path of the camera maps.")
    try:
        with path.open("rb") as file:
            content = np.load(file, allow_pickle=False)
            return content if isinstance(content, np.ndarray) else {name: np.asarray(content[name]) for name in content}
    except (ValueError, EOFError, TokenError, zipfile.BadZipFile, zlib.error, NotImplementedError):
        raise InputError(
            f"{path} is not a whole .npy or .npz file of plain numbers. Pickled objects are never loaded, "
            f"since they can run code. {REMEDY}"
        ) from None


def _from_array(array: np.ndarray) -> CameraMaps:
    if array.ndim != 3 or len(array) != 3 or array.dtype.kind not in "fiu":
        raise InputError(f"The array has shape {array.shape} and type {array.dtype}. {REMEDY}")
    return CameraMaps(array[0], array[1], array[2], oriented=False)


def _from_archive(content: dict[str, np.ndarray]) -> CameraMaps:
    if str(content.get("format")) != FORMAT:
        raise InputError(f"This archive was not written by `adcg calibrate camera`. {REMEDY}")
    if str(content.get("version")) != str(VERSION):
        raise InputError(
            f"The file has version {content.get('version')}, and this release reads version {VERSION}. "
            "Upgrade smlm-adcg, or run `adcg calibrate camera` again."
        )
    names = ["offset_adu", "variance_adu2", "bad"] + (["gain"] if "gain" in content else [])
    if wrong := [name for name in names if name not in content or content[name].dtype.kind not in "fiub"]:
        raise InputError(f"The file has no numeric {', '.join(wrong)}. {REMEDY}")
    return CameraMaps(content["offset_adu"], content["variance_adu2"], content.get("gain"), content["bad"])


def write_camera_maps(maps: CameraMaps, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write `maps` as an .npz archive."""
    check_output(Path(path), overwrite=overwrite)
    with atomic_path(Path(path)) as temporary, temporary.open("wb") as file:
        arrays: dict[str, Any] = {"format": FORMAT, "version": VERSION, "bad": maps.bad, **maps._maps()}
        np.savez(file, **arrays)
