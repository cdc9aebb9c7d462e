"""`adcg inspect`: what is read, estimated and fitted, before a long run."""

from __future__ import annotations

from typing import Any

import click

from ..movie_options import PATH, movie_options

EXAMPLES = """\b
Examples:
  adcg inspect stack.tif
  adcg inspect stack.tif --frames 5000..5100 --roi 100,80,64,64 -o detail.png
  adcg inspect stack.dax --camera-maps maps.npz --false-spots 10 --overwrite
"""


@click.command(epilog=EXAMPLES)
@click.argument("movie", type=PATH, required=False)
@click.option("-o", "--output", type=PATH, metavar="PICTURE", help="[default: NAME.inspect.png, beside the movie]")
@movie_options
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
@click.option("--overwrite", is_flag=True, help="Replace an existing picture.")
def command(**flags: Any) -> None:
    """Say what is read from MOVIE and estimated of it, and draw three frames with their fits and residuals.

    It also plants molecules in the movie, and plots how many are found and how well.
    It takes the settings of `adcg localize`, and comes to the same calibration.
    """
    from ..actions.inspect import inspect  # here, so that --help is quick

    inspect(**flags)
