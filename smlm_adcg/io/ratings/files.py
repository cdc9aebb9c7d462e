"""Ratings from (row, column, value) tables, MovieLens, the Netflix Prize and Matrix Market."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import mmread

from ...errors import InputError
from ..names import files_in
from ..output import PathLike
from ..text.column_choice import find_column, fold_name
from ..text.encoding import detect_encoding, read_head, read_text
from ..text.reading import read_delimited
from ..text.totals import without_totals
from .matrix import Ratings
from .netflix import is_netflix, read_netflix

_USUAL_NAMES = (
    {"row", "rowid", "user", "userid", "customer", "customerid"},
    {"column", "columnid", "col", "item", "itemid", "movie", "movieid", "product", "productid"},
    {"value", "rating", "score"},
)
_MOVIELENS_FILES = ("ratings.csv", "ratings.dat", "u.data")
_NETFLIX_FILE = re.compile(r"(mv_|combined_data_)[0-9]+\.txt", re.IGNORECASE)


def read_ratings(path: PathLike, *, columns: Sequence[str] | None = None, with_values: bool = True) -> Ratings:
    """A file, or the folder of a MovieLens or Netflix download. The format is told from the content.

    `columns` names a table's row, column and value columns. Without `with_values`, only the pairs are read.
    """
    files = rating_files(path)
    head = read_head(files[0], 4096)
    text = head.decode(detect_encoding(head, files[0]), errors="replace").lstrip("\ufeff")
    warnings: list[str] = []
    entries: Sequence[Any]
    if is_netflix(text):
        entries = read_netflix(files)
    elif text.lstrip().lower().startswith("%%matrixmarket"):
        entries = _read_matrix_market(files[0], text)
    else:
        entries = _read_table(files[0], columns, 3 if with_values else 2, warnings)
    try:
        ratings = Ratings.from_entries(*entries[: 3 if with_values else 2])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(ratings, warnings=tuple(warnings))


def read_split(
    train: PathLike, test: PathLike | None = None, *, columns: Sequence[str] | None = None
) -> tuple[Ratings, Ratings | None]:
    """Training and test entries. A test file without values, like Netflix's probe, names entries of the training
    file: they are taken out of it.
    """
    tested = None if test is None else read_ratings(test, columns=columns)
    training = read_ratings(train, columns=columns)
    if training.values is None:
        raise InputError(f"{train} lists places but no values. Train on the ratings, and give this file as --test.")
    notes = list(training.warnings)
    if repeats := training.count_repeats():
        notes.append(f"{train}: {repeats:,} entries repeat a (row, column). Each counts as a measurement of its own.")
    if tested is not None:
        shared = training.also_in(tested)
        if tested.values is None:
            missing = len(tested) - tested.also_in(training.select(shared)).sum()
            if missing or shared.all():
                cause = f"{missing:,} of its entries are not in {train}" if missing else f"it names all of {train}"
                raise InputError(f"{test} has no values, and {cause}. Give the whole training set that it is part of.")
            tested, training = training.select(shared), training.select(~shared)
            notes.append(f"{len(tested):,} entries named by {test} were taken out of the training set.")
        elif shared.any():
            notes.append(f"{shared.sum():,} training entries are in {test} too, so the test RMSE will be too good.")
    return replace(training, warnings=tuple(notes)), tested


def rating_files(path: PathLike) -> list[Path]:
    """The files that `read_ratings` opens for `path`."""
    path = Path(path)
    if not path.is_dir():
        return [path]
    for folder in filter(Path.is_dir, (path, path / "training_set")):
        if netflix := [file for file in map(Path, files_in(folder, (".txt",))) if _NETFLIX_FILE.fullmatch(file.name)]:
            return netflix
    for name in _MOVIELENS_FILES:
        if (path / name).is_file():
            return [path / name]
    raise InputError(f"{path} holds no MovieLens or Netflix ratings. Give the table's own file.")


def _read_matrix_market(path: Path, head: str) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Ids are the file's own indices, from 1. In a dense array, NaN marks an entry that is missing."""
    kind = head.lstrip().splitlines()[0].lower().split()
    if "complex" in kind:
        raise InputError(f"{path} holds complex numbers. Give a real matrix.")
    plain = read_head(path, 2) == b"%%"
    try:
        matrix = mmread(path if plain else io.StringIO(read_text(path, 1 << 30).lstrip()))
    except (ValueError, OverflowError, IndexError) as error:
        line = re.match(r"Line ([0-9]+)", str(error))
        place = f"at line {line[1]}" if line else "in its header, or in the number of its entries"
        raise InputError(f"{path} is not valid Matrix Market {place}. Correct it, or export it again.") from error
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(~np.isnan(matrix))
        return rows + 1, columns + 1, matrix[rows, columns]
    return matrix.row + 1, matrix.col + 1, None if "pattern" in kind else matrix.data


def _read_table(path: Path, columns: Sequence[str] | None, needed: int, warnings: list[str]) -> list[np.ndarray]:
    if columns is not None and not needed <= len(columns) <= 3:
        raise InputError(f"columns names {len(columns)} columns. Name the row, the column and the value.")
    table = read_delimited(path, text_columns=(0, 1))
    labels = _choose_columns(table, path, columns, needed, warnings)
    if [table[label].dtype.kind in "if" for label in labels] != [False, False, True][:needed]:
        table = read_delimited(path, text_columns=labels[:2], must_be_number=lambda label: label in labels[2:])
    table = without_totals(table, labels[:2], path)
    warnings.extend(table.attrs.get("warnings", ()))
    if needed == 3:
        if table[labels[2]].dtype.kind not in "if":
            raise InputError(f"{path}: the column of values holds text. Name the right ones with --columns.")
        if empty := table[labels[2]].isna().sum():
            warnings.append(f"{path}: {empty:,} rows have no value, and are left out.")
            table = table.dropna(subset=labels[2])
    return [table[label].to_numpy() for label in labels]


def _choose_columns(
    table: pd.DataFrame, path: Path, columns: Sequence[str] | None, needed: int, warnings: list[str]
) -> list[Any]:
    """Those asked for; else those with a usual name; and for the rest, the first that remain."""
    if columns is not None:
        labels = [find_column(table, name, path) for name in columns[:needed]]
        if len(set(labels)) < needed:
            raise InputError("columns names one column twice. Name the row, the column and the value.")
        return labels
    named = [next((label for label in table if fold_name(label) in names), None) for names in _USUAL_NAMES]
    others = [label for label in table if label not in named and label != "column 1"]  # a nameless index is no id
    unnamed = named[:needed].count(None)
    if len(others) < unnamed:
        form = "(row, column, value)" if needed == 3 else "(row, column)"
        raise InputError(f"{path} has {table.shape[1]} columns. Give a table with one {form} a line.")
    remaining = iter(others)
    labels = [next(remaining) if label is None else label for label in named[:needed]]
    if unnamed and table.shape[1] > 3:
        shown = ", ".join(str(label + 1) if isinstance(label, int) else label for label in labels)
        warnings.append(f"{path}: of {table.shape[1]} columns, {shown} are used. --columns names others.")
    return labels
