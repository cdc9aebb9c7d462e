"""How a Python class describes a C struct."""

from __future__ import annotations

from ctypes import Structure, c_double, c_float, c_int32, c_int64, c_void_p, sizeof
from functools import cache
from typing import Annotated, Any, ClassVar, TypeVar, get_type_hints

import numpy as np

T = TypeVar("T", bound=type[Structure])


def struct(cls: T) -> T:
    """Lay a class's annotated fields out in C order."""
    hints = get_type_hints(cls, include_extras=True)
    cls._fields_ = [(name, getattr(hint, "__metadata__", [hint])[0]) for name, hint in hints.items()]
    return cls


class Span(Structure):
    """A pointer to elements, and the half-open range of indices that lie within their allocation."""

    _fields_ = (("address", c_void_p), ("low", c_int64), ("high", c_int64))
    element: ClassVar[Any]

    def point_at(self, array: np.ndarray, within: np.ndarray | None = None) -> None:
        """`within` is the array with its padding, if it has any. The caller keeps the memory alive."""
        self.address = address = array.ctypes.data
        size = sizeof(self.element)
        if within is None:
            self.low, self.high = 0, array.nbytes // size
        else:
            self.low = low = (within.ctypes.data - address) // size
            self.high = low + within.nbytes // size


@cache
def span_of(element: Any) -> type[Span]:
    return type(f"{element.__name__}Span", (Span,), {"element": element})


Int = Annotated[int, c_int64]
Real = Annotated[float, c_double]
Floats = Annotated[Any, span_of(c_float)]
Ints = Annotated[Any, span_of(c_int32)]
Longs = Annotated[Any, span_of(c_int64)]
