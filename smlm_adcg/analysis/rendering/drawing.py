"""Draw localizations on a grid, as counts or as Gaussians."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..points import (
    Box,
    depths_nm,
    field_of,
    first_outline_of,
    numbers,
    outline_of,
    positions_nm,
    positive,
    span,
    thinned,
    uncertainty_nm,
    unit_of,
    width_ceiling_nm,
)
from ..settings import RenderSettings
from .colours import check_look
from .grid import REACH_SIGMAS, accumulate, check_size, lay_out, round_up
from .picture import Picture

DEFAULT_SIDE = 2048  # pixels along the longer side, at most, when no pixel size is given
FINEST_DEFAULT_NM = 5.0

ZRange = tuple[float, float]


def render(
    table: pd.DataFrame | Sequence[pd.DataFrame],
    *,
    pixel_nm: float | None = None,
    method: str = RenderSettings.method,
    sigma_nm: float | None = None,
    region_nm: tuple[float, float, float, float] | None = None,
    z_range_nm: tuple[float, float] | None = None,
    z_step_nm: float | None = None,
    view: str = RenderSettings.view,
    tight: bool = False,
    contrast: tuple[float | None, ...] | None = None,
    gamma: float = RenderSettings.gamma,
    colour_map: str | None = None,
    colours: Sequence[str] | None = None,
    scale_bar: str | bool = RenderSettings.scale_bar,
    scale_bar_nm: float | None = None,
    names: Sequence[str] = (),
) -> Picture:
    """Draw `table`, or several as channels; each row adds 1 to the sum. `Picture.save` writes a PNG or a TIFF.

    The method "gaussian" spreads each one by its own uncertainty, or by `sigma_nm`; "histogram" counts.
    `region_nm` is (x, y, width, height). Rows outside it or `z_range_nm` are left out. Without one, the picture shows
    the camera's field or, if `tight`, the box around the rows. With `z_step_nm` it is a stack of planes, and the
    `view` "xz" or "yz" looks from the side. `contrast` is (low, high) in rows per pixel, or such a pair for each
    channel in one flat tuple. `colour_map` is one of matplotlib's, and `scale_bar` a corner or "none". `names` are
    what the legend calls the channels.
    """
    settings = RenderSettings(
        pixel_nm,
        method,
        sigma_nm,
        region_nm,
        z_range_nm,
        z_step_nm,
        "tif",
        view,
        tight,
        contrast=contrast,
        gamma=gamma,
        colour_map=colour_map,
        colours=None if colours is None else (colours,) if isinstance(colours, str) else tuple(colours),
        scale_bar=scale_bar,
        scale_bar_nm=scale_bar_nm,
    )
    tables = [table] if isinstance(table, pd.DataFrame) else list(table)
    return draw(tables, settings, names=[names] if isinstance(names, str) else names)


class _Grid(NamedTuple):
    origin: tuple[float, float]
    pixel_nm: float
    z_range: ZRange | None


def draw(
    tables: Sequence[pd.DataFrame],
    settings: RenderSettings,
    *,
    default_side: int = DEFAULT_SIDE,
    names: Sequence[str] = (),
) -> Picture:
    _check(tables, settings)
    names = names or [f"channel {number + 1}" for number in range(len(tables))]
    if len(names) != len(tables):
        raise InputError(f"{len(names)} names are given for {len(tables)} tables. Give one for each.")
    unit, z_range = unit_of(tables[0]), _z_range(tables, settings)
    box, widest_nm = _box(tables, settings, z_range)
    pixel_nm = settings.pixel_nm or max(FINEST_DEFAULT_NM, round_up(max(box.width, box.height) / default_side))
    margin_px = 0
    if widest_nm is not None and settings.method == "gaussian":
        margin_px = math.ceil(REACH_SIGMAS * max((settings.sigma_nm or widest_nm or pixel_nm) / pixel_nm, 0.5))
    origin, shape = lay_out(box, pixel_nm, margin_px, exact=widest_nm is None)
    n_planes = 1
    if z_range and settings.z_step_nm:
        n_planes = max(1, math.ceil((z_range[1] - z_range[0]) / settings.z_step_nm))
    check_size(shape, n_planes * len(tables), box, pixel_nm, margin_px * pixel_nm, unit)
    if settings.scale_bar_nm and not 1 <= settings.scale_bar_nm / pixel_nm <= shape[1]:
        raise InputError(
            f"The scale bar must be from {pixel_nm:g} to {shape[1] * pixel_nm:g} nm long. Change its length."
        )

    counts = np.zeros((len(tables), n_planes, *shape), np.float32)
    flat = settings.view == "xy" and not settings.z_step_nm
    coloured = z_range is not None and flat and len(tables) == 1 and not settings.colours
    depth = np.zeros(shape if coloured else (0, 0), np.float32)
    grid = _Grid(origin, pixel_nm, z_range)
    n_drawn = sum(_add(table, settings, grid, own, depth) for table, own in zip(tables, counts, strict=True))
    if coloured:
        np.divide(depth, counts[0, 0], out=depth, where=counts[0, 0] > 0)
    counts = counts if settings.z_step_nm else counts[:, 0]
    return Picture(
        counts=counts if len(tables) > 1 else counts[0],
        pixel=pixel_nm / unit.nm,
        origin=(origin[0] / unit.nm, origin[1] / unit.nm),
        unit=unit.name,
        n_drawn=n_drawn,
        depth_nm=depth if coloured else None,
        z_range_nm=z_range,
        z_step_nm=settings.z_step_nm,
        n_channels=len(tables),
        look=settings,
        names=tuple(map(str, names)) if len(tables) > 1 else (),
    )


def _check(tables: Sequence[pd.DataFrame], settings: RenderSettings) -> None:
    if not tables:
        raise InputError("There is no table to draw. Give one or more.")
    check_look(settings, len(tables))
    unit = unit_of(tables[0])
    if any(unit_of(table) != unit for table in tables):
        raise InputError("Some tables are in nm and some in camera pixels. Give --pixel-size NM.")
    lengths = ("pixel_nm", "sigma_nm", "region_nm", "scale_bar_nm")
    unit.check_lengths(**{name: getattr(settings, name) for name in lengths})
    if settings.view != "xy" and unit.name != "nm":
        raise InputError("A side view needs x, y and z in one unit. Give the camera's pixel size with --pixel-size NM.")


def _z_range(tables: Sequence[pd.DataFrame], settings: RenderSettings) -> ZRange | None:
    depths = [depths_nm(table) for table in tables]
    if settings.z_range_nm or settings.z_step_nm or settings.view != "xy":
        if any(z is None and len(table) > 1 for table, z in zip(tables, depths, strict=True)):
            raise InputError("The table has no z, or one z throughout. Leave out the z range, the z step and the view.")
    elif len(tables) > 1:
        return None
    known = [thinned(z[np.isfinite(z)]) for z in depths if z is not None]
    if not known:
        return None
    if settings.z_range_nm:
        return settings.z_range_nm
    z = np.concatenate(known)
    low, high = np.quantile(z, [0.005, 0.995]) if settings.view == "xy" else span(z)
    step = settings.z_step_nm or round_up(max(high - low, 1.0) / 20)
    return math.floor(low / step) * step, (math.floor(high / step) + 1) * step


def _box(tables: Sequence[pd.DataFrame], settings: RenderSettings, z_range: ZRange | None) -> tuple[Box, float | None]:
    """What the picture shows and, if its edges follow from rows, the widest Gaussian for which to leave room."""
    fields = [None if settings.tight or settings.region_nm else _trusted_field(table) for table in tables]
    widest_nm = None
    if settings.region_nm:
        box = Box(*settings.region_nm)
    elif all(fields):
        box = reduce(Box.joined, filter(None, fields))
    else:
        outline = outline_of if settings.tight else first_outline_of
        boxes, widths = zip(*map(outline, [table for table in tables if len(table)] or tables), strict=True)
        box, widest_nm = reduce(Box.joined, boxes), max(widths)
    if settings.view == "xy":
        return box, widest_nm
    low, high = z_range or (0.0, 0.0)
    left, width = (box.x, box.width) if settings.view == "xz" else (box.y, box.height)
    return Box(left, -high, width, high - low), widest_nm  # z points up, so rows count −z


def _trusted_field(table: pd.DataFrame) -> Box | None:
    """None also where most rows lie outside it, as in a table that was moved by hand."""
    field = field_of(table)
    return field if field and (not len(table) or field.holds(*map(thinned, positions_nm(table))).mean() > 0.5) else None


def _add(table: pd.DataFrame, settings: RenderSettings, grid: _Grid, counts: np.ndarray, depth: np.ndarray) -> int:
    (x, y), z = positions_nm(table), depths_nm(table)
    planes = _planes(len(x), z, grid.z_range, settings, len(counts))
    across_px = down_px = _widths_px(uncertainty_nm(table), len(x), settings, grid.pixel_nm)
    if settings.view != "xy":
        if settings.region_nm:
            planes[~Box(*settings.region_nm).holds(x, y)] = -1
        x, y = x if settings.view == "xz" else y, np.zeros(len(x)) if z is None else -z
        if "uncertainty_z [nm]" in table:
            down_px = _widths_px(positive(numbers(table, "uncertainty_z [nm]")), len(x), settings, grid.pixel_nm)
    column, row = (x - grid.origin[0]) / grid.pixel_nm, (y - grid.origin[1]) / grid.pixel_nm
    heights = np.array(z) if depth.size else np.zeros(0)
    return accumulate(counts, depth, column, row, planes, across_px, down_px, heights)


def _widths_px(uncertainty: np.ndarray | None, n_rows: int, settings: RenderSettings, pixel_nm: float) -> np.ndarray:
    """Each row's Gaussian width in picture pixels. Empty for a histogram."""
    if settings.method == "histogram":
        return np.zeros(0)
    if settings.sigma_nm or uncertainty is None:
        return np.full(n_rows, (settings.sigma_nm or pixel_nm) / pixel_nm)
    # The floor keeps a precise point from flickering between pixels.
    return np.maximum(np.minimum(uncertainty, width_ceiling_nm(uncertainty)) / pixel_nm, 0.5)


def _planes(
    n_rows: int, z: np.ndarray | None, z_range: ZRange | None, settings: RenderSettings, n_planes: int
) -> np.ndarray:
    """Each row's plane, or -1 to leave it out. A range that was only estimated limits the colours, not the rows."""
    if z is None or z_range is None:
        return np.zeros(n_rows, np.int32)
    limited = settings.z_range_nm or settings.z_step_nm
    kept = (z >= z_range[0]) & (z <= z_range[1]) if limited else np.isfinite(z)
    planes = np.minimum((z - z_range[0]) / (settings.z_step_nm or 1), n_planes - 1) if n_planes > 1 else 0
    return np.where(kept, planes, -1).astype(np.int32)
