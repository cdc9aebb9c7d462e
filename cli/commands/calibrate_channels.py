"""adcg calibrate channels: measure the map between two colour channels."""

from __future__ import annotations

from pathlib import Path

import click

from smlm_adcg import InputError, analysis
from smlm_adcg.analysis.settings import CHANNEL_MODELS
from smlm_adcg.io.output import same_file

from ..console import Console, warn
from ..table_steps import PATH, about, check_files, read, table_options, wrote

EXAMPLES = """\b
Examples:
  adcg calibrate channels beads.left.csv beads.right.csv -o transform.yaml
  adcg calibrate channels red.hdf5 green.hdf5 -o transform.yaml --model affine
"""


@click.command("channels", epilog=EXAMPLES, short_help="Measure the map between two colour channels.")
@click.argument("fixed", type=PATH)
@click.argument("moving", type=PATH)
@table_options("The map, a .yaml file.", arguments=False)
@click.option(
    "--model",
    type=click.Choice(CHANNEL_MODELS),
    default=CHANNEL_MODELS[0],
    show_default=True,
    help="auto takes the simplest map that the beads bear out.",
)
def channels(
    fixed: Path, moving: Path, output: Path, pixel_size: float | None, overwrite: bool, quiet: bool, model: str
) -> None:
    """Pair the beads of two tables, and fit the map that lays MOVING on FIXED.

    No first guess is needed: the channels may be shifted, turned or mirrored, and either may miss some beads.
    Apply the map with adcg register.
    """
    if output.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{output}: the map is a YAML file. End its name in .yaml.")
    check_files([output], [fixed, moving], overwrite)
    tables = [read(path, pixel_size)[0] for path in (fixed, moving)]
    if same_file(fixed, moving):
        raise InputError(f"{fixed} is given twice. Give a table of each channel.")
    with about(f"{fixed} and {moving}"):
        transform = analysis.calibrate_channels(*tables, model=model)
    transform.save(output, overwrite=overwrite)
    Console(quiet=quiet).result(
        f"Paired {transform.n_beads:,} beads\n"
        f"  map             {transform.summary()}\n"
        f"  beads left out  {transform.left_out_error:.3g} {transform.unit} rms, their own noise included\n"
        f"  the map alone   about {transform.map_error:.2g} {transform.unit} rms among the beads"
    )
    warn(transform.warnings)
    wrote(output, quiet=quiet)
