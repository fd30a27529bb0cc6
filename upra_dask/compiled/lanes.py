"""Sixteen float32 values as one number, for the loops that must stay in vector registers.

The automatic vectoriser keeps accumulators in memory when a loop is as short as ours. With this
type the hot loops read as scalar code and are vector code by construction. It takes one AVX-512
register, two of AVX2 or four of NEON.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from upra_dask.compiled.intrinsics import Vector, address, intrinsic, on_a_cache_line

WIDTH = 16
Lanes = Any  # Values of this type exist only inside compiled code.

_lanes = Vector("Lanes", "float32", WIDTH).with_arithmetic()
_tally = Vector("Tally", "int32", WIDTH)
_FLOATS, _INTEGERS, _plain = _lanes.layout, _tally.layout, _lanes.plain
_MASK_BITS = ir.IntType(WIDTH)
_ROOT_HALF = int(np.float32(0.5**0.5).view(np.int32))
splat, load = _lanes.constructors()


def aligned_zeros(size: int) -> np.ndarray:
    return on_a_cache_line(np.zeros, size, np.float32)


def _plain_signs(signs: np.ndarray, row: int) -> np.ndarray:
    bits = signs.dtype == np.uint16
    return _plain(2 * (int(signs[row]) >> np.arange(WIDTH) & 1) - 1 if bits else signs[row])


@intrinsic(_plain_signs)
def load_signs(_: Any, signs: Any, row: Any) -> Any:
    """A row of ±1, from a table of them or from 16-bit words in which a set bit is +1."""

    def from_table(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.mul(args[1], args[1].type(WIDTH))
        return _lanes.emit_load(builder, address(context, builder, signature, (args[0], start)))

    def from_bits(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = builder.load(address(context, builder, signature, args))
        mask = builder.bitcast(word, ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(mask, _FLOATS([1.0] * WIDTH), _FLOATS([-1.0] * WIDTH))

    emit = from_bits if signs.dtype == types.uint16 else from_table
    return (_lanes(signs, types.intp), emit) if signs.layout == "C" else None


@intrinsic(lambda: _plain(0))
def empty_tally(_: Any) -> Any:
    """A count in each lane. As floats, AVX2 would need a third instruction to raise them."""
    return _tally(), lambda *_: _INTEGERS(None)


def _has_masks(context: Any) -> bool:
    """Whether the processor can add in chosen lanes alone."""
    _, processor, features = context.codegen().magic_tuple()
    return "+avx512f" in features or processor == "x86-64-v4"  # An image names only the level.


@intrinsic(lambda tally, a, b: tally + (a > b))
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


@intrinsic(_plain)
def as_lanes(_: Any, tally: Any) -> Any:
    return _lanes(_tally), lambda _, builder, __, args: builder.sitofp(*args, _FLOATS)


@intrinsic(lambda a, b: bool(np.any(a > b)))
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


@intrinsic(lambda values: np.asarray(values).min())
def smallest(_: Any, values: Any) -> Any:
    """The minimum over the lanes, none of which is NaN."""
    return types.float32(_lanes), lambda _, builder, __, args: _reduce(builder, "fmin", *args)


@intrinsic(lambda values: np.asarray(values).sum())
def total(_: Any, values: Any) -> Any:
    """The sum over the lanes, none of which is NaN."""
    zero = ir.FloatType()(0)
    return types.float32(_lanes), lambda _, builder, __, args: _reduce(builder, "fadd", zero, *args)


@intrinsic(np.cumsum)
def running_total(_: Any, values: Any) -> Any:
    """In each lane, the sum of it and those before, by Hillis and Steele's doubling."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (sums,) = args
        for lag in (1 << i for i in range(WIDTH.bit_length() - 1)):
            earlier = _INTEGERS([*range(WIDTH - lag, 2 * WIDTH - lag)])
            sums = builder.fadd(sums, builder.shuffle_vector(_FLOATS(None), sums, earlier))
        return sums

    return _lanes(_lanes), emit


def _plain_split(values: Any) -> tuple[np.ndarray, np.ndarray]:
    exponents = np.frexp(values * np.sqrt(2))[1] - 1
    return _plain(exponents), _plain(np.ldexp(values, -exponents))


@intrinsic(_plain_split)
def split_exponent(_: Any, values: Any) -> Any:
    """Positive values as a power of two, and a factor from √½ to √2."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, places = builder.bitcast(*args, _INTEGERS), _INTEGERS([23] * WIDTH)
        exponents = builder.ashr(builder.sub(bits, _INTEGERS([_ROOT_HALF] * WIDTH)), places)
        factors = builder.bitcast(builder.sub(bits, builder.shl(exponents, places)), _FLOATS)
        parts = builder.sitofp(exponents, _FLOATS), factors
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_lanes, 2)(_lanes), emit


@intrinsic(np.bitwise_count)
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(*args)
