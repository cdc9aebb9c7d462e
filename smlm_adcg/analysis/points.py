"""A table's positions, frames and uncertainties as plain arrays, whatever its unit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A table in camera pixels is worked on as if a pixel were this large, so that defaults are written once, in nm.
# It sets only the scale of searches and pictures: every result is divided by it again and given in pixels.
NOMINAL_PIXEL_NM = 100.0
CHANNEL_COLUMNS = ("channel", "channel name", "channel_name")


@dataclass(frozen=True)
class Unit:
    """The unit of a table's lateral lengths. z is always in nm."""

    name: str

    @property
    def nm(self) -> float:
        return 1.0 if self.name == "nm" else NOMINAL_PIXEL_NM

    def text(self, length_nm: float) -> str:
        return f"{significant(length_nm / self.nm)} {self.name}"

    def check_lengths(self, **given: object) -> None:
        """Refuse settings in nm where nothing says how large a pixel is."""
        names = [name.removesuffix("_nm") for name, value in given.items() if value is not None]
        if names and self.name != "nm":
            raise InputError(
                f"The table is in camera pixels, but the {names[0]} is given in nm. "
                "Give the camera's pixel size with --pixel-size NM."
            )


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float

    @property
    def area(self) -> float:
        return max(self.width, 0) * max(self.height, 0)

    def joined(self, other: Box) -> Box:
        x, y = min(self.x, other.x), min(self.y, other.y)
        right, bottom = (
            max(self.x + self.width, other.x + other.width),
            max(self.y + self.height, other.y + other.height),
        )
        return Box(x, y, right - x, bottom - y)

    def grown(self, margin: float) -> Box:
        return Box(self.x - margin, self.y - margin, self.width + 2 * margin, self.height + 2 * margin)

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (x >= self.x) & (x <= self.x + self.width) & (y >= self.y) & (y <= self.y + self.height)


def significant(value: float) -> str:
    """Three significant digits, and no exponent."""
    return np.format_float_positional(value, precision=3, unique=False, fractional=False, trim="-")


def numbers(table: pd.DataFrame, name: str) -> np.ndarray:
    try:
        return table[name].to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"The column {name!r} holds text where numbers are needed. Mend those cells.") from None


def unit_of(table: pd.DataFrame) -> Unit:
    for name in ("nm", "px"):
        if f"x [{name}]" in table and f"y [{name}]" in table:
            return Unit(name)
    raise InputError('The table has no columns "x [nm]" and "y [nm]". Read it with read_table, or rename them.')


def lengths_nm(table: pd.DataFrame, quantity: str) -> np.ndarray | None:
    """A lateral column such as "x" or "sigma". The array may be the table's own: do not write to it."""
    unit = unit_of(table)
    if f"{quantity} [{unit.name}]" not in table:
        return None
    values = numbers(table, f"{quantity} [{unit.name}]")
    return values if unit.nm == 1 else values * unit.nm


def positions_nm(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    x, y = lengths_nm(table, "x"), lengths_nm(table, "y")
    assert x is not None and y is not None
    return x, y


def depths_nm(table: pd.DataFrame) -> np.ndarray | None:
    """z, unless the table has none or, as 2D tables from other tools do, one value throughout."""
    if "z [nm]" not in table or not len(table):
        return None
    z = numbers(table, "z [nm]")
    known = z[np.isfinite(z)]
    return z if known.size and known.min() < known.max() else None


def frames_of(table: pd.DataFrame, purpose: str) -> np.ndarray:
    if "frame" not in table:
        raise InputError(f"The table has no frame column, which {purpose} needs. Export it again with its frames.")
    if isinstance(table["frame"].dtype, np.dtype) and table["frame"].dtype.kind in "iu":
        return table["frame"].to_numpy(np.int64)
    frames = numbers(table, "frame")
    if not (np.isfinite(frames) & (frames == np.rint(frames))).all():
        raise InputError("Some frames are empty or not whole numbers. Remove those rows, or mend them.")
    return frames.astype(np.int64)


def durations_of(table: pd.DataFrame) -> np.ndarray | None:
    """How many frames each row stands for, from its `frame` on. None if the table has a row for each frame."""
    if "detections" not in table:
        return None
    counts = np.clip(np.nan_to_num(numbers(table, "detections"), nan=1), 1, 1e9).round().astype(np.int64)
    return counts if (counts > 1).any() else None


def middle_frames(frames: np.ndarray, durations: np.ndarray | None) -> np.ndarray:
    return frames if durations is None else frames + (durations - 1) / 2


def channels_of(table: pd.DataFrame) -> np.ndarray | None:
    """Each row's colour channel, numbered from 0. None if the table has only one."""
    name = next((name for name in table.columns if str(name).strip().casefold() in CHANNEL_COLUMNS), None)
    if name is None:
        return None
    codes, labels = table[name].factorize(use_na_sentinel=False)
    return codes if len(labels) > 1 else None


def uncertainty_nm(table: pd.DataFrame) -> np.ndarray | None:
    """The lateral uncertainty, ready to weight by."""
    values = lengths_nm(table, "uncertainty_xy")
    if values is None:
        along_x, along_y = lengths_nm(table, "uncertainty_x"), lengths_nm(table, "uncertainty_y")
        values = None if along_x is None or along_y is None else np.hypot(along_x, along_y) / np.sqrt(2)
    return positive(values)


def weights_of(table: pd.DataFrame, uncertainty: np.ndarray | None) -> np.ndarray:
    """1 / variance, or else the photons, to which it is roughly proportional."""
    if uncertainty is not None:
        return uncertainty**-2.0
    photons = positive(numbers(table, "intensity [photon]")) if "intensity [photon]" in table else None
    return np.ones(len(table)) if photons is None else photons


def positive(values: np.ndarray | None) -> np.ndarray | None:
    """The values with each zero, negative or missing one replaced by the median. None if none is usable."""
    if values is None:
        return None
    good = np.isfinite(values) & (values > 0)
    if not good.any():
        return None
    return values if good.all() else np.where(good, values, np.median(thinned(values[good])))


def thinned(values: np.ndarray, most: int = 1_000_000) -> np.ndarray:
    """Evenly spaced entries: enough for a median or a histogram."""
    return values[:: len(values) // most + 1]


def median(values: np.ndarray) -> float:
    return float(np.median(thinned(values)))


def known_median(values: np.ndarray) -> np.ndarray:
    """Of each column's finite values, or 0 where it has none."""
    return np.ma.filled(np.ma.median(np.ma.masked_invalid(values), axis=0), 0.0)


def span(values: np.ndarray) -> tuple[float, float]:
    """The range of the finite values, without a few strays that lie far outside the rest."""
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 0.0
    low, high = np.quantile(thinned(values), [0.002, 0.998], method="nearest")
    reach = max(high - low, 10_000.0)
    values = values[(values >= low - reach) & (values <= high + reach)]
    return float(values.min()), float(values.max())


def bounding_box(x: np.ndarray, y: np.ndarray) -> Box:
    (left, right), (top, bottom) = span(x), span(y)
    return Box(left, top, right - left, bottom - top)


def field_of(table: pd.DataFrame) -> Box | None:
    """The part of the sample that the camera saw, if the table's attrs say: a fitted region, or the whole frame."""
    attrs, in_nm = table.attrs, unit_of(table).name == "nm"
    if in_nm and "field_nm" in attrs:
        return Box(*attrs["field_nm"])
    field_px = attrs.get("field_px") or (0, 0, attrs.get("width_px"), attrs.get("height_px"))
    pixel_nm = attrs.get("pixel_size_nm") if in_nm else NOMINAL_PIXEL_NM
    return Box(*(side * pixel_nm for side in field_px)) if pixel_nm and all(field_px[2:]) else None


def outline_of(table: pd.DataFrame) -> tuple[Box, float]:
    """The box around the rows, and the widest Gaussian that one is drawn as."""
    uncertainty = uncertainty_nm(table)
    widest_nm = 0.0 if uncertainty is None else min(float(uncertainty.max()), width_ceiling_nm(uncertainty))
    return bounding_box(*positions_nm(table)), widest_nm


def width_ceiling_nm(uncertainty: np.ndarray) -> float:
    """A failed fit can claim microns."""
    return min(5 * median(uncertainty), 500.0)


def first_outline_of(table: pd.DataFrame) -> tuple[Box, float]:
    """The outline of the table that this one was made from, or else its own."""
    unit = unit_of(table)
    if kept := table.attrs.get(f"outline_{unit.name}"):
        return Box(*(side * unit.nm for side in kept[:4])), kept[4] * unit.nm
    return outline_of(table)


def handed_on(table: pd.DataFrame) -> dict[str, Any]:
    """The attrs of a table made from this one. With no known field, the outline keeps their pictures in one place."""
    if field_of(table) or not len(table):
        return dict(table.attrs)
    unit, (box, widest_nm) = unit_of(table), first_outline_of(table)
    return {**table.attrs, f"outline_{unit.name}": tuple(length / unit.nm for length in (*box, widest_nm))}
