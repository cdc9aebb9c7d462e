"""`adcg merge`: the shards of one movie as one table."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..console import Console, stopping_cleanly
from ..movie_options import PATH
from ..progress import Progress
from .localize import format_option

if TYPE_CHECKING:
    from smlm_adcg.pipeline.settings.config import Config
    from smlm_adcg.pipeline.storage.workspace import Workspace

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
def command(
    parts: tuple[Path, ...], output: Path, table_format: str | None, report: bool, overwrite: bool, quiet: bool
) -> None:
    """Join the tables from `adcg localize --shard`, in any order, into the table of one whole run.

    Each part needs its run record beside it. Missing, repeated, mismatched or damaged shards are refused.
    The steps in the shards' config are run on the merged table.
    """
    from smlm_adcg.pipeline.storage.shards import Merge

    from ..delivery import deliver, make_plan, with_steps
    from ..summary import count_rows, format_details, step_outputs

    console = Console(quiet=quiet)

    def write(workspace: Workspace) -> Config:
        with Progress("Merging", merge.n_rows, unit="rows", quiet=quiet) as progress:
            return merge.write(workspace, on_rows=progress.update, warn=console.warn, overwrite=overwrite)

    with stopping_cleanly(console, "Stopped. The parts are unchanged."):
        merge = Merge(parts, output.resolve() if output.is_symlink() else output, table_format=table_format)
        merge.config = with_steps(merge.config, report=report)
        plan = make_plan(merge, overwrite=overwrite, reuse=not overwrite)
        for warning in merge.config.run["warnings"]:
            console.warn(warning)
        record = deliver(merge, plan, write, console)
    head = f"{output}: {count_rows(record)}, {'already merged ' if plan.finished else ''}from {len(merge.parts)} shards"
    console.result("\n".join([head, *format_details(step_outputs(record))]))
