"""A config's `steps:`, checked before a run and carried out after it. The raw table is only ever read."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...io.output import check_output
from ...io.tables import table_files
from ...io.yaml_files import build, coerce, match_keys
from ..channels.transform import read_transform
from ..names import beside, processed_path, trace_paths
from ..provenance import check_history_output, from_record
from ..ranges import Range, parse_condition, parse_range
from ..settings import (
    CHANGE_THE_TABLE,
    DriftSettings,
    FilterSettings,
    LinkSettings,
    RegisterSettings,
    RenderSettings,
    ReportSettings,
    Step,
)

_SETTINGS: dict[str, Any] = {
    "filter": FilterSettings,
    "drift": DriftSettings,
    "register": RegisterSettings,
    "link": LinkSettings,
    "render": RenderSettings,
    "report": ReportSettings,
}
_REPEATABLE = ("filter", "render")
_NO_BEADS = "no_beads"
_MASK_FILES = ("mask", "drawn_on")
_EXAMPLE = "Give a list such as [drift, {link: {max_gap: 2}}, render, report]."


def parse_steps(
    value: object, where: object, folder: Path | None = None, *, check_files: bool = True
) -> tuple[Step, ...]:
    """Files that steps name are relative to `folder`, the config's, or else to the working folder."""
    items = [] if value is None else [value] if isinstance(value, str) else value
    if isinstance(items, Mapping):  # the dashes were left out; YAML keeps the order
        items = [{name: settings} for name, settings in items.items()]
    if not isinstance(items, list | tuple):
        raise InputError(f"{where} is not a list. {_EXAMPLE}")
    steps = tuple(
        _parse_step(item, f"{where}, item {number}", folder or Path()) for number, item in enumerate(items, 1)
    )
    names = [step.name for step in steps]
    for name in names:
        if names.count(name) > 1 and name not in _REPEATABLE:
            raise InputError(f"{where}: {name} is listed twice. Keep one.")
    if check_files:
        for number, step in enumerate(steps, 1):
            _check_files(step, f"{where}, item {number}: {step.name}")
    return steps


def _parse_step(item: object, where: str, folder: Path) -> Step:
    entry = {item: None} if isinstance(item, str) else item
    if not isinstance(entry, Mapping) or not entry:
        raise InputError(f"{where} is not a step. {_EXAMPLE}")
    if len(entry) > 1:
        first, second, *_ = entry
        raise InputError(f"{where} has both {first!r} and {second!r}. Indent settings further than their step's name.")
    ((name, settings),) = match_keys(entry, _SETTINGS, where).items()
    if name == "filter":
        return Step(name, _with_whole_paths(_parse_filter(settings, f"{where}: filter"), folder))
    if name == "report" and settings not in (None, True, {}):
        raise InputError(f"{where}: report takes no settings. Write just '- report', or leave it out.")
    if name == "register" and isinstance(settings, str):
        settings = {"transform": settings}
    where = f"{where}: {name}"
    return Step(name, _with_whole_paths(build(_SETTINGS[name], None if settings is True else settings, where), folder))


def _with_whole_paths(settings: Any, folder: Path) -> Any:
    """So that the run record finds the files from any folder."""

    def whole(path: Path) -> Path:
        return Path(os.path.realpath(folder / path))  # unlike resolve(), it bears a loop of links

    if isinstance(settings, FilterSettings) and settings.mask:
        drawn_on = whole(settings.drawn_on) if settings.drawn_on else None
        return dataclasses.replace(settings, mask=whole(settings.mask), drawn_on=drawn_on)
    if isinstance(settings, RegisterSettings):
        return RegisterSettings(whole(settings.transform))
    if isinstance(settings, DriftSettings) and settings.trace:
        return dataclasses.replace(settings, trace=whole(settings.trace))
    if isinstance(settings, DriftSettings) and settings.stage:
        return dataclasses.replace(settings, stage=whole(settings.stage))
    if isinstance(settings, RenderSettings):
        return dataclasses.replace(settings, overlay=tuple(map(whole, settings.overlay)))
    return settings


def _check_files(step: Step, where: str) -> None:
    for path in _inputs([step]):
        if not os.path.exists(path):
            raise InputError(f"{where}: {path} does not exist. Make it first, or mend the path.")
    if isinstance(step.settings, RegisterSettings):
        read_transform(step.settings.transform)


def _parse_filter(value: object, where: str) -> FilterSettings:
    """`key: value` lines, or a list of those, of conditions and of no_beads."""
    ranges: list[Range] = []
    others: dict[str, Any] = {}
    try:
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Mapping):
                for key, given in item.items():
                    if (name := _folded(key)) in (_NO_BEADS, *_MASK_FILES):
                        others[name] = _filter_setting(name, given, others)
                    else:
                        ranges.append(parse_range(str(key), given))
            elif _folded(item) == _NO_BEADS:
                others[_NO_BEADS] = True
            elif item:
                ranges.append(parse_condition(str(item)))
        settings = FilterSettings(tuple(ranges), **others)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if settings == FilterSettings():
        raise InputError(f"{where} names no range. Give, for example, {{photons: 500..}}, no_beads or a mask.")
    return settings


def _filter_setting(name: str, given: object, earlier: Mapping[str, Any]) -> object:
    if name in earlier:
        raise InputError(f"{name} is given twice. Keep one, or add a second filter.")
    return coerce(given, bool if name == _NO_BEADS else Path, name)


def _folded(key: object) -> str:
    return re.sub(r"[\s-]", "_", str(key).strip(" -").casefold())


def steps_to_yaml(steps: Sequence[Step]) -> list[dict[str, Any]]:
    """Plain values, with every setting spelt out, that `parse_steps` reads back to the same steps."""
    return [{step.name: _plain(step)} for step in steps]


def _plain(step: Step) -> object:
    if step.name == "filter":
        files = [{key: path.as_posix()} for key in _MASK_FILES if (path := getattr(step.settings, key))]
        return [_NO_BEADS] * step.settings.no_beads + files + [limits.text() for limits in step.settings.ranges]
    return {name: _plain_value(value) for name, value in dataclasses.asdict(step.settings).items()}


def _plain_value(value: object) -> object:
    if isinstance(value, tuple):
        return list(map(_plain_value, value))
    return value.as_posix() if isinstance(value, Path) else value


def picture_paths(steps: Sequence[Step], table_path: Path) -> list[Path]:
    formats = [step.settings.format for step in steps if step.name == "render"]
    repeats = [formats[: index + 1].count(kind) for index, kind in enumerate(formats)]
    return [
        beside(table_path, f".render{count if count > 1 else ''}.{kind}")
        for kind, count in zip(formats, repeats, strict=True)
    ]


def step_outputs(steps: Sequence[Step], table_path: Path) -> list[Path]:
    """Every file that `run_steps` may write, but for the processed table's history, which goes with it."""
    names, processed = [step.name for step in steps], processed_path(table_path)
    return [
        *(table_files(processed) if any(name in CHANGE_THE_TABLE for name in names) else ()),
        *(trace_paths(processed) if "drift" in names else ()),
        *picture_paths(steps, table_path),
        *([beside(table_path, ".report.html")] if "report" in names else ()),
    ]


def check_steps(steps: Sequence[Step], record: Mapping[str, Any], *, has_z: bool) -> None:
    """Refuse now what the steps would refuse of the table that this run record describes."""
    attrs = from_record(record).attrs
    if "pixel_size_nm" not in attrs:
        _check_steps_in_pixels(steps)
    if any(step.name != "report" for step in steps):
        from .rehearsal import rehearse  # loaded here, since a fit without steps needs none of its libraries

        rehearse(steps, attrs, has_z=has_z)


def _check_steps_in_pixels(steps: Sequence[Step]) -> None:
    """For a movie of unknown pixel size. Refused now, since giving the size later means fitting again."""
    for step in steps:
        given = dataclasses.asdict(step.settings)
        if key := next((key for key, value in given.items() if key.endswith("_nm") and value is not None), None):
            raise InputError(
                f"The step {step.name} gives {key}, but the movie's pixel size is unknown. "
                "Localize with --pixel-size NM, or leave that setting out."
            )


def run_steps(
    steps: Sequence[Step],
    table_path: Path,
    *,
    record: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    say: Callable[[str], None] = lambda line: None,
    warn: Callable[[str], None] = lambda line: None,
) -> list[Path]:
    """Apply the steps in their order, each to the result of those before it. Returns the files written."""
    if not steps:
        return []
    for path in step_outputs(steps, table_path):
        check_output(path, overwrite=overwrite, inputs=[*table_files(table_path), *_inputs(steps)])
    if any(step.name in CHANGE_THE_TABLE for step in steps):
        check_history_output(processed_path(table_path))
    # Loaded here: a fit without steps imports neither pandas, numba nor matplotlib.
    from .runner import StepRunner

    return StepRunner(table_path, record, say, warn).run(steps, picture_paths(steps, table_path))


def _inputs(steps: Sequence[Step]) -> list[Path]:
    values = [value for step in steps for value in vars(step.settings).values()]
    items = [item for value in values for item in (value if isinstance(value, tuple) else [value])]
    return [item for item in items if isinstance(item, Path)]
