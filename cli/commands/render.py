"""adcg render: draw a table as a picture."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from smlm_adcg import InputError
from smlm_adcg.analysis.settings import RENDER_METHODS, RenderSettings

from ..console import warn
from ..table_steps import about, check_files, numbers_like, read, table_options, wrote

EXAMPLES = """\b
Examples:
  adcg render stack.locs.csv -o picture.png
  adcg render stack.locs.csv -o counts.tif --method histogram --pixel 10
  adcg render stack.locs.csv -o detail.png --region 2000,3000,1500,1500 --pixel 2
  adcg render stack.locs.csv -o planes.tif --z-range -400..400 --z-step 50
"""
SMALLEST_CAMERA_PIXEL_NM = 40  # anything finer was surely meant for the picture


@click.command("render", epilog=EXAMPLES)
@table_options("The picture, .png or .tif [TABLE.render.png].", required=False)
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
def command(source: Path, output: Path | None, pixel_size: float | None, overwrite: bool, **options: Any) -> None:
    """Draw TABLE as a picture.

    A PNG has a scale bar and shows z as colour. A TIFF holds localizations per pixel as 32-bit numbers, and opens in
    ImageJ with its scale.
    """
    from smlm_adcg.analysis.names import beside
    from smlm_adcg.analysis.picture import picture_format
    from smlm_adcg.analysis.rendering import draw

    output = output or beside(source, ".render.png")
    settings = RenderSettings(format=picture_format(output), **options)
    if pixel_size is not None and 1 <= pixel_size < SMALLEST_CAMERA_PIXEL_NM and settings.pixel_nm is None:
        raise InputError(
            f"--pixel-size is the camera's pixel. For a picture with pixels of {pixel_size:g} nm, "
            f"give --pixel {pixel_size:g}. If the camera's is that small, give both."
        )
    check_files([output], source, overwrite)
    table = read(source, pixel_size)
    with about(source):
        picture = draw(table, settings)
    picture.save(output, overwrite=overwrite)
    size = " × ".join(map(str, reversed(picture.counts.shape)))
    click.echo(f"Drew {picture.n_drawn:,} of {len(table):,} rows on {size} pixels of {picture.pixel:g} {picture.unit}")
    if not picture.n_drawn:
        warn(
            ["The picture is black: " + ("no row lies in the part asked for." if len(table) else "there are no rows.")]
        )
    wrote(output)
