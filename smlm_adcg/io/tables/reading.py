"""Reading a table in any format. The content says which, not the suffix."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ..names import files_in
from ..output import PathLike
from ..text.encoding import read_head, read_text
from ..units import NM_PER_UNIT, check_pixel_size, unit_of
from .columns import FRAME, Z, parse_name
from .formats import SUFFIXES, known_attrs

if TYPE_CHECKING:
    import pandas as pd

_MAX_FRAME_FILE_BYTES = 64 << 20


def read_table(
    path: PathLike,
    *,
    pixel_size_nm: float | None = None,
    unit: str | None = None,
    encoding: str | None = None,
    drop_incomplete: bool = False,
) -> pd.DataFrame:
    """A ThunderSTORM or challenge CSV, a folder of those with one a frame, a Picasso HDF5 file or a Parquet file.

    The result has ThunderSTORM's names: "frame" from 1, "x [nm]" from the outer corner of the first pixel, and so on.
    Lengths stay in "[px]" only where no pixel size is known. Unknown columns are kept. x, y and frame are finite:
    other rows are refused, or left out with `drop_incomplete`. `unit` is that of lengths whose heading names none.
    `attrs` may hold pixel_size_nm, width_px, height_px, n_frames and warnings.
    """
    from .standard import checked, standardize, warn

    if pixel_size_nm is not None:
        check_pixel_size(pixel_size_nm)
    if unit is not None and unit_of(unit) not in (*NM_PER_UNIT, "px"):
        raise InputError(f"{unit!r} is not a unit of length. Use nm, um or px.")
    table = _read_any(Path(path), pixel_size_nm, encoding)
    flat = any(parse_name(str(name)) == ("z", "nm") and "nano" in name.lower() for name in table.columns)
    standardize(table, path, pixel_size_nm or table.attrs.get("pixel_size_nm"), unit and unit_of(unit))
    if flat and not table[Z].ne(0).any():
        del table[Z]  # the challenge's format always has znano
    table.attrs = _from_run_record(Path(path)) | table.attrs
    own_nm = table.attrs.get("pixel_size_nm")
    if pixel_size_nm and own_nm and abs(own_nm / pixel_size_nm - 1) > 0.01:
        warn(table, f"{path} was made with pixels of {own_nm:g} nm. Using the given {pixel_size_nm:g} nm.")
    table.attrs |= known_attrs({"pixel_size_nm": pixel_size_nm})
    return checked(table, path, drop_incomplete)


def _read_any(path: Path, pixel_size_nm: float | None, encoding: str | None) -> pd.DataFrame:
    import pandas as pd

    from . import parquet, picasso

    if path.is_dir():
        return _read_folder(path, encoding)
    head = read_head(path, 4)
    if head == picasso.MAGIC:
        return picasso.read_picasso(path, pixel_size_nm)
    if head == parquet.MAGIC:
        return parquet.read_parquet(path)
    if path.suffix.lower() in SUFFIXES["picasso"] + SUFFIXES["parquet"]:
        raise InputError(f"{path} does not begin as a {path.suffix} file does. Copy it again, or mend its suffix.")
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{path} is a YAML file, not a table. Name the table, such as the .csv or .hdf5 beside it.")
    table = _read_text(path, encoding)
    if picasso.is_picasso_export(table.columns):
        fields = {name: table[name].to_numpy() for name in table}
        attrs, table = table.attrs, pd.DataFrame(picasso.from_fields(fields, pixel_size_nm, []), copy=False)
        table.attrs = attrs
    return table


def _read_text(path: PathLike, encoding: str | None, content: bytes | None = None) -> pd.DataFrame:
    from ..text.reading import read_delimited
    from .standard import holds_numbers

    return read_delimited(path, must_be_number=holds_numbers, encoding=encoding, content=content)


def _read_folder(folder: Path, encoding: str | None) -> pd.DataFrame:
    """The CSV files whose names differ only in a number, which is the frame if they have no such column."""
    from .standard import warn

    files = files_in(folder, (".csv",))
    patterns = {file: re.sub(r"[0-9]+(?=[^0-9]*$)", "\0", Path(file).stem.casefold()) for file in files}
    numbered = Counter(pattern for pattern in patterns.values() if "\0" in pattern).most_common(2)
    if not numbered or (len(numbered) > 1 and numbered[1][1] > 1) or (numbered[0][1] == 1 < len(files)):
        raise InputError(f"{folder} is not a folder with one CSV a frame (00001.csv, 00002.csv …). Name a table.")
    frames = [file for file in files if patterns[file] == numbered[0][0]]
    table = _read_together(frames, folder) if encoding is None else None
    if table is None:
        table = _read_apart(frames, folder, encoding)
    if (n_frames := _count_frames(table)) > len(frames):  # such as the tables of several movies
        raise InputError(
            f"{folder} is not a folder with one CSV a frame: {len(frames):,} files like {Path(frames[0]).name} hold "
            f"{n_frames:,} frames. Name one table. To join shards, use adcg merge."
        )
    if others := [Path(file).name for file in files if patterns[file] != numbered[0][0]]:
        warn(table, f"{folder}: not named like the frames' files, and left out: {', '.join(others[:5])}.")
    return table


def _has_frames(table: pd.DataFrame) -> bool:
    return any(parse_name(str(name)) == (FRAME, None) for name in table.columns)


def _count_frames(table: pd.DataFrame) -> int:
    return max((table[name].nunique() for name in table.columns if parse_name(str(name)) == (FRAME, None)), default=0)


def _read_together(files: list[str], folder: Path) -> pd.DataFrame | None:
    """Thousands of files with one header are parsed as one text. None where that will not do."""
    with suppress(InputError):
        parts = [read_text(Path(file), _MAX_FRAME_FILE_BYTES).partition("\n") for file in files]
        headers = {header for header, _, _ in parts if header.strip()}
        if len(headers) == 1 and "frame" in (header := headers.pop()).lower():
            table = _read_text(folder, None, "\n".join([header, *(rows for _, _, rows in parts)]).encode())
            return table if _has_frames(table) else None
    return None


def _read_apart(files: list[str], folder: Path, encoding: str | None) -> pd.DataFrame:
    import pandas as pd

    numbers = [int(re.findall("[0-9]+", Path(file).stem)[-1]) for file in files]
    tables: list[pd.DataFrame] = []
    for file, number in zip(files, numbers, strict=True):
        if read_head(Path(file), 64).strip():
            table = _read_text(file, encoding)
            if not _has_frames(table):
                table.insert(0, FRAME, number + (min(numbers) == 0))
            if tables and list(table.columns) != list(tables[0].columns):
                raise InputError(f"{file} has other columns than the files before it. Give all one header.")
            tables.append(table)
    if not tables:
        raise InputError(f"{folder} holds only empty files. Name a table.")
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _from_run_record(path: Path) -> dict[str, Any]:
    """A CSV cannot hold the pixel size and the movie's size, but the run record beside it does."""
    from ..yaml_files import read_yaml

    with suppress(ValueError, KeyError, TypeError):
        record = read_yaml(path.with_suffix(".run.yaml") if path.suffix.lower() == ".csv" else f"{path}.run.yaml")
        return known_attrs({**record["run"]["movie"], "pixel_size_nm": record.get("pixel_size_nm")})
    return {}
