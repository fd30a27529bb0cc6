"""Four float64 values as one number, so that a recursion can run through four series at once."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from upra_dask.compiled.intrinsics import (
    FUSED,
    Vector,
    address,
    intrinsic,
    on_a_cache_line,
    plain_vector,
)

LANES = 4
Quad = Any  # Values of this type exist only inside compiled code.

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INDEX, _WORD = ir.IntType(32), ir.IntType(64)
_quad = Vector("Quad", _DOUBLES).with_arithmetic()


def aligned_empty(size: int) -> np.ndarray:
    return on_a_cache_line(np.empty(size + 2 * LANES), size)


def _plain(values: Any) -> np.ndarray:
    return plain_vector(np.broadcast_to(values, LANES), np.float64)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, LANES)(order))


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_DOUBLES(None), value, _INDEX(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _load_pair(builder: Any, data: Any, indices: Any, i: int) -> Any:
    """From the i-th index on. Two indices leave their vector in each word, which is quicker."""
    words, pair = ir.VectorType(_WORD, LANES // 2), ir.VectorType(ir.DoubleType(), 2)
    word = builder.extract_element(builder.bitcast(indices, words), _INDEX(i // 2))
    index = builder.lshr(word, _WORD(32)) if i % 2 else builder.and_(word, _WORD(2**32 - 1))
    pointer = builder.bitcast(builder.gep(data, [index]), pair.as_pointer())
    return builder.load(pointer, align=8, typ=pair)


@intrinsic(_plain)
def splat(_: Any, value: Any) -> Any:
    """One value in every lane."""
    return _quad(types.float64), lambda _, builder, __, args: _splat(builder, *args)


@intrinsic(lambda values, i: values[i])
def lane(_: Any, values: Any, i: Any) -> Any:
    return types.float64(_quad, types.intp), lambda _, b, __, args: b.extract_element(*args)


@intrinsic(lambda array, start: _plain(array.flat[start : start + LANES]))
def load(_: Any, array: Any, start: Any) -> Any:
    """The values from flat position ``start`` on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = address(context, builder, signature, args, _DOUBLES)
        return builder.load(pointer, align=8, typ=_DOUBLES)

    return _quad(array, types.intp), emit


@intrinsic(lambda array, start, values: array.put(start + np.arange(LANES), values))
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """Write the values from flat position ``start`` on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], address(context, builder, signature, args, _DOUBLES), align=8)

    return types.void(array, types.intp, _quad), emit


@intrinsic(lambda *values: _plain(values))
def quad(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _DOUBLES(None)
        for i, value in enumerate(args):
            values = builder.insert_element(values, value, _INDEX(i))
        return values

    return _quad(*[types.float64] * LANES), emit


@intrinsic(lambda values: _plain(np.roll(values, -1)))
def rotate(_: Any, values: Any) -> Any:
    """Each lane takes the value of the next."""
    return _quad(_quad), lambda _, b, __, args: _shuffle(b, args[0], args[0], [1, 2, 3, 0])


@intrinsic(lambda a, b: _plain(np.maximum(a, b)))
def larger(_: Any, a: Any, b: Any) -> Any:
    return _quad(_quad, _quad), lambda _, b, __, args: b.select(b.fcmp_ordered(">", *args), *args)


@intrinsic(lambda table, at: _plain(np.where(at < 0, 0, np.interp(at, range(table.size), table))))
def interpolate(_: Any, table: Any, positions: Any) -> Any:
    """Linearly between the entries of a table, whose last two are equal, and 0 before it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        zeros, at = _DOUBLES(None), args[1]
        last = builder.fsub(builder.sitofp(array.nitems, ir.DoubleType()), ir.DoubleType()(2))
        last, before = _splat(builder, last), builder.fcmp_ordered("<", at, zeros)
        at = builder.select(builder.fcmp_ordered("<", at, last), at, last)
        at = builder.select(builder.fcmp_ordered(">", at, zeros), at, zeros)
        whole = builder.fptosi(at, ir.VectorType(_INDEX, LANES))
        # Each lane loads both of its entries at once.
        a, b, c, d = (_load_pair(builder, array.data, whole, i) for i in range(LANES))
        halves = _shuffle(builder, a, c, [0, 1, 2, 3]), _shuffle(builder, b, d, [0, 1, 2, 3])
        low, high = (_shuffle(builder, *halves, [i, i + 4, i + 2, i + 6]) for i in range(2))
        share = builder.fsub(at, builder.sitofp(whole, _DOUBLES))
        rise = builder.fmul(share, builder.fsub(high, low), flags=FUSED)
        return builder.select(before, zeros, builder.fadd(low, rise, flags=FUSED))

    return _quad(table, _quad), emit
