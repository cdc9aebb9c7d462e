"""The kernels that Python may call: for each, the module that defines it and the struct that it takes."""

from __future__ import annotations

from ctypes import Structure

from .fit import Fit
from .images import Filter, Renewal

ENTRY_POINTS: dict[str, tuple[str, type[Structure]]] = {
    "fit_frames": ("frame", Fit),
    "renew_background": ("renewal", Renewal),
    "filter_images": ("filters", Filter),
}
