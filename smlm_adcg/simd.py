"""A vector of 16 floats for numba.

A spot is about a dozen pixels wide, too short for loops to be vectorised automatically. These operations are
portable LLVM, which lowers them to whatever the processor has (SSE, AVX2, AVX-512, NEON). Scalars broadcast.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .lanes import LANES

Vector = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
_FUSE = ("contract", "nsz")


class _VectorType(types.Type):
    pass


class CheckedPointer(types.Type):
    """A kind of pointer that knows its bounds. The operations on memory take it as well as a plain one."""

    def unwrap(self, context: Any, builder: Any, value: Any, index: Any, count: int) -> Any:
        """Emit the check of `count` elements from an index, and return the plain pointer."""
        raise NotImplementedError


_VECTOR = _VectorType("float32x16")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _pick(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _argument(context: Any, builder: Any, kind: str, given: Any, value: Any) -> Any:
    if kind == "i":
        return context.cast(builder, value, given, types.int64)
    if kind == "p" or given == _VECTOR:
        return value
    scalar = context.cast(builder, value, given, types.float32)
    single = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return _pick(builder, single, single, [0] * LANES)


def _lowering(kinds: str, emit: Callable[..., Any], elements: int = LANES) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [_argument(context, builder, *each) for each in zip(kinds, signature.args, args, strict=True)]
        if kinds.startswith("pi") and isinstance(signature.args[0], CheckedPointer):
            values[0] = signature.args[0].unwrap(context, builder, values[0], values[1], elements)
        result = emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.none else result

    return lower


def _primitive(kinds: str, result: Any = _VECTOR, elements: int = LANES) -> Callable[[Callable[..., Any]], Any]:
    """Make an IR emitter callable from kernels. Its arguments are (v)ectors, (p)ointers and (i)ntegers.

    One that begins with a pointer and an index touches so many elements from there.
    """

    def register(emit: Callable[..., Any]) -> Any:
        type_callable(emit)(lambda context: lambda a=None, b=None, c=None, d=None, e=None, f=None: result)
        lower_builtin(emit, *[types.Any] * len(kinds))(_lowering(kinds, emit, elements))
        return emit

    return register


def _arithmetic(instruction: str, *operators: Any) -> None:
    lower = _lowering("vv", lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))
    for each in operators:
        type_callable(each)(lambda context: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)
        for pair in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
            lower_builtin(each, *pair)(lower)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


def _address(builder: Any, pointer: Any, index: Any, vector: Any = _FLOATS) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), vector.as_pointer())


def _fold(builder: Any, first: Any, second: Any, run: int) -> Any:
    """Join two vectors and add each run of lanes to the next run."""
    lanes = range(2 * first.type.count)
    halves = (_pick(builder, first, second, (i for i in lanes if i // run % 2 == odd)) for odd in (0, 1))
    return builder.fadd(*halves)


def _halve(builder: Any, vector: Any, run: int) -> Any:
    lanes = range(vector.type.count)
    halves = (_pick(builder, vector, vector, (i for i in lanes if i // run % 2 == odd)) for odd in (0, 1))
    return builder.fadd(*halves)


@_primitive("v")
def splat(builder: Any, value: Any) -> Any:
    return value


@_primitive("")
def ramp(builder: Any) -> Any:
    """0, 1, … 15."""
    return _FLOATS([float(i) for i in range(LANES)])


@_primitive("pi")
def load(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(_address(builder, pointer, index), align=4)


@_primitive("pi")
def load_words(builder: Any, pointer: Any, index: Any) -> Any:
    """From unsigned integers of 16 bits."""
    words = builder.load(_address(builder, pointer, index, ir.VectorType(ir.IntType(16), LANES)), align=2)
    return builder.uitofp(words, _FLOATS)


@_primitive("piv", types.none)
def store(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    builder.store(value, _address(builder, pointer, index), align=4)


@_primitive("vvvv")
def if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@_primitive("vv")
def smaller(builder: Any, a: Any, b: Any) -> Any:
    return if_less(builder, a, b, a, b)


@_primitive("vv")
def larger(builder: Any, a: Any, b: Any) -> Any:
    return if_less(builder, b, a, a, b)


@_primitive("vv", types.boolean)
def any_less(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_primitive("vvv")
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c. If c is a product too, plain operators leave it to the compiler which of the two is rounded."""
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v16f32"), [a, b, c])


@_primitive("v")
def root(builder: Any, value: Any) -> Any:
    sqrt = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_FLOATS, [_FLOATS]), "llvm.sqrt.v16f32")
    return builder.call(sqrt, [value])


@_primitive("v", types.float32)
def first_lane(builder: Any, value: Any) -> Any:
    return builder.extract_element(value, ir.IntType(32)(0))


@_primitive("v", types.float32)
def total(builder: Any, value: Any) -> Any:
    for run in (8, 4, 2, 1):
        value = _halve(builder, value, run)
    return builder.extract_element(value, ir.IntType(32)(0))


@_primitive("pivvvv", types.none, 4)
def add_totals(builder: Any, pointer: Any, index: Any, a: Any, b: Any, c: Any, d: Any) -> None:
    """Add the totals of four vectors to four adjacent floats."""
    sums = _fold(builder, _fold(builder, a, b, 8), _fold(builder, c, d, 8), 4)
    sums = _halve(builder, _halve(builder, sums, 2), 1)
    address = _address(builder, pointer, index, sums.type)
    builder.store(builder.fadd(builder.load(address, align=4), sums), address, align=4)


def _exponent_bits(builder: Any, value: Any) -> Any:
    above_root_half = builder.sub(builder.bitcast(value, _INTS), _INTS([0x3F3504F3] * LANES))
    return builder.ashr(above_root_half, _INTS([23] * LANES))


@_primitive("v")
def exponent(builder: Any, value: Any) -> Any:
    """e in value = mantissa · 2^e, with the mantissa between √½ and √2."""
    return builder.sitofp(_exponent_bits(builder, value), _FLOATS)


@_primitive("v")
def mantissa(builder: Any, value: Any) -> Any:
    power = builder.shl(_exponent_bits(builder, value), _INTS([23] * LANES))
    return builder.bitcast(builder.sub(builder.bitcast(value, _INTS), power), _FLOATS)
