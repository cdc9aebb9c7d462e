"""The map from one channel's positions to another's, and its file."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...errors import InputError
from ...io.output import PathLike, check_output
from ...io.yaml_files import build, read_yaml, write_yaml
from ..points import Box, numbers, significant, thinned, unit_of

if TYPE_CHECKING:
    import pandas as pd

FORMAT, VERSION = "smlm-adcg-transform", 1
POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3))  # of u and v in each term
_COMMENT = """\
A map from the positions of the moving channel to those of the fixed one. Apply it with `adcg register`.
With (u, v) = (position - centre) / scale, `x` and `y` are the factors of 1, u, v, uu, uv, vv, uuu, uuv, uvv, vvv."""
_SIZES = ("pixel_size_nm", "width_px", "height_px", "field_nm", "field_px", "outline_nm", "outline_px")

Four = tuple[float, float, float, float]


@dataclass(frozen=True, kw_only=True)
class Transform:
    """Lateral lengths are in `unit`. Each error is an rms distance in the plane.

    `left_out_error` is that of a bead which had no part in the fit, its own noise included. `map_error` is that of the
    map alone across the beads' box, as estimated from their noise. `beads_box` (in the moving channel) and `field` (of
    the fixed one) are x, y, width and height. `fixed_size` holds the attrs that describe the fixed channel's camera.
    """

    unit: Literal["nm", "px"]
    model: str = "polynomial"
    centre: tuple[float, float]
    scale: float
    x: tuple[float, ...]
    y: tuple[float, ...]
    z_shift_nm: float | None = None
    n_beads: int | None = None
    left_out_error: float | None = None
    map_error: float | None = None
    beads_box: Four | None = None
    field: Four | None = None
    fixed_size: Mapping[str, float] | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.x) != len(self.y) or len(self.x) not in (3, 6, 10):
            raise InputError("x and y must each list 3, 6 or 10 factors. Run adcg calibrate channels again.")
        values = (*self.x, *self.y, *self.centre, self.scale, self.z_shift_nm or 0)
        if not (all(map(math.isfinite, values)) and self.scale > 0 and self.magnification > 0):
            raise InputError(
                "The map's numbers are not finite, or flatten the field. Run adcg calibrate channels again."
            )

    @property
    def magnification(self) -> float:
        return math.sqrt(abs(self._determinant)) / self.scale

    @property
    def _determinant(self) -> float:
        return self.x[1] * self.y[2] - self.x[2] * self.y[1]

    def map(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u, v = (x - self.centre[0]) / self.scale, (y - self.centre[1]) / self.scale
        mapped_x, mapped_y = np.zeros(len(u)), np.zeros(len(u))
        for (i, j), along_x, along_y in zip(POWERS, self.x, self.y, strict=False):
            term = math.prod([u] * i + [v] * j)
            mapped_x += along_x * term
            mapped_y += along_y * term
        return mapped_x, mapped_y

    def summary(self) -> str:
        """The map at the centre of the beads, in words."""
        mirrored = self._determinant < 0
        sign = -1 if mirrored else 1
        angle = math.degrees(math.atan2(sign * self.y[1] - self.x[2], sign * self.x[1] + self.y[2]))
        mirror = "mirrored left to right, " if mirrored else ""
        if mirrored and abs(angle) > 90:
            mirror, angle = "mirrored top to bottom, ", angle - math.copysign(180, angle)
        shift = f"{self.x[0] - self.centre[0]:.1f}, {self.y[0] - self.centre[1]:.1f} {self.unit}"
        shift += "" if self.z_shift_nm is None else f", and {significant(self.z_shift_nm)} nm in z"
        return f"{self.model}: {mirror}turned {angle:.2f}°, magnified {self.magnification:.4f}, shifted {shift}"

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        check_output(path, overwrite=overwrite)
        write_yaml({"format": FORMAT, "version": VERSION, **asdict(self)}, path, comment=_COMMENT)


def read_transform(path: PathLike) -> Transform:
    content = read_yaml(path)
    if content.pop("format", None) != FORMAT:
        raise InputError(f"{path} is not a map between channels. Make one with adcg calibrate channels.")
    if str(version := content.pop("version", None)) != str(VERSION):
        raise InputError(f"{path} has version {version}, and this release reads {VERSION}. Upgrade smlm-adcg.")
    return build(Transform, content, path)


def register(table: pd.DataFrame, transform: Transform | PathLike) -> pd.DataFrame:
    """`table`, of the moving channel, in the fixed channel's coordinates. Only positions change, and no row moves."""
    transform = transform if isinstance(transform, Transform) else read_transform(transform)
    unit = unit_of(table).name
    if unit != transform.unit:
        raise InputError(
            f"The table is in {unit} and the transform in {transform.unit}. "
            "Give the same --pixel-size to calibrate channels and to register."
        )
    moved, names = table.copy(deep=False), (f"x [{unit}]", f"y [{unit}]")
    moved[names[0]], moved[names[1]] = transform.map(*(numbers(table, name) for name in names))
    if transform.z_shift_nm and "z [nm]" in table:
        moved["z [nm]"] = numbers(table, "z [nm]") + transform.z_shift_nm
    moved.attrs = {key: value for key, value in table.attrs.items() if key not in _SIZES[1:]}
    moved.attrs |= transform.fixed_size or {}
    if transform.field:
        moved.attrs[f"field_{unit}"] = transform.field
    return moved


def reach_warnings(table: pd.DataFrame, transform: Transform) -> list[str]:
    """A map is measured only where the beads were, and a polynomial strays quickly beyond."""
    if not (transform.beads_box and len(table)):
        return []
    box = Box(*transform.beads_box)
    trusted = box.grown(max(box.width, box.height) * (0.5 if len(transform.x) == 3 else 0.15))
    outside = 1 - trusted.holds(*(thinned(numbers(table, f"{axis} [{transform.unit}]")) for axis in "xy")).mean()
    if outside < 0.05:
        return []
    return [
        f"{outside:.0%} of the rows lie far outside the beads on which the transform was measured. "
        "Check that this is the moving channel, and calibrate with beads across the whole field."
    ]
