"""adcg convert: write a table in another tool's format."""

from __future__ import annotations

from pathlib import Path

import click

from smlm_adcg import InputError
from smlm_adcg.analysis.names import history_path
from smlm_adcg.analysis.provenance import check_history_output, read_with_provenance, write_provenance
from smlm_adcg.io.output import together
from smlm_adcg.io.tables import FORMATS, write_table
from smlm_adcg.io.tables.columns import FRAME
from smlm_adcg.io.tables.formats import TOOL, check_table_files

from ..console import show, warn
from ..table_steps import PATH, files_of

EXAMPLES = """\b
Examples:
  adcg convert stack.locs.csv -o stack.locs.hdf5 --pixel-size 100
  adcg convert picasso_locs.hdf5 -o locs.csv
  adcg convert stack.locs.csv -o entry.csv --format challenge
  adcg convert fluorophores/frames -o truth.parquet
  adcg convert bare_x_y.txt -o locs.csv --unit um --first-frame 0
"""


@click.command("convert", epilog=EXAMPLES)
@click.argument("table", type=PATH)
@click.argument("target", metavar="[OUTPUT]", type=PATH, required=False)
@click.option("-o", "--output", type=PATH, help="The file to write, if not given as OUTPUT.")
@click.option("--format", type=click.Choice(FORMATS, case_sensitive=False), help="Instead of going by the suffix.")
@click.option("--pixel-size", type=float, metavar="NM", help="Camera pixel size, to go between pixels and nm.")
@click.option("--unit", metavar="nm|um|px", help="The unit of lengths whose heading names none.")
@click.option("--first-frame", type=click.IntRange(0, 1), default=1, help="0 if a text table counts frames from 0.")
@click.option("--encoding", metavar="NAME", help="The code page of a text table that is not Unicode or cp1252.")
@click.option("--drop-incomplete", is_flag=True, help="Leave out rows that lack a frame or a position.")
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
def command(
    table: Path,
    target: Path | None,
    output: Path | None,
    format: str | None,
    pixel_size: float | None,
    unit: str | None,
    first_frame: int,
    encoding: str | None,
    drop_incomplete: bool,
    overwrite: bool,
) -> None:
    """Write TABLE in another tool's format, keeping frames, origin, z and unknown columns.

    The output's suffix picks the format: .csv (ThunderSTORM), .challenge.csv, .hdf5 (Picasso, with its .yaml) or
    .parquet. TABLE is any of these, a folder with one CSV a frame, or the table of Zeiss Elyra, Nikon N-STORM,
    Vutara, ONI, rapidSTORM, SMAP, DECODE, storm-analysis, PYME or ShareLoc.
    """
    path = output or target
    if path is None or (output and target):
        raise click.UsageError("Name one output, as in: adcg convert locs.csv -o locs.hdf5")
    inputs = files_of(table)
    check_table_files(path, format, overwrite, inputs)
    check_history_output(path)
    rows, known = read_with_provenance(
        table, pixel_size_nm=pixel_size, unit=unit, encoding=encoding, drop_incomplete=drop_incomplete
    )
    if first_frame == 0 and TOOL in rows.attrs:
        warn([f"{table}: the first frame of {rows.attrs[TOOL]} is known, and is made 1. Leave out --first-frame."])
    elif first_frame == 0:
        if FRAME not in rows or table.suffix.lower() in (".hdf5", ".h5"):
            raise InputError(f"{table} has no frames that need renumbering. Leave out --first-frame.")
        rows[FRAME] += 1
    with together():
        warnings = write_table(rows, path, format=format, overwrite=overwrite, inputs=inputs)
        if rows.attrs.keys() - {"warnings", TOOL} or known.record or known.steps or history_path(path).exists():
            write_provenance(known, rows, path)
    warn((*rows.attrs.get("warnings", ()), *warnings))
    show(f"Wrote {len(rows):,} rows to {path}")
