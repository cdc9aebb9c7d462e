"""Reading a table in any format. The content says which, not the suffix."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError
from ..output import PathLike
from ..units import NM_PER_UNIT, check_pixel_size, unit_of

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    path: PathLike,
    *,
    pixel_size_nm: float | None = None,
    unit: str | None = None,
    encoding: str | None = None,
    drop_incomplete: bool = False,
) -> pd.DataFrame:
    """A ThunderSTORM or challenge CSV, a folder of those with one a frame, a Picasso HDF5 file or a Parquet file;
    or the table of Zeiss Elyra, Nikon N-STORM, Vutara, ONI, rapidSTORM, SMAP, DECODE, storm-analysis, PYME or ShareLoc.

    The result has ThunderSTORM's names: "frame" from 1, "x [nm]" from the outer corner of the first pixel, and so on.
    Lengths stay in "[px]" only where no pixel size is known. Unknown columns are kept. x, y and frame are finite:
    other rows are refused, or left out with `drop_incomplete`. `unit` is that of lengths whose heading names none.
    `attrs` may hold pixel_size_nm, width_px, height_px, n_frames, warnings, and the tool that wrote the table.
    """
    from .readers.any_format import read_any  # on demand: it loads pandas, which a fit to CSV does without

    if pixel_size_nm is not None:
        check_pixel_size(pixel_size_nm)
    if unit is not None and unit_of(unit) not in (*NM_PER_UNIT, "px"):
        raise InputError(f"{unit!r} is not a unit of length. Use nm, um or px.")
    return read_any(Path(path), pixel_size_nm, unit and unit_of(unit), encoding, drop_incomplete)
