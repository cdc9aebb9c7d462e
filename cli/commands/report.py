"""adcg report: write a one-page quality report."""

from __future__ import annotations

from typing import Any

import click

from ..table_steps import PATH, table_options

EXAMPLES = """\b
Examples:
  adcg report stack.locs.csv
  adcg report corrected.csv -o quality.html
  adcg report picasso_locs.hdf5
  adcg report green.csv magenta.csv -o both.html
"""


@click.command("report", epilog=EXAMPLES)
@click.argument("sources", metavar="TABLE...", nargs=-1, required=True, type=PATH)
@table_options("The page [TABLE.report.html].", required=False, arguments=False)
@click.option("--record", type=PATH, help="The run record whose settings to show [the one that came with TABLE].")
def command(**flags: Any) -> None:
    """Write one self-contained HTML page on how far TABLE can be trusted. Several tables are the colours of one sample.

    It shows the picture, counts over time, photons, widths, uncertainty, drift, NeNA precision, FRC resolution,
    beads, the steps taken, the run's settings, and warnings in plain words.
    """
    from ..actions.report import report  # here, so that --help is quick

    report(**flags)
