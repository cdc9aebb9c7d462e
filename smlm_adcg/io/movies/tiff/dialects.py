"""The axes of a TIFF file, as tifffile reads them from its maker's metadata.

The dialects that are not listed here have a reader of ours, for the reasons in docs/movies.md.
"""

from __future__ import annotations

from contextlib import suppress

import tifffile

_DIALECTS = {"imagej", "lsm", "fluoview", "scanimage", "sis", "nih"}


def stated_axes(path: str) -> tuple[list[int], str]:
    """The sizes and letters of all axes. Empty for another dialect, and where tifffile makes no sense of the file."""
    with suppress(Exception), tifffile.TiffFile(path) as file:  # on a damaged file it raises whatever it meets
        if any(getattr(file, f"is_{name}") for name in _DIALECTS) and (series := file.series[0]).kind in _DIALECTS:
            return list(series.shape), series.axes
    return [], ""
