"""A user's own h(x, y): compiled once in each process, and checked before it is trusted."""

import hashlib
from functools import lru_cache

import cloudpickle
import numpy as np

from upra_dask.compiled import pairwise
from upra_dask.compiled.pairwise import PairFunction
from upra_dask.errors import InputError

_MAGNITUDES = np.array([0.013, 0.1, 0.37, 0.5, 1, 1.3, 2, 3, 7.9, 41])
_PROBES = np.concatenate([-_MAGNITUDES, [0], _MAGNITUDES])


def pickle_kernel(h: PairFunction) -> bytes:
    """Check that h compiles and is antisymmetric, and pack it for the workers."""
    try:
        pickled = cloudpickle.dumps(getattr(h, "py_func", h))
    except Exception as error:
        raise InputError(
            f"the kernel cannot be sent to workers ({error}); let it use only numbers and arrays"
        ) from None
    # A kernel need only be defined on the data, so what fails here with NaN may yet be fine.
    check_antisymmetry(pickled, _PROBES, allow_undefined=True)
    return pickled


@lru_cache(maxsize=16)
def compiled_kernel(pickled: bytes) -> PairFunction:
    try:
        h = cloudpickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"a worker cannot load the kernel ({error}); install its module on the workers, "
            "or define the function in the script that calls detect"
        ) from None
    try:
        return pairwise.compile_kernel(h)
    except pairwise.CompilationError as error:
        raise InputError(
            f"numba cannot compile the kernel: {error}; write h(x, y) as a function of two "
            "numbers that returns one, using arithmetic, math and NumPy"
        ) from None


def check_antisymmetry(pickled: bytes, values: np.ndarray, allow_undefined: bool = False) -> None:
    table = pairwise.tabulate(compiled_kernel(pickled), values)
    undefined = ~np.isfinite(table)
    if undefined.any() and not allow_undefined:
        i, j = np.argwhere(undefined)[0]
        raise InputError(
            f"the kernel gives h({values[i]:g}, {values[j]:g}) = {table[i, j]}; "
            "it must be finite on every pair of values in the data"
        )
    table[undefined | undefined.T] = 0
    lopsided = np.abs(table + table.T) > 1e-9 * np.abs(table) + 1e-12 * np.abs(table).max()
    if lopsided.any():
        i, j = np.argwhere(lopsided)[0]
        x, y = f"{values[i]:g}", f"{values[j]:g}"
        raise InputError(
            f"the kernel is not antisymmetric: h({x}, {y}) = {table[i, j]:g} but "
            f"h({y}, {x}) = {table[j, i]:g}; it needs h(x, y) = -h(y, x), and so h(x, x) = 0, "
            "as (h(x, y) - h(y, x)) / 2 has"
        )


def digest_behaviour(pickled: bytes, values: np.ndarray) -> str:
    """Identify a kernel by what it returns, since its pickle may be a mere name."""
    table = pairwise.tabulate(compiled_kernel(pickled), np.concatenate([_PROBES, values]))
    return hashlib.sha256(np.nan_to_num(table).astype(np.float32).tobytes()).hexdigest()[:16]
