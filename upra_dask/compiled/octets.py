"""Eight float64 values as one number, so that a recursion can run through eight series at once."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from upra_dask.compiled.intrinsics import INDEX, Vector, address, intrinsic

LANES = 8
Octet = Any  # Values of this type exist only inside compiled code.

_octet = Vector("Octet", "float64", LANES).with_arithmetic()
splat, load = _octet.constructors()


@intrinsic(lambda array, start, step: _octet.plain(array.flat[start + step * np.arange(LANES)]))
def gather(_: Any, array: Any, start: Any, step: Any) -> Any:
    """The values at evenly spaced flat positions. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, pointer = _octet.layout(None), address(context, builder, signature, args)
        for i in range(LANES):
            values = builder.insert_element(values, builder.load(pointer), INDEX(i))
            pointer = builder.gep(pointer, [args[2]])
        return values

    return (_octet(array, types.intp, types.intp), emit) if _octet.fits(array) else None


@intrinsic(
    lambda bits, values: _octet.plain(np.where(int(bits) >> np.arange(LANES) & 1, values, 0))
)
def only_in(_: Any, bits: Any, values: Any) -> Any:
    """The values in the lanes whose bits are set, and zero in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(args[0], ir.VectorType(ir.IntType(1), LANES))
        return builder.select(mask, args[1], _octet.layout(None))

    return _octet(types.uint8, _octet), emit


@intrinsic(lambda a, b: bool(np.all(a < b)))
def all_below(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("==", bits, bits.type(2**LANES - 1))

    return types.boolean(_octet, _octet), emit
