"""When freed memory goes back to the system. Only glibc needs telling."""

import ctypes
import platform
from functools import cache

from upra_dask.graph.planning.plan import KEPT_BYTES

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


@cache
def keep_freed_memory() -> None:
    """Let each thread keep some, as it would once the process had seen large arrays.

    A new process, and any Dask worker, hands it straight back. Every batch would then fault its
    arrays in afresh, which takes as long as the arithmetic on them.
    """
    if library := _glibc():
        library.mallopt(_MMAP_THRESHOLD, KEPT_BYTES // 2)
        library.mallopt(_TRIM_THRESHOLD, KEPT_BYTES)


def return_freed_memory() -> None:
    """Between the passes of a large job, whose arrays would not fit each other's room."""
    if library := _glibc():
        library.malloc_trim(0)
