"""A config's `steps:`, checked before a run and carried out after it. The raw table is only ever read."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError
from ...io.output import check_output
from ...io.tables import table_files
from ...io.yaml_files import build, match_keys
from ..names import beside, processed_path, trace_paths
from ..ranges import Range, parse_condition, parse_range
from ..settings import DriftSettings, LinkSettings, RenderSettings, ReportSettings

_SETTINGS: dict[str, Any] = {
    "filter": None,
    "drift": DriftSettings,
    "link": LinkSettings,
    "render": RenderSettings,
    "report": ReportSettings,
}
_REPEATABLE = ("filter", "render")
CHANGE_THE_TABLE = ("filter", "drift", "link")
_EXAMPLE = "Give a list such as [drift, {link: {max_gap: 2}}, render, report]."


class Step(NamedTuple):
    name: str
    settings: Any  # one of the settings classes; for a filter, a tuple of ranges


def parse_steps(value: object, where: object) -> tuple[Step, ...]:
    items = [] if value is None else [value] if isinstance(value, str) else value
    if isinstance(items, Mapping):  # the dashes were left out; YAML keeps the order
        items = [{name: settings} for name, settings in items.items()]
    if not isinstance(items, list | tuple):
        raise InputError(f"{where} is not a list. {_EXAMPLE}")
    steps = tuple(_parse_step(item, f"{where}, item {number}") for number, item in enumerate(items, 1))
    names = [step.name for step in steps]
    for name in names:
        if names.count(name) > 1 and name not in _REPEATABLE:
            raise InputError(f"{where}: {name} is listed twice. Keep one.")
    return steps


def _parse_step(item: object, where: str) -> Step:
    entry = {item: None} if isinstance(item, str) else item
    if not isinstance(entry, Mapping) or not entry:
        raise InputError(f"{where} is not a step. {_EXAMPLE}")
    if len(entry) > 1:
        first, second, *_ = entry
        raise InputError(f"{where} has both {first!r} and {second!r}. Indent settings further than their step's name.")
    ((name, settings),) = match_keys(entry, _SETTINGS, where).items()
    if name == "filter":
        return Step(name, _parse_filter(settings, f"{where}: filter"))
    if name == "report" and settings not in (None, True, {}):
        raise InputError(f"{where}: report takes no settings. Write just '- report', or leave it out.")
    return Step(name, build(_SETTINGS[name], None if settings is True else settings, f"{where}: {name}"))


def _parse_filter(value: object, where: str) -> tuple[Range, ...]:
    try:
        if value and isinstance(value, Mapping):
            return tuple(parse_range(str(column), limits) for column, limits in value.items())
        if value and isinstance(value, str | list):
            return tuple(parse_condition(str(text)) for text in ([value] if isinstance(value, str) else value))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    raise InputError(f"{where} names no range. Give, for example, {{photons: 500.., uncertainty: ..25}}.")


def steps_to_yaml(steps: Sequence[Step]) -> list[dict[str, Any]]:
    """Plain values, with every setting spelt out, that `parse_steps` reads back to the same steps."""
    return [{step.name: _plain(step)} for step in steps]


def _plain(step: Step) -> object:
    if step.name == "filter":
        return [limits.text() for limits in step.settings]
    settings = dataclasses.asdict(step.settings)
    return {name: list(value) if isinstance(value, tuple) else value for name, value in settings.items()}


def picture_paths(steps: Sequence[Step], table_path: Path) -> list[Path]:
    formats = [step.settings.format for step in steps if step.name == "render"]
    repeats = [formats[: index + 1].count(kind) for index, kind in enumerate(formats)]
    return [
        beside(table_path, f".render{count if count > 1 else ''}.{kind}")
        for kind, count in zip(formats, repeats, strict=True)
    ]


def step_outputs(steps: Sequence[Step], table_path: Path) -> list[Path]:
    """Every file that `run_steps` may write."""
    names, processed = [step.name for step in steps], processed_path(table_path)
    return [
        *(table_files(processed) if any(name in CHANGE_THE_TABLE for name in names) else ()),
        *(trace_paths(processed) if "drift" in names else ()),
        *picture_paths(steps, table_path),
        *([beside(table_path, ".report.html")] if "report" in names else ()),
    ]


def check_steps_in_pixels(steps: Sequence[Step]) -> None:
    """For a movie of unknown pixel size. Refused now, since giving the size later means fitting again."""
    for step in steps:
        given = {} if step.name == "filter" else dataclasses.asdict(step.settings)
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
    from .runner import StepRunner

    for path in step_outputs(steps, table_path):
        check_output(path, overwrite=overwrite, inputs=table_files(table_path))
    return StepRunner(steps, table_path, record, say, warn).run()
