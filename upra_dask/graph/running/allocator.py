"""When freed memory goes back to the system. Only glibc needs telling.

Memory that is handed straight back is faulted in afresh by the next batch, which takes as long as
the arithmetic on it. glibc learns by itself to keep some, once it has seen a large array freed.
But it does not learn if its thresholds have been set, as Dask sets them on its workers.
"""

import ctypes
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import psutil

from upra_dask.graph.planning.plan import KEPT_BYTES

_TRIM, _MMAP = -1, -3
_VARIABLES = {_TRIM: "MALLOC_TRIM_THRESHOLD_", _MMAP: "MALLOC_MMAP_THRESHOLD_"}
_DEFAULT = 128 * 2**10
_LINGER = 1.0  # Seconds for which memory outlasts a task, so that it serves the next one's read.

_lock = threading.Lock()
_tasks = 0
_restoring: threading.Timer | None = None


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


@cache
def _thresholds_at_start() -> dict[int, int] | None:
    """None if they were left for glibc to learn. It has no way to report them."""
    # Not os.environ, which starting a local cluster alters after glibc has read it.
    began_with = psutil.Process().environ()
    found = {code: began_with.get(name, "") for code, name in _VARIABLES.items()}
    if not any(map(str.isdigit, found.values())):
        return None
    return {code: int(text) if text.isdigit() else _DEFAULT for code, text in found.items()}


@cache
def _free_a_large_array() -> None:
    np.empty(KEPT_BYTES // 2 - 2**16, np.uint8)  # Never touched, so it takes no memory.


@contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """Let each thread keep some, for as long as tasks of ours follow each other in this process."""
    global _tasks, _restoring
    library = _glibc()
    if library is None or (before := _thresholds_at_start()) is None:
        _free_a_large_array()  # Any call of mallopt would end the learning for good.
        yield
        return
    with _lock:
        _tasks += 1
        if _restoring:
            _restoring.cancel()
        library.mallopt(_MMAP, KEPT_BYTES // 2)
        library.mallopt(_TRIM, KEPT_BYTES)
    try:
        yield
    finally:
        with _lock:
            _tasks -= 1
            if not _tasks:
                _restoring = threading.Timer(_LINGER, _restore, (library, before))
                _restoring.daemon = True
                _restoring.start()


def _restore(library: ctypes.CDLL, thresholds: dict[int, int]) -> None:
    with _lock:
        if not _tasks:
            for code, value in thresholds.items():
                library.mallopt(code, value)
            library.malloc_trim(0)


def return_freed_memory() -> None:
    """Between the parts of a large job, whose arrays would not fit each other's room."""
    if library := _glibc():
        library.malloc_trim(0)
