"""A run record as the rows of the report's tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..provenance import Provenance, as_mapping

_HIDDEN = (
    "identity",
    "sources",
    "warnings",
    "format",
    "step_outputs",
    "check",
)  # of `run`: shown elsewhere, or for programs


def record_tables(known: Provenance) -> dict[str, list[tuple[str, ...]]]:
    """The record is taken as any mapping, so that one from another version, or a plain config, shows too."""
    if not known.record:
        return {}
    sources = as_mapping(known.run.get("sources"))
    given = {key: value for key, value in known.record.items() if key != "run"}
    settings = [
        (name, "not given" if value is None else _text(value), _text(sources.get(name, "")))
        for name, value in _flat(given)
        if value not in (None, []) or sources.get(name, "default") != "default"
    ]
    found = _flat({key: value for key, value in known.run.items() if key not in _HIDDEN})
    tables: dict[str, list[tuple[str, ...]]] = {
        "The fit against the raw frames": [*_check(as_mapping(known.run.get("check")))],
        "Settings": [*settings],
        "Found during the run": [(name, _text(value)) for name, value in found],
    }
    return {title: rows for title, rows in tables.items() if rows}


def _check(check: Mapping[Any, Any]) -> Iterator[tuple[str, str]]:
    for label, share, count in (
        ("Plain spots without a row", "missed_percent", "plain_spots"),
        ("Rows without light", "without_light_percent", "rows"),
    ):
        if check.get(count):
            yield label, f"{_text(check.get(share))}% of the {_text(check[count])} that were checked"
    if check.get("out_of_focus"):
        yield "Left out as too far from the focus", f"{_text(check['out_of_focus'])} spots"


def _flat(mapping: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}: ")
        else:
            yield f"{prefix}{key}", value


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        parts = ((key, _text(item)) for key, item in value.items() if item is not None)
        return ", ".join(f"{key} ({text})" if text else str(key) for key, text in parts)
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return {True: "yes", False: "no"}[value] if isinstance(value, bool) else "none" if value is None else str(value)
