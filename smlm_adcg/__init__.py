"""Single-molecule localization by the alternating descent conditional gradient method."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from .errors import InputError

__version__ = "0.3.0"
__all__ = ["InputError", "__version__", "localize", "read_table", "write_table"]

# Imported on first use, so that `adcg --help` loads neither numpy nor pandas.
_HOMES = {"localize": ".pipeline.api", "read_table": ".io.tables", "write_table": ".io.tables"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
