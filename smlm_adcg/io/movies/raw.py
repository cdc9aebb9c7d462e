"""Bare pixels with a description beside them: DAX with its .inf, and Picasso's RAW with its YAML."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..names import sidecar
from ..text.encoding import read_text
from ..typed import coerce
from ..yaml_files import read_yaml_documents
from .movie import check_frame
from .pixel_size import first_real_size, size_nm
from .planes import Layout, Planes
from .stack import Stack

_MAX_INF_BYTES = 1 << 20


def read_dax(path: str) -> Stack:
    """The Zhuang laboratory's format: 16-bit frames, described as width x height."""
    inf = _description(path, ".inf")
    text = read_text(Path(inf), _MAX_INF_BYTES).lower()
    size = re.search(r"frame dimensions\s*=\s*(\d{1,9})\s*x\s*(\d{1,9})", text)
    if size is None:
        raise InputError(f"{inf} does not give the frame size. Add a line such as 'frame dimensions = 256 x 256'.")
    if (bits := re.search(r"data type\s*=\s*(\d+)\s*bit", text)) and bits[1] != "16":
        raise InputError(f"{inf} gives {bits[1]}-bit pixels, but DAX holds 16. Save the movie as a TIFF stack.")
    order = re.search(r"(big|little)[ -]endian", text)
    count = re.search(r"number of frames\s*=\s*(\d{1,18})", text)
    layout = Layout(int(size[2]), int(size[1]), np.dtype(">u2" if order and order[1] == "big" else "<u2"))
    stack = _bare_frames("DAX", path, inf, layout, int(count[1]) if count else None)
    if order is None:
        stack.warnings.append(f"{inf} does not give the byte order. It is taken to be little endian.")
    return stack


def read_picasso_raw(path: str) -> Stack:
    """The YAML's first document gives the layout."""
    described = _description(path, ".yaml", ".yml")
    keys = next(iter(read_yaml_documents(described, foreign=True)), {})
    for key in ("Width", "Height", "Frames", "Data Type"):
        if key not in keys:
            raise InputError(f"{described} does not give {key!r}. Add it, or save the movie again from Picasso.")
    width, height, count = (coerce(keys[key], int, f"{described}: {key}") for key in ("Width", "Height", "Frames"))
    order: Any = keys.get("Byte Order", "<") or ">"  # an unquoted > is YAML for an empty text
    try:
        dtype = np.dtype(str(keys["Data Type"]).lower()).newbyteorder(order)
    except (TypeError, ValueError, SyntaxError):
        raise InputError(
            f"{described} gives an unknown Data Type or Byte Order. Use, for example, uint16 and '<'."
        ) from None
    stack = _bare_frames("Picasso RAW", path, described, Layout(height, width, dtype), count)
    sizes = [size_nm(keys.get(key), None, "nm") for key in ("Pixelsize", "Camera.Pixelsize")]
    stack.pixel_size_nm, doubts = first_real_size(sizes, described)
    stack.warnings += doubts
    return stack


def _description(path: str, *suffixes: str) -> str:
    found = sidecar(path, *suffixes)
    if found is None:
        wanted = Path(path).with_suffix(suffixes[0]).name
        raise InputError(f"{path} cannot be read without {wanted}, which gives its frame size. Copy that beside it.")
    return found


def _bare_frames(format: str, path: str, described: str, layout: Layout, promised: int | None) -> Stack:
    check_frame(described, (layout.height, layout.width), layout.dtype)
    whole, rest = divmod(os.path.getsize(path), layout.nbytes)
    stack = Stack(format, Planes.whole(path, layout, 0, whole), promised=promised, other_paths=(described,))
    if rest and (promised is None or whole >= promised):
        stack.damage = f"{rest} bytes are left over, so it was cut short or {Path(described).name} is not its own"
    elif promised is not None and whole > promised:
        stack.warnings.append(f"{described} promises {promised} frames, and {path} holds {whole}. All are read.")
    return stack
