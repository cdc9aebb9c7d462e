"""A text table, and which tool wrote it."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ...output import PathLike
from ...text.encoding import detect_encoding, read_head
from ...text.reading import read_delimited
from ...text.totals import without_totals
from ..formats import TOOL
from ..picasso_fields import from_fields, is_picasso_export
from . import decode, vendors
from .conventions import columns_of, folded
from .standard import holds_numbers

_HEAD_BYTES = 1 << 16


def read_text_table(path: Path, pixel_size_nm: float | None, encoding: str | None) -> pd.DataFrame:
    """With our names and conventions if the tool is known, and otherwise as it is."""
    head = read_head(path, _HEAD_BYTES)
    rows, footer = vendors.split_elyra_footer(path, head)
    codec = "latin-1" if rows or encoding else detect_encoding(head, path)  # the tools' marks are ASCII
    start = head.decode(codec, "replace").replace("\r", "\n")
    if (names := vendors.rapidstorm_header(start, path)) is not None:
        has_rows = re.search(r"\n\s*[^#\s]", start)
        table = read_delimited(path, must_be_number=lambda _: True) if has_rows else pd.DataFrame()
        return vendors.from_rapidstorm(table, names, pixel_size_nm, path)
    table = read_columns(path, encoding, rows)
    if (notes := decode.csv_notes(start)) is not None:
        return decode.from_decode(columns_of(table), notes, pixel_size_nm, path)
    if vendors.is_elyra(table):
        return vendors.from_elyra(table, footer)
    if vendors.is_nikon(table):
        return vendors.from_nikon(table, path)
    if vendors.is_vutara(table):
        return vendors.from_vutara(table, path)
    if vendors.is_nanoimager(table):
        return vendors.from_nanoimager(table)
    if is_picasso_export(table.columns):
        attrs, table = table.attrs, pd.DataFrame(from_fields(columns_of(table), pixel_size_nm, []), copy=False)
        table.attrs = {**attrs, TOOL: "Picasso"}
    return table


def read_columns(path: PathLike, encoding: str | None, content: bytes | None = None) -> pd.DataFrame:
    table = read_delimited(
        path, text_columns=vendors.NAMES, must_be_number=_holds_numbers, encoding=encoding, content=content
    )
    return without_totals(table, list(table.columns[:1]), path)


def _holds_numbers(name: Any) -> bool:
    return holds_numbers(name) or folded(name) in vendors.NUMERIC
