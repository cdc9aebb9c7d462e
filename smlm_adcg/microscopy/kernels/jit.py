"""Teaches numba to follow pointers to the structs in `layout`, and fixes how kernels are compiled."""

from __future__ import annotations

import ctypes
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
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

from ...simd import CheckedPointer
from .cache import checks_bounds
from .layout.structs import Span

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


class Elements(CheckedPointer):
    """An array or a span, in a build that checks bounds: a pointer, and the range of indices that it may take."""

    def __init__(self, pointer: Any) -> None:
        self.pointer = pointer
        super().__init__(f"checked {pointer}")

    def unwrap(self, context: Any, builder: Any, value: Any, index: Any, count: int) -> Any:
        pointer, low, high = (builder.extract_value(value, i) for i in range(3))
        below = builder.icmp_signed("<", index, low)
        beyond = builder.icmp_signed(">", builder.add(index, index.type(count)), high)
        with cgutils.if_unlikely(builder, builder.or_(below, beyond)):
            context.call_conv.return_user_exc(builder, IndexError)
        return pointer


@register_model(Elements)
class _ElementsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Elements) -> None:
        super().__init__(manager, kind, [("pointer", kind.pointer), ("low", types.int64), ("high", types.int64)])


def _element_of(ctype: Any) -> Any:
    """None unless it is an array or a span."""
    if issubclass(ctype, Span):
        return ctype.element
    return ctype._type_ if issubclass(ctype, ctypes.Array) else None


def _pointer_to(ctype: Any) -> Any:
    return types.CPointer(_SCALARS[ctype]) if ctype in _SCALARS else StructPointer(ctype)


def _type_of(ctype: Any) -> Any:
    """Arrays decay to pointers, as in C, and a struct is always handled by its address."""
    if ctype in _SCALARS:
        return _SCALARS[ctype]
    element = _element_of(ctype)
    if element is None:
        return StructPointer(ctype)
    return Elements(_pointer_to(element)) if checks_bounds() else _pointer_to(element)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructPointer

    def generic_resolve(self, pointer: StructPointer, name: str) -> Any:  # type: ignore[override]
        return _type_of(pointer.fields[name]) if name in pointer.fields else None


def _field(builder: Any, pointer: StructPointer, value: Any, name: str) -> Any:
    return builder.gep(value, [ir.IntType(64)(getattr(pointer.layout, name).offset)], inbounds=True)


@lower_getattr_generic(StructPointer)
def _get(context: Any, builder: Any, pointer: StructPointer, value: Any, name: str) -> Any:
    ctype, address = pointer.fields[name], _field(builder, pointer, value, name)
    held = context.get_value_type(_type_of(ctype))
    if ctype in _SCALARS or issubclass(ctype, Span):  # of which an unchecked build reads only the address
        return builder.load(builder.bitcast(address, held.as_pointer()))
    if isinstance(_type_of(ctype), Elements):
        first, length = builder.bitcast(address, held.elements[0]), ir.IntType(64)(ctype._length_)
        return cgutils.make_anonymous_struct(builder, [first, length.type(0), length])
    return builder.bitcast(address, held)


@lower_setattr_generic(StructPointer)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    pointer, given = signature.args
    value = context.cast(builder, args[1], given, _type_of(pointer.fields[name]))
    builder.store(value, builder.bitcast(_field(builder, pointer, args[0], name), value.type.as_pointer()))


@type_callable(operator.getitem)
def _type_element(context: Any) -> Any:
    def typer(array: Any, index: Any) -> Any:
        if isinstance(array, Elements):
            return array.pointer if isinstance(array.pointer, StructPointer) else array.pointer.dtype
        return array if isinstance(array, StructPointer) else None

    return typer


@type_callable(operator.setitem)
def _type_assignment(context: Any) -> Any:
    return lambda array, index, value: types.none if isinstance(array, Elements) else None


def _nth_struct(builder: Any, kind: StructPointer, first: Any, index: Any) -> Any:
    return builder.gep(first, [builder.mul(index, index.type(ctypes.sizeof(kind.layout)))], inbounds=True)


@lower_builtin(operator.getitem, StructPointer, types.Integer)
def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    return _nth_struct(builder, signature.args[0], args[0], index)


@lower_builtin(operator.getitem, Elements, types.Integer)
def _checked_element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array, index = signature.args[0], context.cast(builder, args[1], signature.args[1], types.int64)
    first = array.unwrap(context, builder, args[0], index, 1)
    if isinstance(array.pointer, StructPointer):
        return _nth_struct(builder, array.pointer, first, index)
    return builder.load(builder.gep(first, [index]))


@lower_builtin(operator.setitem, Elements, types.Integer, types.Any)
def _checked_assignment(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array, index = signature.args[0], context.cast(builder, args[1], signature.args[1], types.int64)
    value = context.cast(builder, args[2], signature.args[2], array.pointer.dtype)
    builder.store(value, builder.gep(array.unwrap(context, builder, args[0], index, 1), [index]))
    return context.get_dummy_value()
