"""Four float64 values as one number, so that a curve can be fitted beside three neighbours."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from upra_dask.compiled.intrinsics import FUSED, INDEX, Vector, intrinsic

LANES = 4
Quad = Any  # Values of this type exist only inside compiled code.

_quad = Vector("Quad", "float64", LANES).with_arithmetic()
_DOUBLES, _WORD, _plain = _quad.layout, ir.IntType(64), _quad.plain
splat, load = _quad.constructors()


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INDEX, LANES)(order))


def _load_pair(builder: Any, data: Any, indices: Any, i: int) -> Any:
    """From the i-th index on. Two indices leave their vector in each word, which is quicker."""
    words, pair = ir.VectorType(_WORD, LANES // 2), ir.VectorType(ir.DoubleType(), 2)
    word = builder.extract_element(builder.bitcast(indices, words), INDEX(i // 2))
    index = builder.lshr(word, _WORD(32)) if i % 2 else builder.and_(word, _WORD(2**32 - 1))
    pointer = builder.bitcast(builder.gep(data, [index]), pair.as_pointer())
    return builder.load(pointer, align=8, typ=pair)


@intrinsic(lambda *values: _plain(values))
def quad(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _DOUBLES(None)
        for i, value in enumerate(args):
            values = builder.insert_element(values, value, INDEX(i))
        return values

    return _quad(*[types.float64] * LANES), emit


@intrinsic(lambda values: _plain(np.roll(values, -1)))
def rotate(_: Any, values: Any) -> Any:
    """Each lane takes the value of the next."""
    return _quad(_quad), lambda _, b, __, args: _shuffle(b, args[0], args[0], [1, 2, 3, 0])


@intrinsic(lambda table, at: _plain(np.where(at < 0, 0, np.interp(at, range(table.size), table))))
def interpolate(_: Any, table: Any, positions: Any) -> Any:
    """Linearly between the entries of a table, whose last two are equal, and 0 before it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        zeros, at = _DOUBLES(None), args[1]
        last = builder.fsub(builder.sitofp(array.nitems, ir.DoubleType()), ir.DoubleType()(2))
        last, before = _quad.emit_splat(builder, last), builder.fcmp_ordered("<", at, zeros)
        at = builder.select(builder.fcmp_ordered("<", at, last), at, last)
        at = builder.select(builder.fcmp_ordered(">", at, zeros), at, zeros)
        whole = builder.fptosi(at, ir.VectorType(INDEX, LANES))
        # Each lane loads both of its entries at once.
        a, b, c, d = (_load_pair(builder, array.data, whole, i) for i in range(LANES))
        halves = _shuffle(builder, a, c, [0, 1, 2, 3]), _shuffle(builder, b, d, [0, 1, 2, 3])
        low, high = (_shuffle(builder, *halves, [i, i + 4, i + 2, i + 6]) for i in range(2))
        share = builder.fsub(at, builder.sitofp(whole, _DOUBLES))
        rise = builder.fmul(share, builder.fsub(high, low), flags=FUSED)
        return builder.select(before, zeros, builder.fadd(low, rise, flags=FUSED))

    return _quad(table, _quad), emit
