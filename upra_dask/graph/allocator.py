"""Letting a task reuse the memory of its last batch."""

import ctypes
import platform
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


@cache
def keep_freed_memory() -> None:
    """Have glibc keep up to 64 MB of freed memory, as it would once it had seen large arrays.

    A new process, and any Dask worker, hands such memory straight back to the system. Every batch
    would then fault its arrays in afresh, which takes as long as the arithmetic on them.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_TRIM_THRESHOLD, 64 * 2**20)
