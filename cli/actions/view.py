"""`adcg view`."""

from __future__ import annotations

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from smlm_adcg import InputError
from smlm_adcg.viewer.scene import read_scene

from ..console import warn


def view(sources: tuple[Path, ...], movie: Path | None, pixel_size: float | None) -> None:
    _check_window()
    scene = read_scene(sources, movie, pixel_size)
    warn(scene.warnings)
    import napari  # here, since it is an extra

    from smlm_adcg.viewer.window import open_window

    open_window(scene)
    napari.run()


def has_screen() -> bool:
    """Without one, Qt aborts the process."""
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))


def _check_window() -> None:
    if not (find_spec("napari") and any(map(find_spec, ("PyQt6", "PySide6", "PyQt5")))):
        raise InputError("adcg view needs napari and Qt. Install them with: pip install 'smlm-adcg[view]'")
    if not has_screen():
        raise InputError("adcg view needs a screen, and DISPLAY is not set. Log in with ssh -X, or use adcg render.")
