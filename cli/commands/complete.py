"""`adcg complete`: a low-rank matrix from some of its entries."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ..model_options import PATH, shared_options

EXAMPLES = """\b
Examples:
  adcg complete train.csv --test test.csv -o model.npz
  adcg complete train.csv --test test.csv --centre mean --iterations 20 --plot rmse.png
  adcg complete netflix/training_set --test netflix/probe.txt --iterations 20
  adcg complete --model model.npz --predict pairs.csv --predictions out.csv
"""


@click.command(epilog=EXAMPLES)
@click.argument("train", required=False, type=PATH)
@click.option("--test", type=PATH, metavar="FILE", help="Entries to score, or Netflix's probe.txt.")
@click.option(
    "--predict", type=PATH, metavar="FILE", help="(row, column) pairs to predict.  [default: those of --test]"
)
@click.option("--columns", metavar="ROW,COLUMN,VALUE", help="A table's columns, by heading or by position from 1.")
@click.option("--centre", metavar="biases|mean", help="Row and column biases, or the mean alone.  [default: biases]")
@click.option(
    "--norm",
    metavar="weighted|plain",
    help="Whether the nuclear norm is weighted by the counts of entries.  [default: plain only with --centre mean]",
)
@click.option("--validation", type=float, metavar="SHARE", help="The share of TRAIN that chooses tau.  [default: 0.1]")
@click.option("--seed", type=int, metavar="N", help="Draws the validation split.  [default: 0]")
@click.option("--workers", type=int, metavar="N", help="Threads.  [default: the available cores]")
@shared_options
def command(config: Path | None, as_json: bool, overwrite: bool, quiet: bool, **flags: Any) -> None:
    """Complete a matrix from TRAIN: a (row, column, value) table, MovieLens, the Netflix Prize or Matrix Market.

    Predictions are clipped to the range of the training values. An id that is not in TRAIN gets the biases alone.
    """
    from ..actions.complete import complete_matrix  # here, so that --help loads no numpy

    complete_matrix(config, flags, as_json=as_json, overwrite=overwrite, quiet=quiet)
