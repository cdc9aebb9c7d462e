"""`adcg calibrate psf` and `adcg calibrate camera`."""

from __future__ import annotations

from typing import Any

import click

from ..movie_options import PATH
from ..table_steps import numbers_like

channel_option = click.option("--channel", metavar="N|NAME", help="Which of several channels, counted from 1.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing outputs.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")


PSF_EXAMPLES = """\b
Examples:
  adcg calibrate psf beads.tif --z-step 10 --pixel-size 100 -o psf.npz
  adcg calibrate psf beads.tif --z-step 10 --model gaussian -o psf.yaml
  adcg calibrate psf field1.tif field2.tif --z-step 20 --zero-plane focus --flip-z
  adcg localize stack.tif --psf psf.npz
"""
CAMERA_EXAMPLES = """\b
Examples:
  adcg calibrate camera dark.tif lit.tif -o camera.npz
  adcg calibrate camera dark.tif dim.tif medium.tif bright.tif
  adcg localize stack.tif --camera-maps camera.npz
"""


def _zero_plane(ctx: click.Context, param: click.Parameter, text: str | None) -> float | str | None:
    if text is None or text.lower() == "focus":
        return text and "focus"
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter("give a plane number, counted from 1, or 'focus'.") from None


@click.command(epilog=PSF_EXAMPLES)
@click.argument("beads", nargs=-1, required=True, type=PATH)
@click.option("--z-step", type=float, required=True, metavar="NM", help="Distance between planes.")
@click.option("--pixel-size", type=float, metavar="NM", help="Pixel size in the sample.  [default: from the file]")
@click.option("-o", "--output", type=PATH, help="The PSF file.  [default: psf.npz (spline), psf.yaml (Gaussian)]")
@click.option(
    "--model",
    type=click.Choice(["spline", "gaussian"], case_sensitive=False),
    help="A table of any shape, or an astigmatic Gaussian.  [default: by the output's ending; without -o, both]",
)
@click.option("--plot", type=PATH, help="The plot: .png, .pdf or .svg.  [default: the output's name, as .png]")
@click.option(
    "--zero-plane",
    callback=_zero_plane,
    metavar="N|focus",
    help="The plane at z = 0, from 1; 'focus' is where the spot is round or most compact.  [default: the middle plane]",
)
@click.option("--flip-z", is_flag=True, help="Let z fall, not grow, with the plane number.")
@click.option("--z-range", callback=numbers_like("-400..400"), metavar="A..B", help="Keep at most this range, in nm.")
@click.option("--frames-per-plane", type=int, default=1, show_default=True, help="Frames taken at each z.")
@channel_option
@overwrite_option
@json_option
def psf(**flags: Any) -> None:
    """Measure the PSF from z stacks of beads, for `adcg localize --psf`.

    Each of BEADS is one stack: a movie file, or a folder with a file per plane.
    """
    from ..actions.calibrate import measure_psf  # here, so that --help is quick

    measure_psf(**flags)


@click.command(epilog=CAMERA_EXAMPLES)
@click.argument("dark", type=PATH)
@click.argument("lit", nargs=-1, type=PATH)
@click.option("-o", "--output", type=PATH, default="camera.npz", show_default=True, help="The maps file.")
@channel_option
@overwrite_option
@json_option
def camera(**flags: Any) -> None:
    """Measure each pixel's offset, read noise and gain, for `adcg localize --camera-maps`.

    DARK is a movie taken without light. Each LIT is a movie of even light, one for each level.
    Without LIT there is no gain map, and one gain is estimated from each movie that is localized.
    """
    from ..actions.calibrate import measure_camera  # here, so that --help is quick

    measure_camera(**flags)
