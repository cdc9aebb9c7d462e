"""`adcg simulate`: a movie with known truth."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

EXAMPLES = """\b
Examples:
  adcg simulate configs/scenes/crowd.yaml
  adcg simulate configs/scenes/long.yaml --frames 500 --seed 7 -o short.tif
  adcg simulate --set structure=tubes --set camera=emccd -o tubes.tif
  adcg simulate --show > scene.yaml
"""


def _parse_changes(context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    changes = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or not key:
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE. An example: --set photons=500")
        changes[key] = None if text in ("", "null") else text
    return changes


@click.command(epilog=EXAMPLES)
@click.argument("scene_path", metavar="[SCENE.yaml]", required=False, type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="The movie, NAME.tif.  [default: the scene's name, in the current folder]",
)
@click.option("--frames", type=int, metavar="N", help="Replace the scene's number of frames.")
@click.option("--seed", type=int, metavar="N", help="Replace the scene's seed.")
@click.option("--set", "changes", metavar="KEY=VALUE", multiple=True, callback=_parse_changes, help="Replace any key.")
@click.option("--show", "show_scene", is_flag=True, help="Print the scene with every key, and write no file.")
@click.option("--overwrite", is_flag=True, help="Replace existing files.")
@click.option("-q", "--quiet", is_flag=True, help="Print nothing but errors.")
def command(**flags: Any) -> None:
    """Make a movie, NAME.tif, and its truth, NAME.truth.csv, from a scene file.

    Without a file the scene is a small one with scattered emitters. The same scene and seed give the same movie.
    """
    from ..actions.simulate import simulate  # here, so that --help is quick

    simulate(**flags)
