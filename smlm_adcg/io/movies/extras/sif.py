"""Andor's SIF. sif_parser reads the header; the pixels follow it and are read in place."""

from __future__ import annotations

import io

import numpy as np
from sif_parser.sif_open import _open as read_header  # its public functions map or load all pixels

from ....errors import InputError
from ..movie import check_frame
from ..planes import Layout, Planes
from ..request import Request
from ..stack import Stack


class _Header(io.BufferedReader):
    """At the end of a cut header, sif_parser would wait for a space for ever."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size and not data:
            raise InputError(f"{self.name} ends within its header. Copy it again.")
        return data


def read(path: str, request: Request) -> Stack:
    with _Header(io.FileIO(path)) as file:
        _, (width, height), count, header = read_header(file)
    layout = Layout(height, width, np.dtype("<f4"))
    check_frame(path, (height, width), layout.dtype)
    return Stack("Andor SIF", Planes.whole(path, layout, header["offset"], count), promised=count)
