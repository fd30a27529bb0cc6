"""Sixteen float32 values as one number, for the loops that must stay in vector registers.

The automatic vectoriser keeps accumulators in memory when a loop is as short as ours. With this
type the hot loops read as scalar code and are vector code by construction. LLVM splits it to
suit the processor: one AVX-512 register, two of AVX2 or four of NEON.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from upra_dask.compiled.jit import intrinsic

WIDTH = 16
Lanes = Any  # Values of this type exist only inside compiled code.

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INDEX = ir.IntType(32)
_INTEGERS = ir.VectorType(_INDEX, WIDTH)
_MASK_BITS = ir.IntType(WIDTH)


class _LanesType(types.Type):
    def __init__(self, name: str = "Lanes") -> None:
        super().__init__(name=name)


_lanes, _tally = _LanesType(), _LanesType("Tally")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _LanesType) -> None:
        super().__init__(manager, numba_type, _INTEGERS if numba_type == _tally else _FLOATS)


def aligned_zeros(size: int) -> np.ndarray:
    """Zeros that start on a cache line. A load that straddles two lines costs twice as much."""
    room = np.zeros(size + WIDTH, np.float32)
    skip = -room.ctypes.data % (4 * WIDTH) // 4
    return room[skip : skip + size]


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _FLOATS.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The values from flat position ``start`` on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4, typ=_FLOATS)

    return (_lanes(array, types.intp), emit) if _holds_lanes(array) else None


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """Write the values from flat position ``start`` on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return (types.void(array, types.intp, _lanes), emit) if _holds_lanes(array) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_FLOATS(None), args[0], _INDEX(0))
        return builder.shuffle_vector(first, first, _INTEGERS(None))

    return _lanes(types.float32), emit


@intrinsic
def load_signs(_: Any, signs: Any, row: Any) -> Any:
    """A row of ±1, from a table of them or from 16-bit words in which a set bit is +1."""

    def from_table(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.mul(args[1], args[1].type(WIDTH))
        return builder.load(
            _address(context, builder, signature, (args[0], start)), align=4, typ=_FLOATS
        )

    def from_bits(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        word = builder.load(builder.gep(data, [args[1]]))
        mask = builder.bitcast(word, ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(mask, _FLOATS([1.0] * WIDTH), _FLOATS([-1.0] * WIDTH))

    emit = from_bits if signs.dtype == types.uint16 else from_table
    return (_lanes(signs, types.intp), emit) if signs.layout == "C" else None


@intrinsic
def empty_tally(_: Any) -> Any:
    """A count in each lane. As floats, AVX2 would need a third instruction to raise them."""
    return _tally(), lambda *_: _INTEGERS(None)


def _has_masks(context: Any) -> bool:
    """Whether the processor can add in chosen lanes alone."""
    _, processor, features = context.codegen().magic_tuple()
    return "+avx512f" in features or processor == "x86-64-v4"  # An image names only the level.


@intrinsic
def tally_above(_: Any, tally: Any, a: Any, b: Any) -> Any:
    """The tally, raised by one in the lanes where a > b."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counts, above = args[0], builder.fcmp_ordered(">", *args[1:])
        if not _has_masks(context):
            return builder.sub(counts, builder.sext(above, _INTEGERS))  # True is −1.
        # Were LLVM to see the ones, it would turn this into the form above, which is slower here.
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        name = f"llvm.arithmetic.fence.v{WIDTH}f32"
        hide = cgutils.get_or_insert_function(builder.module, kind, name)
        ones = builder.fptosi(builder.call(hide, [_FLOATS([1.0] * WIDTH)]), _INTEGERS)
        return builder.select(above, builder.add(counts, ones), counts)

    return _tally(_tally, _lanes, _lanes), emit


@intrinsic
def as_lanes(_: Any, tally: Any) -> Any:
    return _lanes(_tally), lambda _, builder, __, args: builder.sitofp(*args, _FLOATS)


@intrinsic
def any_above(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *args), _MASK_BITS)
        return builder.icmp_unsigned("!=", mask, _MASK_BITS(0))

    return types.boolean(_lanes, _lanes), emit


def _reduce(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(ir.FloatType(), [arg.type for arg in args])
    name = f"llvm.vector.reduce.{name}.v{WIDTH}f32"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, args, fastmath=("nnan", "nsz", "reassoc"))


@intrinsic
def smallest(_: Any, values: Any) -> Any:
    """The minimum over the lanes, none of which is NaN."""
    return types.float32(_lanes), lambda _, builder, __, args: _reduce(builder, "fmin", *args)


@intrinsic
def total(_: Any, values: Any) -> Any:
    """The sum over the lanes, none of which is NaN."""
    zero = ir.FloatType()(0)
    return types.float32(_lanes), lambda _, builder, __, args: _reduce(builder, "fadd", zero, *args)


@intrinsic
def running_total(_: Any, values: Any) -> Any:
    """In each lane, the sum of it and those before, by Hillis and Steele's doubling."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (sums,) = args
        for lag in (1 << i for i in range(WIDTH.bit_length() - 1)):
            earlier = _INTEGERS([*range(WIDTH - lag, 2 * WIDTH - lag)])
            sums = builder.fadd(sums, builder.shuffle_vector(_FLOATS(None), sums, earlier))
        return sums

    return _lanes(_lanes), emit


@intrinsic
def last(_: Any, values: Any) -> Any:
    return types.float32(_lanes), lambda _, b, __, args: b.extract_element(*args, _INDEX(WIDTH - 1))


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(*args)


def _define(functions: list[Callable[..., Any]], build: Callable[[Any, Any, Any], Any]) -> None:
    """Make binary functions work lane by lane."""

    def typer(a: Any, b: Any) -> Any:
        return _lanes if a == _lanes and b == _lanes else None

    for function in functions:
        type_callable(function)(lambda _: typer)
        lower_builtin(function, _lanes, _lanes)(lambda _, builder, __, args: build(builder, *args))


_FUSED = ("contract",)
_define([operator.add, operator.iadd], lambda emit, a, b: emit.fadd(a, b, flags=_FUSED))
_define([operator.sub, operator.isub], lambda emit, a, b: emit.fsub(a, b, flags=_FUSED))
_define([operator.mul], lambda emit, a, b: emit.fmul(a, b, flags=_FUSED))
_define([max], lambda emit, a, b: emit.select(emit.fcmp_ordered(">", a, b), a, b))
_define([min], lambda emit, a, b: emit.select(emit.fcmp_ordered("<", a, b), a, b))
