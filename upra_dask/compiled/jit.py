"""The one place for numba's settings.

Loops allocate nothing: Python gives them their outputs and their room to work. They then need no
reference counts, which, with allocation, would be a quarter of the time spent compiling.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import event

from upra_dask.compiled.pipeline import LoopCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Loops are serial and release the GIL, because Dask supplies the parallelism.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Enough for sums to vectorise. Full fastmath would also remove the checks for NaN.
_REORDER_SUMS = {"reassoc", "nsz", "contract"}

# An intrinsic's first parameter is numba's own, and is not passed by its callers.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


def typed(constant: int) -> Any:
    """numba would compile a function again for each plain constant that it is given."""
    return np.bool_(constant) if isinstance(constant, bool) else np.int64(constant)


def _compile(function: Function, allocates: bool = False, **options: Any) -> Function:
    options |= {"_nrt": True} if allocates else {"_nrt": False, "pipeline_class": LoopCompiler}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def _compile_and_cache(function: Function, **options: Any) -> Function:
    try:
        return _compile(function, cache=True, **options)
    except RuntimeError:  # Nowhere to cache: the package and the home folder are read-only.
        return _compile(function, **options)


def jit(function: Function) -> Function:
    """Compile on first call, and keep the code on disk."""
    return _compile_and_cache(function, fastmath=False)


def jit_sums(function: Function) -> Function:
    """Like `jit`, for a loop whose sums may be reordered."""
    return _compile_and_cache(function, fastmath=_REORDER_SUMS)


def inner(function: Function) -> Function:
    """For a function that only other loops call. Calling it from Python would crash."""
    return _compile(function, fastmath=_REORDER_SUMS, no_cpython_wrapper=True)


def inner_exact(function: Function) -> Function:
    """Like `inner`, with the arithmetic left as written."""
    return _compile(function, fastmath=False, no_cpython_wrapper=True)


def jit_user(function: Function) -> Function:
    """For a user's own function, whose arithmetic is left as written."""
    return _compile(function, allocates=True, fastmath=False)


def jit_with_user(function: Function) -> Function:
    """For a loop that takes a user's function, which no other process could reuse."""
    return _compile(function, allocates=True, fastmath=_REORDER_SUMS)


def inline(function: Function) -> Function:
    """For the small steps of a hot loop."""
    return _compile(function, forceinline=True, fastmath=False, no_cpython_wrapper=True)


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], object]) -> None:
        self._announce, self._announced = announce, False

    def on_start(self, event: Any) -> None:
        ours = event.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not self._announced:
            self._announced = True
            self._announce()

    def on_end(self, event: Any) -> None:
        pass


def on_first_compilation(announce: Callable[[], object]) -> AbstractContextManager[object]:
    """Within this context, call back once if a loop turns out not to be in the cache."""
    return event.install_listener("numba:compile", _FirstCompilation(announce))
