"""adcg filter: keep the rows within given ranges."""

from __future__ import annotations

from pathlib import Path

import click

from ..console import warn
from ..table_steps import about, read_to_change, table_options, write

EXAMPLES = """\b
Examples:
  adcg filter stack.locs.csv -o good.csv photons=500.. uncertainty=..25
  adcg filter stack.locs.csv -o slice.csv z=-100..100 frame=1001..
  adcg filter stack.locs.csv -o narrow.csv "sigma [nm] < 180"
"""


@click.command("filter", epilog=EXAMPLES)
@table_options("The rows that are kept; its suffix picks the format.")
@click.argument("conditions", metavar="COLUMN=LOW..HIGH...", nargs=-1, required=True)
def command(source: Path, output: Path, pixel_size: float | None, overwrite: bool, conditions: tuple[str, ...]) -> None:
    """Keep the rows of TABLE that lie within every range.

    A range includes its ends, and either may be left out. A column may be named without its unit; the numbers are in
    that unit. Comparisons with <, <=, > and >= work too, in quotes.
    """
    from smlm_adcg.analysis.filtering import filter_with
    from smlm_adcg.analysis.ranges import parse_condition

    ranges = [parse_condition(text) for text in conditions]
    table = read_to_change(source, output, pixel_size, overwrite)
    with about(source):
        kept, lines = filter_with(table, ranges)
    click.echo("\n  ".join([f"Kept {len(kept):,} of {len(table):,} rows", *lines]))
    if len(table) and not len(kept):
        warn(["No row is left. Check the ranges and their units."])
    write(kept, output, overwrite)
