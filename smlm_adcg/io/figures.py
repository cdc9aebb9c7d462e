"""Saving a matplotlib figure that may carry the names of a user's files."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, printable
from .output import atomic_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg")


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a plot is written as {', '.join(SUFFIXES)}. Change the suffix.")


def save_figure(figure: Figure, path: Path, *, dpi: float | None = None) -> None:
    """Whole or not at all. A letter that the font lacks is drawn as a box, without a page of warnings."""
    check_figure_path(path)
    texts: list[Any] = figure.findobj(lambda artist: hasattr(artist, "set_text"))
    for text in texts:
        text.set_text(printable(text.get_text()))
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(temporary, dpi=dpi)
