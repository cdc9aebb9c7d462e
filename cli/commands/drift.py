"""adcg drift: correct drift, measured on the sample's structure or on beads."""

from __future__ import annotations

from typing import Any

import click

from ..table_steps import PATH, table_options

EXAMPLES = """\b
Examples:
  adcg drift stack.locs.csv -o corrected.csv
  adcg drift picasso_locs.hdf5 -o corrected.hdf5
  adcg drift bumped.locs.csv -o corrected.csv --search 5000
  adcg drift stack.locs.csv -o corrected.csv --beads
  adcg drift scanned.locs.csv -o corrected.csv --stage stage.csv
  adcg drift green.csv -o green.still.csv --trace red.still.drift.csv
"""


@click.command("drift", epilog=EXAMPLES)
@table_options("The corrected table; its suffix picks the format.")
@click.option("--search", type=float, metavar="NM", help="How far one part of the movie may lie from the next [2000].")
@click.option(
    "--beads/--no-beads",
    default=None,
    help="Follow only beads, or leave them out [use them where they do better than the structure].",
)
@click.option("--stage", type=PATH, help='Add to z the stage\'s, from a table with "frame" and "z [nm]" for each step.')
@click.option("--trace", type=PATH, help="Take out this .drift.csv, of another channel of the same movie.")
def command(**flags: Any) -> None:
    """Measure the drift in x, y and z from TABLE itself, and take it out.

    Rows keep their order. For OUT.csv, the trace is saved as OUT.drift.csv and plotted in OUT.drift.png. A table with
    neither beads nor a structure that recurs is refused. Drift that the table does not confirm is not taken out.
    """
    from ..actions.changes import drift_table  # here, so that --help is quick

    drift_table(**flags)
