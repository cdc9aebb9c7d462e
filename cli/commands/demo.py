"""`adcg demo`: the whole way from a movie to a picture, by the commands that a user would type."""

from __future__ import annotations

import shlex
from pathlib import Path

import click

from smlm_adcg.errors import printable
from smlm_adcg.io.output import atomic_path, check_output

from ..console import show

EXAMPLES = """\b
Examples:
  adcg demo
  adcg demo -o elsewhere --seed 2 --frames 500
"""

_MARK = "# Written by adcg demo, which replaces the demo.* files beside this one each time it runs.\n"
_SCENE = """\
frames: {frames}
seed: {seed}
width_px: 64
height_px: 64
pixel_size_nm: 100
structure: tubes
bundles: 3
tubes_per_bundle: 3
density_per_um2: 0.5
photons: 3000
background: 30
haze: 20
sigma_nm: 125
"""
_ENDINGS = ("scene.yaml", "tif", "truth.csv", "locs.csv", "locs.run.yaml", "png")


@click.command(epilog=EXAMPLES)
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(path_type=Path, file_okay=False),
    default="adcg-demo",
    show_default=True,
    metavar="FOLDER",
    help="Where the files go.",
)
@click.option("--frames", type=click.IntRange(10, 100_000), default=2000, show_default=True, help="The movie's length.")
@click.option("--seed", type=click.IntRange(0, 2**32), default=1, metavar="N", help="Another seed gives other tubes.")
@click.option("--overwrite", is_flag=True, help="Replace files of the same names that no demo wrote.")
@click.pass_context
def command(context: click.Context, folder: Path, frames: int, seed: int, overwrite: bool) -> None:
    """Simulate a movie of tubes, localize it with no settings, score the result and draw it.

    It needs no data and no network. Running it again replaces the earlier demo.
    """
    from ..actions.demo_picture import save_picture  # here, so that --help loads no matplotlib

    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"demo.{ending}" for ending in _ENDINGS]
    scene, movie, truth, table, _, picture = paths
    ours = scene.is_file() and scene.read_bytes().startswith(_MARK.encode())
    for path in paths:
        check_output(path, overwrite=overwrite or ours)
    with atomic_path(scene) as temporary:
        temporary.write_bytes((_MARK + _SCENE.format(frames=frames, seed=seed)).encode())

    _run(context, "simulate", scene, "-o", movie, "--overwrite")
    _run(context, "localize", movie, "--overwrite")
    _run(context, "evaluate", table, truth, "--radii", "10..50")
    save_picture(movie, table, picture)
    show(f"The raw and the resolved image, side by side: {picture}")


def _run(context: click.Context, name: str, *arguments: str | Path) -> None:
    words = [_word(argument) for argument in arguments]
    click.secho(printable(f"$ adcg {name} {shlex.join(words)}"), bold=True)
    group = context.find_root().command
    assert isinstance(group, click.Group)
    subcommand = group.get_command(context, name)
    assert subcommand is not None
    with subcommand.make_context(name, words, parent=context.parent) as inner:
        subcommand.invoke(inner)
    click.echo()


def _word(argument: str | Path) -> str:
    """A path that starts with a dash must not pass for an option."""
    return f"./{argument}" if isinstance(argument, Path) and str(argument).startswith("-") else str(argument)
