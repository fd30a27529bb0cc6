"""Declaring an operation twice: as vector instructions, and as the plain NumPy that defines it.

Those that every kind of vector has are here too.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from upra_dask.compiled.jit import INTERPRETED

FUSED = ("contract",)
INDEX = ir.IntType(32)
_LINE_BYTES = 64
_ELEMENTS = {"float32": ir.FloatType(), "float64": ir.DoubleType(), "int32": INDEX}
_INSTRUCTIONS = {
    "fadd": [operator.add, operator.iadd],
    "fsub": [operator.sub, operator.isub],
    "fmul": [operator.mul, operator.imul],
    "fdiv": [operator.truediv],
}


def intrinsic(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """The decorated function's first parameter is numba's own, and is not passed by callers."""
    return (lambda _: plain) if INTERPRETED else extending.intrinsic


class Vector(types.Type):
    """Some numbers that act as one, in a processor's vector registers.

    LLVM splits one that is too wide for the processor.
    """

    def __init__(self, name: str, scalar: str, width: int) -> None:
        self.scalar, self.width = scalar, width
        self.element = getattr(types, scalar)
        self.layout = ir.VectorType(_ELEMENTS[scalar], width)
        super().__init__(name=name)

    def with_arithmetic(self) -> "Vector":
        def typer(a: Any, b: Any) -> Any:
            return self if a == self and b == self else None

        def emitter(name: str) -> Callable[..., Any]:
            return lambda _, builder, __, args: getattr(builder, name)(*args, flags=FUSED)

        for name, functions in _INSTRUCTIONS.items():
            for function in functions:
                type_callable(function)(lambda _: typer)
                lower_builtin(function, self, self)(emitter(name))
        return self

    def plain(self, values: Any) -> np.ndarray:
        return np.array(np.broadcast_to(values, self.width), self.scalar).view(_Value)

    def fits(self, array: Any) -> bool:
        return bool(array.dtype == self.element and array.layout == "C")

    def emit_splat(self, builder: Any, value: Any) -> Any:
        first = builder.insert_element(self.layout(None), value, INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(INDEX, self.width)(None))

    def emit_load(self, builder: Any, address: Any) -> Any:
        pointer = builder.bitcast(address, self.layout.as_pointer())
        return builder.load(pointer, align=self.element.bitwidth // 8, typ=self.layout)

    def constructors(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """Its `splat` and its `load`."""

        @intrinsic(self.plain)
        def splat(_: Any, value: Any) -> Any:
            """One value in every lane."""
            return self(self.element), lambda _, builder, __, args: self.emit_splat(builder, *args)

        @intrinsic(
            lambda array, start: self.plain(array.flat[int(start) : int(start) + self.width])
        )
        def load(_: Any, array: Any, start: Any) -> Any:
            """The values from flat position ``start`` on. Bounds are not checked."""

            def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
                return self.emit_load(builder, address(context, builder, signature, args))

            return (self(array, types.intp), emit) if self.fits(array) else None

        return splat, load


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.layout)


class _Value(np.ndarray):
    """A vector without the compiler. Like a number, it is never changed in place."""

    __iadd__, __isub__, __imul__ = np.ndarray.__add__, np.ndarray.__sub__, np.ndarray.__mul__  # type: ignore[assignment]


def on_a_cache_line(allocate: Callable[..., np.ndarray], size: int, dtype: type) -> np.ndarray:
    """A vector that straddles two lines takes twice as long to move."""
    padded = allocate(size + _LINE_BYTES // np.dtype(dtype).itemsize, dtype)
    skip = -padded.ctypes.data % _LINE_BYTES // padded.itemsize
    return padded[skip : skip + size]


def address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Of a flat position, the second argument, in an array, the first."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


@intrinsic(lambda array, start, values: array.put(int(start) + np.arange(values.size), values))
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """Write the values from flat position ``start`` on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address(context, builder, signature, args)
        pointer = builder.bitcast(first, values.layout.as_pointer())
        builder.store(args[2], pointer, align=values.element.bitwidth // 8)

    return (types.void(array, types.intp, values), emit) if values.fits(array) else None


@intrinsic(lambda values, i: values[i])
def lane(_: Any, values: Any, i: Any) -> Any:
    return values.element(values, types.intp), lambda _, b, __, args: b.extract_element(*args)


def _choose(vector: Vector, comparison: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, *args), *args)

    return vector(vector, vector), emit


@intrinsic(lambda a, b: np.asarray(np.where(a > b, a, b)).view(_Value))
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _choose(a, ">")


@intrinsic(lambda a, b: np.asarray(np.where(a < b, a, b)).view(_Value))
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _choose(a, "<")
