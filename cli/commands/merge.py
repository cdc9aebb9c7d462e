"""`adcg merge`: the shards of one movie as one table."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ..console import Console, stopping_cleanly
from ..movie_options import PATH
from .localize import format_option

EXAMPLES = """\b
Examples:
  adcg localize stack.tif --shard 1/2 -o part1.csv
  adcg localize stack.tif --shard 2/2 -o part2.csv
  adcg merge part*.csv -o stack.locs.csv
"""


@click.command(epilog=EXAMPLES)
@click.argument("parts", metavar="PART...", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", type=PATH, metavar="TABLE", required=True, help="The merged table.")
@format_option
@click.option("--report", is_flag=True, help="Also write a one-page quality report.")
@click.option("--overwrite", is_flag=True, help="Replace existing outputs.")
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def command(parts: tuple[Path, ...], output: Path, quiet: bool, **flags: Any) -> None:
    """Join the tables from `adcg localize --shard`, in any order, into the table of one whole run.

    Each part needs its run record beside it. Missing, repeated, mismatched or damaged shards are refused.
    The steps in the shards' config are run on the merged table.
    """
    console = Console(quiet=quiet)
    with stopping_cleanly(console, "Stopped. The parts are unchanged."):
        from ..actions.merge import merge_shards  # here, so that --help loads no numpy

        merge_shards(parts, output, console, **flags)
