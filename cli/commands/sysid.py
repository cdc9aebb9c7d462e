"""`adcg sysid`: a linear system from a record of input and output."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ..model_options import PATH, shared_options

EXAMPLES = """\b
Examples:
  adcg sysid dryer.dat --train 300 --samples 1000
  adcg sysid log.csv --input-column volts --output-column speed -o motor.json
  adcg sysid dryer.dat --train 300 --plot dryer.png --reference 86.3
  adcg sysid log.csv --model motor.json --predictions free-run.csv
"""


@click.command(epilog=EXAMPLES)
@click.argument("file", required=False, type=PATH)
@click.option("--train", type=int, metavar="N", help="Fit the first N samples, and score the rest.  [default: half]")
@click.option("--samples", type=int, metavar="N", help="Use only the first N samples of the file.")
@click.option("--input-column", metavar="NAME", help="The column of u, by heading or by position from 1.")
@click.option("--output-column", metavar="NAME", help="The column of y.")
@click.option(
    "--centre",
    metavar="fit|mean|none",
    help="Remove u's training mean and fit y's offset; remove both training means; or neither.  [default: fit]",
)
@click.option(
    "--scale/--no-scale", default=None, help="Bring u and y to size 1, so that tau has no units.  [default: on]"
)
@click.option(
    "--noise", metavar="auto|ar1|white", help="Whether the disturbance is correlated in time.  [default: auto]"
)
@click.option(
    "--direct/--no-direct",
    default=None,
    help="Whether y[t] depends on u[t].  [default: chosen; off if both --tau and --iterations are given]",
)
@click.option("--reference", type=float, metavar="SCORE", help="Draw a line at this score in the plot.")
@shared_options
def command(config: Path | None, as_json: bool, overwrite: bool, quiet: bool, **flags: Any) -> None:
    """Identify a linear system from FILE, a table with the columns u, y or t, u, y.

    The model is a sum of two-state systems, chosen within the training samples alone. The score is
    100 (1 − |predicted − y| / |mean(y) − y|) over the remaining samples, from a free run.
    """
    from ..actions.sysid import identify_system  # here, so that --help loads no numpy

    identify_system(config, flags, as_json=as_json, overwrite=overwrite, quiet=quiet)
