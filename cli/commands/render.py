"""adcg render: draw one table as a picture, or several as its channels."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import click

from smlm_adcg.analysis.settings import RENDER_METHODS, SCALE_BAR_PLACES, VIEWS, RenderSettings

from ..table_steps import PATH, numbers_like, table_options

EXAMPLES = """\b
Examples:
  adcg render stack.locs.csv -o picture.png
  adcg render stack.locs.csv -o counts.tif --method histogram --pixel 10
  adcg render stack.locs.csv -o detail.png --region 2000,3000,1500,1500 --pixel 2
  adcg render stack.locs.csv -o planes.tif --z-range -400..400 --z-step 50
  adcg render stack.locs.csv -o side.png --view xz --region 2000,3000,4000,200
  adcg render left.csv registered.csv -o overlay.png --colours cyan,red
"""


def _contrast(
    _context: click.Context, _parameter: click.Parameter, texts: tuple[str, ...]
) -> tuple[float | None, ...] | None:
    ranges = [text.split("..") for text in texts]
    with suppress(ValueError):
        if all(len(ends) == 2 for ends in ranges) and not any("..." in text for text in texts):
            return tuple(float(end) if end.strip() else None for ends in ranges for end in ends) or None
    raise click.BadParameter("write it as 0..2.5, in localizations per pixel. Either end may be left out.")


def _names(_context: click.Context, _parameter: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(name.strip() for name in text.split(","))


@click.command("render", epilog=EXAMPLES)
@click.argument("sources", metavar="TABLE...", nargs=-1, required=True, type=PATH)
@table_options("The picture, .png or .tif [TABLE.render.png].", required=False, arguments=False)
@click.option("--pixel", "pixel_nm", type=float, metavar="NM", help="The picture's pixel [to fit about 2000 pixels].")
@click.option("--method", type=click.Choice(RENDER_METHODS), default=RenderSettings.method, show_default=True)
@click.option("--sigma", "sigma_nm", type=float, metavar="NM", help="One width for all [each row's uncertainty].")
@click.option(
    "--region", "region_nm", metavar="X,Y,W,H", callback=numbers_like("0,0,5000,5000"), help="The part to draw, in nm."
)
@click.option(
    "--z-range", "z_range_nm", metavar="A..B", callback=numbers_like("-400..400"), help="The depths to draw, in nm."
)
@click.option("--z-step", "z_step_nm", type=float, metavar="NM", help="Write a TIFF stack with planes this thick.")
@click.option("--tight", is_flag=True, help="Draw the box around the rows, not the camera's whole field.")
@click.option(
    "--view", type=click.Choice(VIEWS), default=VIEWS[0], show_default=True, help="xz and yz look from the side."
)
@click.option(
    "--contrast",
    metavar="A..B",
    multiple=True,
    callback=_contrast,
    help="Localizations per pixel for black and for full brightness; once, or once for each table.",
)
@click.option("--gamma", type=float, default=RenderSettings.gamma, show_default=True, help="1 is linear.")
@click.option("--colour-map", "--colormap", "colour_map", metavar="NAME", help="One of matplotlib's, such as gray.")
@click.option(
    "--colours", "--colors", "colours", metavar="A,B", callback=_names, help="For each table [green,magenta]."
)
@click.option("--scale-bar", type=click.Choice(SCALE_BAR_PLACES), default=SCALE_BAR_PLACES[0], show_default=True)
@click.option("--scale-bar-length", "scale_bar_nm", type=float, metavar="NM", help="[about a tenth of the width]")
def command(**flags: Any) -> None:
    """Draw TABLE as a picture, or several tables as its coloured channels.

    A PNG has a scale bar, and shows z as colour or a legend of the tables. A TIFF holds localizations per pixel as
    32-bit numbers, and opens in ImageJ with its scale.
    """
    from ..actions.render import render  # here, so that --help is quick

    render(**flags)
