"""`adcg render`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from smlm_adcg import InputError
from smlm_adcg.analysis.names import beside, table_names
from smlm_adcg.analysis.points import significant
from smlm_adcg.analysis.rendering.colours import channel_colours, check_look
from smlm_adcg.analysis.rendering.drawing import draw
from smlm_adcg.analysis.rendering.picture import Picture, picture_format
from smlm_adcg.analysis.settings import RenderSettings

from ..console import Console, warn
from ..table_steps import about, check_files, read, wrote

SMALLEST_CAMERA_PIXEL_NM = 40  # anything finer was surely meant for the picture


def render(
    sources: tuple[Path, ...],
    output: Path | None,
    pixel_size: float | None,
    overwrite: bool,
    quiet: bool,
    **options: Any,
) -> None:
    output = output or beside(sources[0], ".render.png" if len(sources) == 1 else ".overlay.png")
    settings = RenderSettings(format=picture_format(output), **options)
    if pixel_size is not None and 1 <= pixel_size < SMALLEST_CAMERA_PIXEL_NM and settings.pixel_nm is None:
        raise InputError(
            f"--pixel-size is the camera's pixel. For a picture with pixels of {pixel_size:g} nm, "
            f"give --pixel {pixel_size:g}. If the camera's is that small, give both."
        )
    check_look(settings, len(sources))
    check_files([output], sources, overwrite)
    tables = [read(source, pixel_size)[0] for source in sources]
    with about(", ".join(map(str, sources))):
        picture = draw(tables, settings, names=table_names(sources))
    picture.save(output, overwrite=overwrite)
    n_rows = sum(map(len, tables))
    Console(quiet=quiet).result(_summary(picture, sources, n_rows, with_contrast=settings.format == "png"))
    if not picture.n_drawn:
        warn(["The picture is black: " + ("no row lies in the part asked for." if n_rows else "there are no rows.")])
    wrote(output, quiet=quiet)


def _summary(picture: Picture, sources: tuple[Path, ...], n_rows: int, *, with_contrast: bool) -> str:
    """The contrast is said so that another picture can be given the same."""
    size = " × ".join(map(str, reversed(picture.counts.shape[picture.n_channels > 1 :])))
    lines = [f"Drew {picture.n_drawn:,} of {n_rows:,} rows on {size} pixels of {picture.pixel:g} {picture.unit}"]
    colours = channel_colours(picture.look, len(sources))
    for source, colour, (low, high) in zip(sources, colours, picture.limits(), strict=True):
        parts = [f"{source} in {colour}"] * (len(sources) > 1)
        parts += [f"contrast {significant(low)}..{significant(high)}"] * with_contrast
        lines += [", ".join(parts)] * bool(parts)
    return "\n  ".join(lines)
