"""adcg link: join an emitter's consecutive frames."""

from __future__ import annotations

from typing import Any

import click

from smlm_adcg.analysis.settings import LinkSettings

from ..table_steps import table_options

EXAMPLES = """\b
Examples:
  adcg link stack.locs.csv -o linked.csv
  adcg link stack.locs.csv -o linked.csv --radius 40 --max-gap 3
"""


@click.command("link", epilog=EXAMPLES)
@table_options("The linked table; its suffix picks the format.")
@click.option("--radius", type=float, metavar="NM", help="Largest lateral distance [5 × the median uncertainty].")
@click.option("--radius-z", type=float, metavar="NM", help="Largest distance in z [5 × the median uncertainty in z].")
@click.option(
    "--max-gap", "--gap", default=LinkSettings.max_gap, show_default=True, help="Dark frames allowed in between."
)
def command(**flags: Any) -> None:
    """Join the rows of TABLE that show one emitter in consecutive frames.

    Positions are averaged by their precision, photons are added up, and the column `detections` counts the rows.
    `duration` counts the frames from the first to the last.
    Rows that differ in a column `channel` stay apart.
    """
    from ..actions.changes import link_table  # here, so that --help is quick

    link_table(**flags)
