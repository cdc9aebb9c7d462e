"""What the window will show: the tables and their movies, read and checked before it opens."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..analysis.channel_rows import rows_by_channel
from ..analysis.names import table_names
from ..analysis.points import NOMINAL_PIXEL_NM, unit_of
from ..analysis.provenance import Provenance, as_mapping, read_with_provenance
from ..analysis.rendering.colours import CHANNEL_COLOURS
from ..analysis.report.carried import removed_drift
from ..analysis.steps.changes import is_registered
from ..errors import InputError
from ..io.movies import Movie, open_movie
from .crosses import Crosses
from .pyramid import Pyramid

_PLANE_OPTIONS = ("channel", "position", "all_planes", "allow_truncated")


class Dye(NamedTuple):
    """A table, or one colour channel of it."""

    name: str
    colour: str | None  # None if it is alone
    picture: Pyramid
    crosses: Crosses | None


@dataclass
class Scene:
    pixel_nm: float = NOMINAL_PIXEL_NM
    movies: list[Movie] = field(default_factory=list)
    dyes: list[Dye] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Source(NamedTuple):
    path: Path
    table: pd.DataFrame
    known: Provenance


def read_scene(paths: Sequence[Path], movie_path: Path | None = None, pixel_size_nm: float | None = None) -> Scene:
    """`movie_path` takes the place of the movies that the run records name."""
    scene = Scene()
    sources = [_Source(path, *read_with_provenance(path, pixel_size_nm=pixel_size_nm)) for path in paths]
    movies: dict[object, Movie] = {}
    for source in sources:
        scene.warnings += source.table.attrs.get("warnings", ())
        try:
            movie = _open_movie_of(source, movie_path)
        except InputError as error:
            if movie_path:
                raise
            scene.warnings.append(f"{source.path} is shown without its movie. {error}")
            continue
        movies.setdefault((tuple(map(os.path.realpath, movie.paths)), str(_planes(source))), movie)
        if is_registered(source.known):
            scene.warnings.append(f"{source.path} is registered, so its crosses lie on the other channel's spots.")
    scene.movies = list(movies.values())
    scene.pixel_nm = _common_pixel_nm(sources, scene)
    named = zip(sources, table_names(paths), strict=True)
    parts = [(source, *part) for source, name in named for part in _by_channel(name, source.table)]
    for (source, name, table), colour in zip(parts, cycle(CHANNEL_COLOURS if len(parts) > 1 else [None])):
        crosses = Crosses(table, scene.pixel_nm, removed_drift(source.known)) if "frame" in table else None
        scene.dyes.append(Dye(name, colour, Pyramid(table, colour), crosses))
    return scene


def _planes(source: _Source) -> dict[str, Any]:
    record = as_mapping(source.known.record)
    return {name: record[name] for name in _PLANE_OPTIONS if record.get(name)}


def _open_movie_of(source: _Source, given: Path | None) -> Movie:
    path = given or _recorded_movie(source)
    movie = open_movie(path, **_planes(source))
    fitted = as_mapping(source.known.run.get("movie"))
    height, width = fitted.get("height_px", movie.shape[0]), fitted.get("width_px", movie.shape[1])
    if (height, width) != movie.shape:
        raise InputError(
            f"{path} has frames of {movie.shape[1]} × {movie.shape[0]} pixels, but {source.path} was fitted on "
            f"{width} × {height}. Name that movie with --movie."
        )
    return movie


def _recorded_movie(source: _Source) -> Path:
    name = as_mapping(source.known.record).get("movie")
    if not isinstance(name, str):
        raise InputError("No run record names one. Give it with --movie.")
    # The path is as seen from the fitted table. A step may have written this table to another folder.
    folders = [source.path.parent, Path()] if source.known.steps else [source.path.parent]
    for folder in folders:
        if os.path.exists(folder / name):
            return folder / name
    raise InputError(f"{folders[0] / name} does not exist. Give its new place with --movie.")


def _common_pixel_nm(sources: list[_Source], scene: Scene) -> float:
    names = ", ".join(str(source.path) for source in sources)
    units = {unit_of(source.table).name for source in sources}
    if units == {"px"}:
        return NOMINAL_PIXEL_NM
    if len(units) > 1:
        raise InputError(f"{names}: some are in nm and some in camera pixels. Give --pixel-size NM.")
    sizes = [size for source in sources if (size := source.table.attrs.get("pixel_size_nm"))]
    sizes = sizes or [movie.pixel_size_nm for movie in scene.movies if movie.pixel_size_nm]
    if sizes and not math.isclose(min(sizes), max(sizes), rel_tol=1e-4):
        raise InputError(f"{names} have camera pixels of {min(sizes):g} and {max(sizes):g} nm. View them one by one.")
    if sizes:
        return sizes[0]
    if scene.movies:
        raise InputError(f"{names}: the camera's pixel size is unknown. Give --pixel-size NM.")
    scene.warnings.append(
        f"The camera's pixel size is unknown, and taken as {NOMINAL_PIXEL_NM:g} nm. "
        f"For shapes that you draw here, give adcg filter --pixel-size {NOMINAL_PIXEL_NM:g}."
    )
    return NOMINAL_PIXEL_NM


def _by_channel(name: str, table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    channels = [(f"{name} {label}", table[rows]) for label, rows in rows_by_channel(table).items()]
    return channels or [(name, table)]
