"""The one place for numba's settings.

Loops allocate nothing: Python gives them their outputs and their workspace. They then need no
reference counts, which are slow to compile.
"""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

# Loops are serial and release the GIL, because Dask supplies the parallelism.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Enough for sums to vectorise. Full fastmath would also remove the checks for NaN.
_REORDER_SUMS = {"reassoc", "nsz", "contract"}
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]


def typed(constant: int) -> Any:
    """numba would compile a function again for each plain constant that it is given."""
    return np.int64(constant)


def _compile(function: Function, allocates: bool = False, **options: Any) -> Function:
    if INTERPRETED:  # Compiled arithmetic is silent about NaN and overflow, and relies on both.
        return np.errstate(all="ignore")(function)
    options |= _OPTIONS | {"_nrt": allocates}
    return cast(Function, numba.njit(**options)(function))


def _compile_and_cache(function: Function, **options: Any) -> Function:
    # numba notices only edits to a function's own file, but files its code under this name.
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return _compile(function, cache=True, **options)
    except RuntimeError:  # Nowhere to cache: the package and the home folder are read-only.
        return _compile(function, **options)


def _register(function: Function, **options: Any) -> Function:
    """It stays plain Python, and is compiled only into the loops that call it."""
    return register_jitable(**options, **_OPTIONS, _nrt=False)(function)


def jit(function: Function) -> Function:
    """Compile on first call, and keep the code on disk."""
    return _compile_and_cache(function, fastmath=False)


def jit_sums(function: Function) -> Function:
    """Like `jit`, for a loop whose sums may be reordered."""
    return _compile_and_cache(function, fastmath=_REORDER_SUMS)


def inner(function: Function) -> Function:
    """Like `jit_sums`, for a function that only other loops call.

    Unless it is inlined, the process that compiles it runs one copy and later ones another, whose
    sums are in a different order.
    """
    return _register(function, forceinline=True, fastmath=_REORDER_SUMS)


def inner_exact(function: Function) -> Function:
    """Like `inner`, with the arithmetic left as written."""
    return _register(function, fastmath=False)


def inline(function: Function) -> Function:
    """For the small steps of a hot loop. What it calls is compiled once more for it."""
    return _register(function, forceinline=True, fastmath=False)


def jit_user(function: Function) -> Function:
    """For a user's own function, whose arithmetic is left as written."""
    return _compile(function, allocates=True, fastmath=False)


def jit_with_user(function: Function) -> Function:
    """For a loop that takes a user's function, which no other process could reuse."""
    return _compile(function, allocates=True, fastmath=_REORDER_SUMS)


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
