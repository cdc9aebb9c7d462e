"""Keep the rows inside a mask of any kind."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...io.movies.tiff.pages import MAGIC
from ...io.output import PathLike
from ...io.text.encoding import read_head
from ..points import handed_on
from .imagej import read_rois
from .images import MaskImage, read_image
from .outlines import Outline, rows_inside
from .placing import camera_grid, check_outlines, named_grid, place_image
from .shapes import read_shapes

REGION = "region"


class Masked(NamedTuple):
    table: pd.DataFrame
    line: str  # how many rows lie outside, and how the mask was taken
    warnings: list[str]


def mask_rows(table: pd.DataFrame, mask: PathLike, *, drawn_on: PathLike | None = None) -> pd.DataFrame:
    """The rows, in their order, inside `mask`: a TIFF or PNG image, ImageJ's .roi or .zip, or napari's shapes as CSV.

    It is in camera pixels, or in those of `drawn_on`, the movie or a rendered TIFF. If it has several regions, a column
    "region" numbers them. Warnings are added to the result's `attrs["warnings"]`.
    """
    masked = mask_with(table, Path(mask), Path(drawn_on) if drawn_on else None)
    masked.table.attrs = handed_on(table)
    if masked.warnings:
        masked.table.attrs["warnings"] = (*table.attrs.get("warnings", ()), *masked.warnings)
    return masked.table


def read_mask(path: Path) -> MaskImage | list[Outline]:
    """The content says which kind, not the suffix."""
    head = read_head(path, 4)
    if head in (*MAGIC, b"\x89PNG"):
        return read_image(path, is_tiff=head in MAGIC)
    if head.startswith(b"\xff\xd8"):
        raise InputError(f"{path} is a JPEG, which blurs a mask's values. Save the mask as TIFF or PNG.")
    outlines = read_rois(path) if _is_imagejs(path) else read_shapes(path)
    for number, outline in enumerate(outlines, 1):
        if not outline or any(len(ring) < 3 or not np.isfinite(ring).all() for ring in outline):
            raise InputError(f"{path}: region {number} encloses nothing. Delete it, or draw it again.")
    return outlines


def mask_with(table: pd.DataFrame, path: Path, drawn_on: Path | None) -> Masked:
    mask = read_mask(path)
    if isinstance(mask, MaskImage):
        grid, warnings = place_image(mask, path, table, drawn_on)
        regions = _look_up(mask.labels, *grid.pixels_of(table))
        n_regions = int(np.count_nonzero(pd.unique(mask.labels.ravel())))
    else:
        grid = named_grid(drawn_on, table) if drawn_on else camera_grid(table)
        check_outlines(mask, path, grid)
        regions, warnings = _first_region(mask, *grid.pixels_of(table))
        n_regions = len(mask)
        if _is_imagejs(path) and not drawn_on:  # napari's shapes come from adcg view, which works in camera pixels
            warnings.append(
                f"{path.name} holds no scale, and is taken as drawn on the movie. "
                "Name the movie, or the rendered TIFF that it was drawn on, with --drawn-on."
            )
    inside = regions > 0
    kept, what = table[inside].reset_index(drop=True), path.name
    if n_regions > 1:
        kept[REGION], what = regions[inside], f"the {n_regions:,} regions of {path.name}"
    return Masked(kept, f"{len(table) - len(kept):,} lie outside {what}, laid on {grid.name}", warnings)


def _is_imagejs(path: Path) -> bool:
    return read_head(path, 4).startswith((b"Iout", b"PK"))


def _look_up(labels: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    on_image = (x >= 0) & (x < labels.shape[1]) & (y >= 0) & (y < labels.shape[0])
    regions = np.zeros(len(x), np.int64)
    regions[on_image] = labels[y[on_image].astype(int), x[on_image].astype(int)]
    return regions


def _first_region(outlines: list[Outline], x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, list[str]]:
    regions, shared = np.zeros(len(x), np.int64), np.zeros(len(x), bool)
    for number, outline in enumerate(outlines, 1):
        rows = rows_inside(outline, x, y)
        taken = regions[rows] > 0
        shared[rows[taken]] = True
        regions[rows[~taken]] = number
    if not shared.any():
        return regions, []
    return regions, [f"{shared.sum():,} rows lie in several regions. Each has the number of the first."]
