"""`adcg evaluate`: score tables against the truth."""

from __future__ import annotations

import math
import re
from typing import Any

import click

from ..table_steps import PATH

EXAMPLES = """\b
Examples:
  adcg evaluate stack.locs.csv stack.truth.csv --radii 10..50
  adcg evaluate --radii 10..50:5
  adcg evaluate adcg.csv other.csv Ground-truth/ --plot f1.png
  adcg evaluate 3d.locs.csv activations.csv --frames 1..64 --radii 250
  adcg evaluate 3d.locs.csv activations.csv --protocol challenge2016 --json
"""

_STEP_NM = 10.0
_MOST_RADII = 1000
_NUMBER = r"\s*(\d+(?:\.\d+)?)\s*"


def _parse_radii(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    radii: set[float] = set()
    for part in text.split(","):
        match = re.fullmatch(rf"{_NUMBER}(?:\.\.{_NUMBER}(?::{_NUMBER})?)?", part)
        if not match:
            raise click.BadParameter(f"{text!r} is not a list of radii. Write 10..50, 10..50:5 or 10,25,50, in nm.")
        first, last, step = float(match[1]), float(match[2] or match[1]), float(match[3] or _STEP_NM)
        if not (step > 0 and 0 <= (last - first) / step < _MOST_RADII):
            raise click.BadParameter(f"{part!r} must rise, in at most {_MOST_RADII} steps. An example: 10..50:5")
        radii.update(round(first + index * step, 9) for index in range(math.floor((last - first) / step + 1e-9) + 1))
        radii.add(last)
    return tuple(sorted(radii))


def _parse_field(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    match = re.fullmatch(rf"{_NUMBER}(?:[x×,]{_NUMBER})?", text.lower())
    if not match:
        raise click.BadParameter(f"{text!r} is not a size. Write width and height in nm, as in 6400x6400.")
    return float(match[1]), float(match[2] or match[1])


@click.command(epilog=EXAMPLES)
@click.argument("paths", metavar="[TABLE]... [TRUTH]", nargs=-1, type=PATH)
@click.option(
    "--radii",
    "radii_nm",
    metavar="NM",
    callback=_parse_radii,
    help="Tolerance radii: 10..50 (in steps of 10), 10..50:5 or 10,25,50.  [default: 10..50]",
)
@click.option("--frames", metavar="A..B[:STEP]", help="Score only these frames, counted from 1.")
@click.option(
    "--matching",
    type=click.Choice(["closest", "optimal"]),
    help="The closest pair first, as the challenge does (default), or the most pairs possible.",
)
@click.option(
    "--protocol",
    type=click.Choice(["plain", "challenge2016"]),
    help="challenge2016 cuts a border, excuses dim emitters and adds the efficiency; its radius is 250.",
)
@click.option("--field", "field_nm", metavar="WxH", callback=_parse_field, help="The field in nm, for that border.")
@click.option("--axial", "axial_nm", type=float, metavar="NM", help="Tolerance in z.  [default: 500 if both have z]")
@click.option("--2d", "use_z", flag_value=False, default=None, type=bool, help="Ignore z.")
@click.option("--pixel-size", "pixel_size_nm", type=float, metavar="NM", help="For tables in camera pixels.")
@click.option("--config", type=PATH, help="A localize config or run record that names the files.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV in place of the table.")
@click.option("-o", "--output", type=PATH, help="Also write the scores, as .csv or .json.")
@click.option(
    "--plot",
    type=PATH,
    is_flag=False,
    flag_value="f1.png",
    metavar="[FILE]",
    help="Draw F1 against the radius, as .png, .pdf or .svg.  [default name: f1.png]",
)
@click.option("--overwrite", is_flag=True, help="Replace existing files.")
@click.option("-q", "--quiet", is_flag=True, help="Print only the scores, warnings and errors.")
def command(**flags: Any) -> None:
    """Score one or more tables against the truth: F1, precision, recall, Jaccard index and RMSE at each radius.

    TRUTH, the last file, is a challenge's file, its folder of one file per frame, or any table. With no files,
    a config names them, or the folder holds exactly one *.locs.csv and one truth. A row with `detections` counts in
    that many frames.
    """
    from ..actions.evaluate import evaluate  # here, so that --help is quick

    evaluate(**flags)
