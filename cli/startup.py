"""Settings of the process that shorten a run of `localize`. They are the command's to make, and not the library's."""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 32 << 20


@contextmanager
def importing() -> Iterator[None]:
    """Modules live for ever, so searching them for garbage would only add a tenth to the time that they take."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def keep_freed_memory() -> None:
    """Call it before numpy is imported. Fresh memory must be zeroed, and in a virtual machine fetched from the host.

    glibc would hand every freed image back to the system, and numpy would ask for huge pages, which are mostly fresh.
    """
    import ctypes

    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    if "CS_GNU_LIBC_VERSION" in getattr(os, "confstr_names", ()) and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _KEPT_BYTES)
