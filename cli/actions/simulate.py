"""`adcg simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from smlm_adcg.io.yaml_files import build
from smlm_adcg.microscopy.simulation.files import write_scene
from smlm_adcg.microscopy.simulation.scene import Scene, read_scene, scene_yaml

from ..console import show
from ..progress import Progress


def simulate(
    scene_path: Path | None,
    output: Path | None,
    frames: int | None,
    seed: int | None,
    changes: dict[str, Any],
    show_scene: bool,
    overwrite: bool,
    quiet: bool,
) -> None:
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
