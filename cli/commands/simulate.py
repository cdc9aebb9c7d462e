"""`adcg simulate`: a movie with known truth."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from smlm_adcg.io.yaml_files import build
from smlm_adcg.microscopy.simulation.files import write_scene
from smlm_adcg.microscopy.simulation.scene import Scene, read_scene, scene_yaml

from ..console import show
from ..progress import Progress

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
def command(
    scene_path: Path | None,
    output: Path | None,
    frames: int | None,
    seed: int | None,
    changes: dict[str, Any],
    show_scene: bool,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Make a movie, NAME.tif, and its truth, NAME.truth.csv, from a scene file.

    Without a file the scene is a small one with scattered emitters. The same scene and seed give the same movie.
    """
    changes |= {key: value for key, value in (("frames", frames), ("seed", seed)) if value is not None}
    scene = read_scene(scene_path, changes) if scene_path else build(Scene, changes, "The scene")
    if show_scene:
        click.echo(scene_yaml(scene), nl=False)
        return
    output = output or Path(f"{scene_path.stem if scene_path else 'scene'}.tif")
    inputs = [Path(path) for path in (scene_path, scene.psf_file) if path]
    with Progress("Simulating", scene.frames, unit="frames", quiet=quiet) as progress:
        files = write_scene(scene, output, overwrite=overwrite, inputs=inputs, on_frame=progress.advance)
    if not quiet:
        size = f"{scene.width_px} × {scene.height_px} pixels of {scene.pixel_size_nm:g} nm"
        show(f"{files.movie}: {scene.frames:,} frames, {size}")
        show(f"{files.truth}: {files.n_emitters:,} emitters")
        if files.drift:
            show(f"{files.drift}: the drift in each frame")
