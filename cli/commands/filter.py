"""adcg filter: keep the rows within given ranges or a mask, or remove beads."""

from __future__ import annotations

from typing import Any

import click

from ..table_steps import PATH, table_options

EXAMPLES = """\b
Examples:
  adcg filter stack.locs.csv -o good.csv photons=500.. uncertainty=..25
  adcg filter stack.locs.csv -o slice.csv z=-100..100 frame=1001..
  adcg filter stack.locs.csv -o narrow.csv "sigma [nm] < 180"
  adcg filter nikon.txt -o red.csv channel=405/647
  adcg filter corrected.csv -o molecules.csv --no-beads
  adcg filter stack.locs.csv -o cell.csv --mask cell.roi --drawn-on stack.tif
  adcg filter stack.locs.csv -o cells.csv --mask RoiSet.zip --drawn-on picture.tif
"""


@click.command("filter", epilog=EXAMPLES)
@table_options("The rows that are kept; its suffix picks the format.")
@click.argument("conditions", metavar="[COLUMN=LOW..HIGH]...", nargs=-1)
@click.option("--no-beads", is_flag=True, help="Remove the beads. Correct drift first if it needs them.")
@click.option("--mask", type=PATH, help="Keep what is inside: an image, ImageJ's .roi or .zip, or napari's shapes.")
@click.option("--drawn-on", type=PATH, metavar="IMAGE", help="The movie or rendered TIFF that the mask was drawn on.")
def command(**flags: Any) -> None:
    """Keep the rows of TABLE that lie within every range, and inside the mask.

    A range includes its ends, and either may be left out. A column may be named without its unit; the numbers are in
    that unit. Comparisons with <, <=, > and >= work too, in quotes. A column of text takes one value. A mask of
    several regions adds the column region.
    """
    from ..actions.changes import filter_table  # here, so that --help is quick

    filter_table(**flags)
