"""Writing a table in any format. Only `write_table` needs pandas."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ..output import PathLike
from ..units import check_pixel_size
from .columns import QUANTITIES, X, Y, column_name
from .csv_files import write_challenge, write_thunderstorm
from .formats import Batch, check_table_output, known_attrs

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 250_000
_PX_TO_NM = {column_name(name, "px"): column_name(name) for name, kind in QUANTITIES.items() if kind.unit == "nm"}


def write_table(
    table: pd.DataFrame,
    path: PathLike,
    *,
    format: str | None = None,
    overwrite: bool = False,
    inputs: Iterable[PathLike] = (),
    pixel_size_nm: float | None = None,
) -> tuple[str, ...]:
    """Write a table whole or not at all, in the format that the suffix names. Returns warnings for the user.

    Picasso's format needs the pixel size, from the argument or from `table.attrs`. None of `inputs` is overwritten.
    """
    if len(set(map(str, table.columns))) < table.shape[1]:
        raise InputError(f"{path}: two of the table's columns have one name. Rename one.")
    attrs = dict(table.attrs)
    if pixel_size_nm is not None:
        attrs["pixel_size_nm"] = check_pixel_size(pixel_size_nm)
    parts = (table.iloc[start : start + _ROWS_AT_ONCE] for start in range(0, len(table) or 1, _ROWS_AT_ONCE))
    batches = ({str(name): _values(column) for name, column in part.items()} for part in parts)
    return write_batches(batches, path, attrs=attrs, format=format, overwrite=overwrite, inputs=inputs)


def _values(column: pd.Series) -> np.ndarray:
    column = column.infer_objects() if column.dtype == object else column
    if column.dtype.kind in "iuf" or (isinstance(column.dtype, np.dtype) and column.dtype != object):
        return column.to_numpy()
    return column.astype(object).to_numpy(object, na_value=None)


def write_batches(
    batches: Iterable[Batch],
    path: PathLike,
    *,
    attrs: Mapping[str, Any] | None = None,
    format: str | None = None,
    overwrite: bool = False,
    inputs: Iterable[PathLike] = (),
) -> tuple[str, ...]:
    """As `write_table`, in bounded memory. There is at least one batch, and all have the same columns."""
    known = known_attrs(attrs or {})
    pixel_size_nm = known.get("pixel_size_nm")
    arrays = _alike(batches)
    first = next(arrays, None)
    if not first:
        raise InputError(f"{path}: the table has no columns, so there is nothing to write.")
    chosen = check_table_output(
        path, format=format, overwrite=overwrite, inputs=inputs, pixel_size_nm=pixel_size_nm, in_nm=X in first
    )
    stream: Iterable[Batch] = chain([first], arrays)
    if chosen == "thunderstorm":
        return tuple(write_thunderstorm(stream, Path(path)))
    if chosen == "parquet":  # this and Picasso's are imported on demand, since a CSV needs neither pyarrow nor h5py
        from .parquet import write_parquet

        return tuple(write_parquet(stream, Path(path), known))
    if not {X, Y} <= _in_nm(first, pixel_size_nm).keys():
        raise InputError(f"{path}: the table has no {X!r} and {Y!r}. Name its positions so, or write .csv.")
    stream = (_in_nm(batch, pixel_size_nm) for batch in stream)
    if chosen == "challenge":
        return tuple(write_challenge(stream, Path(path)))
    from .picasso import write_picasso

    return tuple(write_picasso(stream, Path(path), known))


def _alike(batches: Iterable[Batch]) -> Iterator[Batch]:
    names = None
    for batch in batches:
        names = list(batch) if names is None else names
        if list(batch) != names:
            raise ValueError(f"A batch has the columns {list(batch)}, but the first had {names}")
        yield {name: np.asarray(values) for name, values in batch.items()}


def _in_nm(batch: Batch, pixel_size_nm: float | None) -> Batch:
    scaled = {name: nm for name, nm in _PX_TO_NM.items() if pixel_size_nm and nm not in batch}
    return {scaled.get(name, name): v * pixel_size_nm if name in scaled else v for name, v in batch.items()}
