"""From a table of localizations to a figure, and whether to trust it."""

from __future__ import annotations

from importlib import import_module
from typing import Any

__all__ = [
    "calibrate_channels",
    "correct_drift",
    "evaluate",
    "filter_rows",
    "find_beads",
    "frc",
    "link",
    "mask_rows",
    "nena",
    "read_with_provenance",
    "register",
    "remove_beads",
    "render",
    "write_report",
]

# Imported on first use: a config's steps are checked before a run that loads no pandas.
_HOMES = {
    "calibrate_channels": ".channels.calibration",
    "correct_drift": ".drift",
    "evaluate": ".evaluation.scores",
    "filter_rows": ".filtering",
    "find_beads": ".beads",
    "frc": ".report.resolution",
    "link": ".linking",
    "mask_rows": ".masks.selection",
    "nena": ".report.precision",
    "read_with_provenance": ".provenance",
    "register": ".channels.transform",
    "remove_beads": ".filtering",
    "render": ".rendering.drawing",
    "write_report": ".report.contents",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
