"""`adcg localize`: from movies to tables."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ..console import Console, stopping_cleanly
from ..movie_options import PATH, movie_options

EXAMPLES = """\b
Examples:
  adcg localize stack.tif
  adcg localize frames/ --pixel-size 100 --frames 1..500 -o first.csv
  adcg localize stack.tif --offset 100 --adu-per-photon 2.2 --report
  adcg localize stack.tif --psf psf.npz -o stack.locs.hdf5
  adcg localize --config stack.locs.run.yaml -o again.csv
  adcg localize day*/*.tif --config camera.yaml --output-dir tables
  adcg localize stack.tif --shard 3/16 -o part3.csv
"""

format_option = click.option(
    "--format",
    "table_format",
    type=click.Choice(("thunderstorm", "challenge", "picasso", "parquet"), case_sensitive=False),
    help="[default: by the output's suffix: .csv, .hdf5 or .parquet]",
)


@click.command(epilog=EXAMPLES)
@click.argument("movies", metavar="MOVIE...", nargs=-1, type=PATH)
@click.option("-o", "--output", type=PATH, metavar="TABLE", help="[default: NAME.locs.csv, beside the movie]")
@click.option("--output-dir", type=PATH, metavar="FOLDER", help="Put each movie's table here. Skips finished movies.")
@format_option
@click.option("--report", is_flag=True, help="Also write a one-page quality report.")
@movie_options
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="[default: every core that is allowed]")
@click.option("--scheduler", metavar="ADDRESS", help="Fit on this Dask cluster.")
@click.option("--shard", metavar="I/N", help="Fit the I-th of N parts of the movie, for `adcg merge`.")
@click.option("--movie-shard", metavar="I/N", help="Of the movies named, fit every N-th, starting with the I-th.")
@click.option("--dry-run", is_flag=True, help="Check the movies, settings and outputs, and fit nothing.")
@click.option("--overwrite", is_flag=True, help="Replace existing outputs.")
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def command(movies: tuple[Path, ...], **flags: Any) -> None:
    """Find the molecules in each MOVIE: a TIFF stack, a folder of frames, or a camera's or microscope's own file.

    Noise, PSF width and background are estimated from the movie unless given. Flags win over the config, and the
    config over the movie's metadata. Beside the table goes a run record that repeats the run when given as --config.

    After an interruption, the same command goes on from where it stopped.
    """
    if not movies and flags["config"] is None:
        raise click.UsageError("Name a movie, or a --config that names one.")
    if flags["output"] and flags["output_dir"]:
        raise click.UsageError("Give either -o or --output-dir.")
    console = Console(quiet=flags["quiet"])
    with stopping_cleanly(console, "Stopped. The same command goes on from the last finished chunk."):
        from ..actions.localize import localize  # here, so that --help loads no numpy

        localize(movies, flags, console)
