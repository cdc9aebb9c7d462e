"""From a movie and the options to what the fitter takes: a view of the movie, and settings in pixels."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ...errors import InputError
from ...io.movies import Movie, open_movie
from ...microscopy.camera.maps import CameraMaps, read_camera_maps
from ...microscopy.camera.matching import match_maps
from ...microscopy.psf.files import MeasuredPsf, read_psf
from ...microscopy.settings import FitSettings
from .options import FILE_OPTIONS, Options

PIXEL_SIZE_TOLERANCE = 0.02  # two statements of one microscope's pixel size differ by less


@dataclass(frozen=True)
class Setup:
    whole: Movie
    movie: Movie  # cut to the frames and the region that are fitted
    numbers: range  # of `movie`'s frames in `whole`, from 1
    origin_px: tuple[int, int]  # x and y of `movie`'s first pixel in `whole`
    settings: FitSettings
    pixel_size_nm: float | None
    pixel_size_source: str | None  # "given", "movie metadata" or "psf"
    inputs: tuple[Path, ...]  # every file that is read
    warnings: tuple[str, ...]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.whole.close()


def open_setup(source: Any, options: Options) -> Setup:
    """Open a movie (as `open_movie` takes it), and check the options against it. Nothing here takes long."""
    psf = _load_psf(options)
    whole = open_movie(
        source,
        channel=options.channel,
        position=options.position,
        all_planes=options.all_planes,
        allow_truncated=options.allow_truncated,
    )
    first, last, *steps = options.frames or (1, None)
    numbers = range(first, (last or max(first, whole.n_frames)) + 1, *steps)
    movie = whole.view((first - 1, numbers.stop - 1), options.roi).every(numbers.step)
    pixel_size_nm, pixel_size_source, size_warnings = _pixel_size(options, whole, psf)
    maps, map_warnings = _load_maps(options, whole)
    found: dict[str, Any] = {"sigma_px": _sigma_px(options, whole, pixel_size_nm), "camera_maps": maps, "psf": psf}
    files = (getattr(options, name) for name in FILE_OPTIONS)
    return Setup(
        whole=whole,
        movie=movie,
        numbers=numbers,
        origin_px=options.roi[:2] if options.roi else (0, 0),
        settings=replace(options.fit_settings(), **found),
        pixel_size_nm=pixel_size_nm,
        pixel_size_source=pixel_size_source,
        inputs=(*whole.files, *(Path(file) for file in files if _is_path(file))),
        warnings=(*whole.warnings, *size_warnings, *map_warnings),
    )


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _load_psf(options: Options) -> MeasuredPsf | None:
    psf: Any = options.psf
    if psf is None:
        if options.z_scale != 1:
            raise InputError("--z-scale scales the z of a measured PSF. Add --psf, or leave it out.")
        return None
    if not (_is_path(psf) or isinstance(psf, MeasuredPsf)):
        raise InputError(f"psf is of type {type(psf).__name__}. Give the file that `adcg calibrate psf` wrote.")
    psf = read_psf(psf) if _is_path(psf) else psf
    return psf if options.z_scale == 1 else psf.scaled_in_z(options.z_scale)


def _load_maps(options: Options, whole: Movie) -> tuple[CameraMaps | None, tuple[str, ...]]:
    maps: Any = options.camera_maps
    if maps is None:
        if options.camera_origin is not None:
            raise InputError("--camera-origin places the movie in the camera maps. Add --camera-maps, or leave it out.")
        return None, ()
    if not (_is_path(maps) or isinstance(maps, CameraMaps)):
        raise InputError(f"camera_maps is of type {type(maps).__name__}. Give the file from `adcg calibrate camera`.")
    maps = read_camera_maps(maps) if _is_path(maps) else maps
    return match_maps(maps, whole, origin_xy=options.camera_origin, roi=options.roi)


def _pixel_size(
    options: Options, movie: Movie, psf: MeasuredPsf | None
) -> tuple[float | None, str | None, tuple[str, ...]]:
    given, stored = options.pixel_size_nm, movie.pixel_size_nm
    statements = ((given, "given"), (stored, "movie metadata"), (psf.pixel_size_nm if psf else None, "psf"))
    size_nm, source = next((pair for pair in statements if pair[0] is not None), (None, None))
    if psf and psf.pixel_size_nm and size_nm and _differ(size_nm, psf.pixel_size_nm):
        raise InputError(
            f"{options.psf if _is_path(options.psf) else 'The PSF'} was measured with {psf.pixel_size_nm:g} nm pixels, "
            f"but {movie.name} has {size_nm:g} nm ({source}). Correct --pixel-size, or use this microscope's PSF."
        )
    if given and stored and _differ(given, stored):
        return size_nm, source, (f"{movie.name} says its pixels are {stored:g} nm. Using the given {given:g} nm.",)
    return size_nm, source, ()


def _differ(a: float, b: float) -> bool:
    return abs(a - b) > PIXEL_SIZE_TOLERANCE * b


def _sigma_px(options: Options, movie: Movie, pixel_size_nm: float | None) -> float | None:
    if options.sigma_nm is None:
        return None
    if options.psf is not None:
        raise InputError("With --psf the widths follow from z. Leave out --sigma (sigma_nm in a config).")
    if pixel_size_nm is None:
        raise InputError(
            f"--sigma is in nm, and {movie.name} has no pixel size. Add --pixel-size, or leave out --sigma."
        )
    return options.sigma_nm / pixel_size_nm
