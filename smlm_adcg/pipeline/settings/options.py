"""What a user may say about a movie and its fit. The fields are the config's keys and `localize`'s keywords."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError
from ...io.movies import check_pixel_size
from ...io.typed import build, coerce, match_keys
from ...microscopy.camera.maps import CameraMaps
from ...microscopy.psf.files import MeasuredPsf
from ...microscopy.settings import FitSettings


@dataclass(frozen=True, kw_only=True)
class Options:
    pixel_size_nm: float | None = None
    frames: tuple[int, int | None] | tuple[int, int | None, int] | None = None  # first, last and step; from 1
    roi: tuple[int, int, int, int] | None = None  # x, y, width and height in pixels, from 0
    channel: int | str | None = None
    position: int | str | None = None
    all_planes: bool = False
    allow_truncated: bool = False
    offset_adu: float | None = FitSettings.offset_adu
    adu_per_photon: float | None = FitSettings.adu_per_photon
    emccd: bool = FitSettings.emccd
    camera_maps: Path | CameraMaps | None = None
    camera_origin: tuple[int, int] | None = None
    sigma_nm: float | None = None
    psf: Path | MeasuredPsf | None = None
    z_scale: float = 1.0  # depth in the sample for each nm of the calibration's stage
    method: str = FitSettings.method
    loss: str = FitSettings.loss
    false_spots_per_megapixel: float = FitSettings.false_spots_per_megapixel
    min_decrease: float | None = FitSettings.min_decrease
    blinks: bool = False

    def __post_init__(self) -> None:
        if self.pixel_size_nm is not None:
            check_pixel_size(self.pixel_size_nm)
        if self.sigma_nm is not None and not 0 < self.sigma_nm < math.inf:
            raise InputError(f"sigma is {self.sigma_nm:g}. Give the PSF's standard deviation in nm, or leave it out.")
        if not 0 < self.z_scale < math.inf:
            raise InputError(f"z_scale is {self.z_scale:g}. Give a positive factor, such as 0.8, or leave it out.")
        self.fit_settings()

    def fit_settings(self) -> FitSettings:
        """The settings that need neither the movie nor a file."""
        shared = {field.name for field in fields(FitSettings)} & set(OPTION_NAMES) - set(FILE_OPTIONS)
        return FitSettings(**{name: getattr(self, name) for name in shared})


OPTION_NAMES = tuple(field.name for field in fields(Options))
FILE_OPTIONS = ("camera_maps", "psf")


class Shard(NamedTuple):
    number: int  # from 1
    of: int

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"


def parse_options(mapping: Mapping[str, Any], where: object) -> dict[str, Any]:
    """The typed, checked values of the options in `mapping`. A `None` counts as not given."""
    given = {key: value for key, value in match_keys(mapping, OPTION_NAMES, where).items() if value is not None}
    try:
        given |= {name: parse(given[name]) for name, parse in PARSERS.items() if name in given}
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    files = {name: given.pop(name) for name in FILE_OPTIONS if name in given}  # checked as they are opened
    options = build(Options, given, where)
    return {name: getattr(options, name) for name in given} | files


def parse_frames(value: Any) -> tuple[Any, ...]:
    """From "A..B", "A..", "..B", one number, or a pair. Any range may have a step: "A..B:STEP", or a third item."""
    problem = InputError(
        f"frames is {value!r}. Give the first and last frame, counted from 1, as in 1..500 (or 501.. for the rest, "
        "or 2..500:2 for every other one)."
    )
    if isinstance(value, list | tuple):
        ends, steps = list(value[:2]), list(value[2:])
        if len(ends) < 2:
            raise problem
    else:
        span, *steps = str(value).replace("…", "..").split(":")
        ends = span.split("..")
        if steps and len(ends) == 1:  # 1:500 is a slice to some and a range to others
            raise problem
    if len(ends) > 2 or len(steps) > 1 or (step := _whole(steps[0], problem) if steps else 1) < 1:
        raise problem
    first, last = (None if end is None or not str(end).strip() else _whole(end, problem) for end in (ends[0], ends[-1]))
    if first is None and last is None and not steps:
        raise problem
    first = 1 if first is None else first
    if first < 1 or (last is not None and last < first):
        raise problem
    return (first, last) if step == 1 else (first, last, step)


def format_frames(frames: tuple[Any, ...]) -> str:
    first, last, *step = frames
    return ":".join([f"{first}..{last or ''}", *map(str, step)])


def parse_roi(value: Any) -> tuple[int, ...]:
    problem = InputError(f"roi is {value!r}. Give x, y, width and height in pixels, counted from 0, as in 0,0,128,64.")
    roi = _whole_numbers(value, 4, problem)
    if min(roi[2:]) < 1:
        raise problem
    return roi


def parse_origin(value: Any) -> tuple[int, ...]:
    problem = InputError(
        f"camera_origin is {value!r}. Give the x and y of the movie's first pixel in the maps, as in 512,256."
    )
    return _whole_numbers(value, 2, problem)


def parse_shard(value: Any) -> Shard:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(value))
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"The shard is {value!r}. Give I/N with I from 1 to N, as in 3/16.")
    return Shard(int(match[1]), int(match[2]))


def parse_workers(value: Any, where: object) -> int | None:
    workers = coerce(value, int | None, where)
    if workers is not None and workers < 1:
        raise InputError(f"{where} is {workers}. Give 1 or more, or leave it out to use every core that is allowed.")
    return workers


def _whole_numbers(value: Any, count: int, problem: InputError) -> tuple[int, ...]:
    items = re.split(r"\s*[,;]\s*|\s+", value.strip(" ()[]")) if isinstance(value, str) else value
    if not hasattr(items, "__len__") or len(items) != count:
        raise problem
    return tuple(_whole(item, problem) for item in items)


def _whole(value: Any, problem: InputError) -> int:
    match = re.fullmatch(r"\s*([0-9]{1,12})(?:\.0)?\s*", str(value))
    if not match:
        raise problem
    return int(match[1])


def _word(value: Any) -> str:
    return str(value).strip().lower()


PARSERS: dict[str, Callable[[Any], Any]] = {
    "frames": parse_frames,
    "roi": parse_roi,
    "camera_origin": parse_origin,
    "method": _word,
    "loss": _word,
}
