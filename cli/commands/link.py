"""adcg link: join an emitter's consecutive frames."""

from __future__ import annotations

from pathlib import Path

import click

from smlm_adcg.analysis.settings import LinkSettings

from ..table_steps import about, read_to_change, table_options, write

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
def command(
    source: Path,
    output: Path,
    pixel_size: float | None,
    overwrite: bool,
    radius: float | None,
    radius_z: float | None,
    max_gap: int,
) -> None:
    """Join the rows of TABLE that show one emitter in consecutive frames.

    Positions are averaged by their precision, photons are added up, and the column `detections` counts the rows.
    """
    from smlm_adcg.analysis.linking import link_with

    settings = LinkSettings(radius, radius_z, max_gap)
    table = read_to_change(source, output, pixel_size, overwrite)
    with about(source):
        linked, how = link_with(table, settings)
    click.echo(f"Linked {len(table):,} rows into {len(linked):,} ({how})")
    write(linked, output, overwrite)
