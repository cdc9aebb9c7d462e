"""What the commands that work on a table share: their options, and checking, reading and writing."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smlm_adcg import InputError
from smlm_adcg.analysis.provenance import Provenance, check_history_output, read_with_provenance
from smlm_adcg.io.output import check_output
from smlm_adcg.io.tables import table_files
from smlm_adcg.io.tables.formats import check_table_files, check_table_output

from .console import Console, warn

if TYPE_CHECKING:
    import pandas as pd

    from smlm_adcg.analysis.steps.changes import Change

PATH = click.Path(path_type=Path)


def table_options(output_help: str, *, required: bool = True, arguments: bool = True) -> Callable[[Any], Any]:
    """Without `arguments`, the command declares its own in place of the one TABLE."""
    decorators = [
        *([click.argument("source", metavar="TABLE", type=PATH)] if arguments else []),
        click.option("-o", "--output", type=PATH, required=required, help=output_help),
        click.option("--pixel-size", type=float, metavar="NM", help="Camera pixel size, for a table in pixels."),
        click.option("--overwrite", is_flag=True, help="Replace existing outputs."),
        click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors."),
    ]

    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def numbers_like(example: str) -> Callable[[click.Context, click.Parameter, str | None], tuple[float, ...] | None]:
    """A callback for an option that takes several numbers, as `example` shows them."""
    separators = re.compile(r"\.\.|[:,]")

    def parse(_context: click.Context, _parameter: click.Parameter, text: str | None) -> tuple[float, ...] | None:
        try:
            values = None if text is None else tuple(map(float, separators.split(text)))
        except ValueError:
            values = ()
        if values is not None and len(values) != len(separators.split(example)):
            raise click.BadParameter(f"write it as {example}, in nm.")
        return values

    return parse


def files_of(source: Path) -> list[Path]:
    return list(source.iterdir()) if source.is_dir() else table_files(source)


def check_files(paths: Iterable[Path], sources: Iterable[Path], overwrite: bool) -> None:
    inputs = [file for source in sources for file in files_of(source)]
    for path in paths:
        check_output(path, overwrite=overwrite, inputs=inputs)


def read(source: Path, pixel_size: float | None) -> tuple[pd.DataFrame, Provenance]:
    table, known = read_with_provenance(source, pixel_size_nm=pixel_size)
    warn(table.attrs.get("warnings", ()))
    return table, known


def change_table(
    step: Callable[[pd.DataFrame, Provenance, Any], Change],
    settings: object,
    *,
    source: Path,
    output: Path,
    pixel_size: float | None,
    overwrite: bool,
    quiet: bool,
    other_inputs: Iterable[Path] = (),
) -> None:
    """Make sure that the result can be written, take the step, and write the table with its history."""
    from smlm_adcg.analysis.steps.saving import save_table  # here, so that --help is quick

    check_table_files(output, None, overwrite, [*files_of(source), *other_inputs])
    check_history_output(output)
    table, known = read(source, pixel_size)
    pixel_size_nm = table.attrs.get("pixel_size_nm")
    check_table_output(output, overwrite=overwrite, pixel_size_nm=pixel_size_nm, in_nm="x [nm]" in table)
    with about(source):
        change = step(table, known, settings)
    del table
    Console(quiet=quiet).result(change.line)
    warn(change.warnings)
    paths, warnings = save_table(change.table, change.known, change.trace, output, overwrite=overwrite)
    warn(warnings)
    wrote(*paths, quiet=quiet)


def wrote(*paths: Path, quiet: bool) -> None:
    Console(quiet=quiet).result(f"Wrote {', '.join(map(str, paths))}")


@contextmanager
def about(source: Path | str) -> Iterator[None]:
    """The library sees only rows. Add the name of their file to what it objects to."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
