"""Declaring an operation twice: as vector instructions, and as the plain NumPy that defines it."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from upra_dask.compiled.jit import INTERPRETED

FUSED = ("contract",)
_LINE_BYTES = 64
_INSTRUCTIONS = {
    "fadd": [operator.add, operator.iadd],
    "fsub": [operator.sub, operator.isub],
    "fmul": [operator.mul, operator.imul],
    "fdiv": [operator.truediv],
}


class Vector(types.Type):
    """Some numbers that act as one, in a processor's vector registers."""

    def __init__(self, name: str, layout: Any) -> None:
        self.layout = layout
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


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.layout)


class _Value(np.ndarray):
    """A vector without the compiler. Like a number, it is never changed in place."""

    __iadd__, __isub__, __imul__ = np.ndarray.__add__, np.ndarray.__sub__, np.ndarray.__mul__  # type: ignore[assignment]


def plain_vector(values: Any, dtype: type) -> np.ndarray:
    return np.array(values, dtype).view(_Value)


def on_a_cache_line(padded: np.ndarray, size: int) -> np.ndarray:
    """So many of its values. A vector that straddles two lines takes twice as long to move."""
    skip = -padded.ctypes.data % _LINE_BYTES // padded.itemsize
    return padded[skip : skip + size]


def intrinsic(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """The decorated function's first parameter is numba's own, and is not passed by callers."""
    return (lambda _: plain) if INTERPRETED else extending.intrinsic


def address(context: Any, builder: Any, signature: Any, args: Any, layout: Any) -> Any:
    """Of the vector at a flat position, the second argument, in an array, the first."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), layout.as_pointer())
