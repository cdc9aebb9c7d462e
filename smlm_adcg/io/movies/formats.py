"""The formats that a library of their own reads: how each is told, and the one place where it is loaded."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, NamedTuple

from ...errors import InputError
from .request import Request
from .stack import Stack


class Format(NamedTuple):
    name: str
    module: str  # in extras/
    extra: str  # of this package, which installs the library
    suffixes: tuple[str, ...]
    marks: tuple[bytes, ...] = (b"",)  # a file begins with one of these


ZARR = Format("OME-Zarr", "ome_zarr", "zarr", ())
FORMATS = (
    Format("ND2", "nd2", "nd2", (".nd2",), (b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP  ")),
    Format("SPE", "spe", "spe", (".spe",)),
    Format("SIF", "sif", "sif", (".sif",), (b"Andor Technology",)),
    Format("CZI", "czi", "czi", (".czi",), (b"ZISRAWFILE",)),
    Format("LIF", "lif", "lif", (".lif",), (b"\x70\0\0\0",)),
    Format("HDF5", "hdf5", "", (".h5", ".hdf5", ".hdf", ".he5")),  # its mark may follow a block of the user's
)

for _library in ("tifffile", "liffile"):  # or their remarks on metadata that we do not use are printed
    logging.getLogger(_library).addHandler(logging.NullHandler())


def is_zarr(folder: str) -> bool:
    return any(os.path.isfile(os.path.join(folder, name)) for name in ("zarr.json", ".zgroup", ".zarray"))


def read_format(format: Format, path: str, request: Request) -> Stack:
    """Whatever the library raises, now or on reading pixels, becomes one message."""
    try:
        module = import_module(f".extras.{format.module}", __package__)  # on demand: the library is optional
    except ImportError as error:
        remedy = f"pip install 'smlm-adcg[{format.extra}]'" if format.extra else "pip install h5py"
        raise InputError(f"{path} needs the {error.name} package. Install it with: {remedy}") from None
    stack: Stack = _Guarded(module.read, format.name)(path, request)
    layouts = [
        layout._replace(decoder=layout.decoder and _Guarded(layout.decoder, format.name))
        for layout in stack.planes.layouts
    ]
    stack.planes = replace(stack.planes, layouts=tuple(layouts))
    return stack


@dataclass(frozen=True)
class _Guarded:
    function: Callable[..., Any]
    format: str

    def __call__(self, path: str, *arguments: Any) -> Any:
        try:
            return self.function(path, *arguments)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a library raises whatever its parser meets
            if isinstance(error, PermissionError):
                raise
            raise InputError(
                f"{path} cannot be read as {self.format}: it is cut short, damaged, or of a kind that is not known. "
                "Copy it again, or export it as a TIFF stack."
            ) from error
