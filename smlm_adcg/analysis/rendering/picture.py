"""A rendered picture, and its two files: a PNG to look at and a TIFF to measure in."""

from __future__ import annotations

import errno
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from ...errors import InputError
from ...io.output import atomic_path, check_output
from ..settings import PICTURE_FORMATS, Look, RenderSettings
from .colours import DEPTH_COLOURS, limits_of, look_up, palettes
from .labels import Labels

SMALLEST_CANVAS = (320, 96)  # a tiny picture is padded, so that its labels have room
STRIP_PIXELS = 1_000_000


@dataclass(frozen=True, eq=False)
class Picture:
    """`counts` is localizations per pixel: (rows, columns), or (planes, rows, columns) for a z stack.

    Several channels add a first axis. `pixel` and `origin`, the (x, y) of the first pixel's outer corner, are in
    `unit`: "nm", or "px" for a table in camera pixels. In a side view, −z takes the place of y. `depth_nm` is each
    pixel's mean z. `names` are those of the channels.
    """

    counts: np.ndarray
    pixel: float
    origin: tuple[float, float]
    unit: str
    n_drawn: int
    depth_nm: np.ndarray | None = None
    z_range_nm: tuple[float, float] | None = None
    z_step_nm: float | None = None
    n_channels: int = 1
    look: Look = field(default_factory=Look)
    names: tuple[str, ...] = ()

    def limits(self) -> list[tuple[float, float]]:
        """For each channel, the counts that `to_image` shows as black and at full brightness."""
        return [limits_of(counts, self.look, channel) for channel, counts in enumerate(self._flat())]

    def to_image(self, *, labels: bool = True) -> Image.Image:
        """The picture in colour, with a scale bar, a key to z and a legend unless `labels` is false."""
        flat, limits, colours = self._flat(), self.limits(), self._palettes()
        _, height, width = flat.shape
        labelled = labels and (self.look.scale_bar != "none" or self.depth_nm is not None)
        canvas = (max(width, SMALLEST_CANVAS[0]), max(height, SMALLEST_CANVAS[1])) if labelled else (width, height)
        ground = tuple(colours[0][0].tolist()) if self.depth_nm is None else (0, 0, 0)
        image = Image.new("RGB", canvas, ground)
        step = STRIP_PIXELS // width + 1
        for top in range(0, height, step):
            rows = slice(top, top + step)
            layers = map(self._layer, flat[:, rows], limits, colours, [rows] * self.n_channels)
            added = np.minimum(np.sum(list(layers), axis=0, dtype=np.uint16), 255)
            image.paste(Image.fromarray(added.astype(np.uint8)), (0, top))
        if labelled:
            self._label(Labels(image, ground, str(self.look.scale_bar)))
        return image

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a PNG, or a calibrated 32-bit TIFF, by the suffix."""
        path = Path(path)
        kind = picture_format(path)
        check_output(path, overwrite=overwrite)
        with atomic_path(path) as temporary:
            if kind == "png":
                self.to_image().save(temporary, format="PNG", compress_level=3)
            else:
                self._write_tiff(temporary)

    def _by_channel(self) -> np.ndarray:
        """(channels, planes, rows, columns)."""
        return self.counts.reshape(self.n_channels, -1, *self.counts.shape[-2:])

    def _flat(self) -> np.ndarray:
        counts = self._by_channel()
        return counts[:, 0] if counts.shape[1] == 1 else counts.sum(axis=1)

    def _palettes(self) -> list[np.ndarray]:
        return palettes(self.look, self.n_channels) if self.depth_nm is None else palettes(self.look, 1, DEPTH_COLOURS)

    def _layer(self, counts: np.ndarray, limits: tuple[float, float], palette: np.ndarray, rows: slice) -> np.ndarray:
        brightness = np.clip((counts - limits[0]) / (limits[1] - limits[0]), 0, 1) ** self.look.gamma
        if self.depth_nm is None or self.z_range_nm is None:
            return look_up(palette, brightness)
        low, high = self.z_range_nm
        return (look_up(palette, (self.depth_nm[rows] - low) / (high - low)) * brightness[..., None]).astype(np.uint8)

    def _label(self, labels: Labels) -> None:
        if not self.n_drawn:
            labels.note("No localizations")
            return
        if self.look.scale_bar != "none":
            labels.scale_bar(self.pixel, self.unit, self.look.scale_bar_nm)
        if self.look.scale_bar != "none" and self.names:
            labels.legend(self.names, [tuple(palette[-1].tolist()) for palette in self._palettes()])
        if self.depth_nm is not None and self.z_range_nm is not None:
            labels.depth_key(self._palettes()[0], self.z_range_nm)

    def _write_tiff(self, path: Path) -> None:
        per_unit = (1000 if self.unit == "nm" else 1) / self.pixel
        pages = self._by_channel().swapaxes(0, 1)  # ImageJ's order
        try:
            tifffile.imwrite(path, pages, imagej=True, resolution=(per_unit, per_unit), metadata=self._imagej_notes())
        except OSError as error:
            if error.errno is not None:
                raise
            # numpy says of a full disk only that it wrote fewer numbers than it was asked to.
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from None

    def _imagej_notes(self) -> dict[str, Any]:
        limits = [limits_of(counts, self.look, channel) for channel, counts in enumerate(self._by_channel())]
        # ImageJ's origin is the pixel at which a coordinate is zero, hence the signs.
        notes: dict[str, Any] = {
            "axes": "ZCYX",
            "unit": "um" if self.unit == "nm" else "camera px",
            "xorigin": -self.origin[0] / self.pixel,
            "yorigin": -self.origin[1] / self.pixel,
            "min": limits[0][0],
            "max": limits[0][1],
        }
        if isinstance(self.look, RenderSettings) and self.look.view != "xy":
            notes["view"] = self.look.view  # so that no mask is laid on it as on x and y
        if self.n_channels > 1:
            notes |= {"mode": "composite", "Ranges": tuple(end for pair in limits for end in pair)}
            notes["LUTs"] = [np.ascontiguousarray(palette.T) for palette in self._palettes()]
        if self.z_step_nm and self.z_range_nm:
            notes["spacing"] = self.z_step_nm / 1000
            notes["zorigin"] = -self.z_range_nm[0] / self.z_step_nm - 0.5
            if self.unit != "nm":
                notes["zunit"] = "um"
        return notes


def picture_format(path: Path) -> str:
    if path.suffix.lower() not in PICTURE_FORMATS:
        raise InputError(f"{path}: a picture is written as .png or .tif. Change the suffix.")
    return PICTURE_FORMATS[path.suffix.lower()]
