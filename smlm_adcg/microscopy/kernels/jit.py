"""Teaches numba to follow pointers to the structs in `layout`, and fixes how kernels are compiled."""

from __future__ import annotations

import ctypes
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

F = TypeVar("F", bound=Callable[..., Any])

_SCALARS = {
    ctypes.c_float: types.float32,
    ctypes.c_double: types.float64,
    ctypes.c_uint16: types.uint16,
    ctypes.c_int32: types.int32,
    ctypes.c_int64: types.int64,
}


def kernel(function: F) -> F:
    """Compile a function that only other kernels call. Infinities keep their meaning: they mark pixels."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", fastmath={"contract", "nsz"}, **options)(function))


class StructPointer(types.Type):
    def __init__(self, layout: Any) -> None:
        self.layout = layout
        self.fields = dict(layout._fields_)
        super().__init__(f"{layout.__name__}*")


register_model(StructPointer)(models.OpaqueModel)


def _is_inline(ctype: Any) -> bool:
    return issubclass(ctype, ctypes.Array | ctypes.Structure)


def _type_of(ctype: Any) -> Any:
    """Arrays decay to pointers, as in C, and a struct is always handled by its address."""
    if ctype in _SCALARS:
        return _SCALARS[ctype]
    if issubclass(ctype, ctypes.Structure):
        return StructPointer(ctype)
    element = ctype._type_
    return StructPointer(element) if issubclass(element, ctypes.Structure) else types.CPointer(_type_of(element))


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructPointer

    def generic_resolve(self, pointer: StructPointer, name: str) -> Any:  # type: ignore[override]
        return _type_of(pointer.fields[name]) if name in pointer.fields else None


def _field(context: Any, builder: Any, pointer: StructPointer, value: Any, name: str) -> Any:
    address = builder.gep(value, [ir.IntType(64)(getattr(pointer.layout, name).offset)], inbounds=True)
    held = context.get_value_type(_type_of(pointer.fields[name]))
    return builder.bitcast(address, held if _is_inline(pointer.fields[name]) else held.as_pointer())


@lower_getattr_generic(StructPointer)
def _get(context: Any, builder: Any, pointer: StructPointer, value: Any, name: str) -> Any:
    address = _field(context, builder, pointer, value, name)
    return address if _is_inline(pointer.fields[name]) else builder.load(address)


@lower_setattr_generic(StructPointer)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    pointer, given = signature.args
    value = context.cast(builder, args[1], given, _type_of(pointer.fields[name]))
    builder.store(value, _field(context, builder, pointer, args[0], name))


@type_callable(operator.getitem)
def _type_element(context: Any) -> Any:
    return lambda pointer, index: pointer if isinstance(pointer, StructPointer) else None


@lower_builtin(operator.getitem, StructPointer, types.Integer)
def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    size = index.type(ctypes.sizeof(signature.args[0].layout))
    return builder.gep(args[0], [builder.mul(index, size)], inbounds=True)
