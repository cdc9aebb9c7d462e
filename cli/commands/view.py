"""adcg view: a table on its movie, in napari."""

from __future__ import annotations

from typing import Any

import click

from ..table_steps import PATH

EXAMPLES = """\b
Examples:
  adcg view stack.locs.csv
  adcg view green.csv magenta.csv
  adcg view picasso.hdf5 --movie stack.tif
"""


@click.command("view", epilog=EXAMPLES)
@click.argument("sources", metavar="TABLE...", nargs=-1, required=True, type=PATH)
@click.option("--movie", type=PATH, help="The movie to show [the one that the run record names].")
@click.option("--pixel-size", type=float, metavar="NM", help="Camera pixel size, if the table does not say.")
def command(**flags: Any) -> None:
    """Open TABLE in napari: its movie, a cross on each spot of the current frame, and the super-resolved picture.

    Shapes that you draw and save there are a --mask for adcg filter. Needs the extra: pip install 'smlm-adcg[view]'.
    """
    from ..actions.view import view  # here, so that --help is quick

    view(**flags)
