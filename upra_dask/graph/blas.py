"""Holding BLAS to one thread. Dask supplies the parallelism, and BLAS would take every core too."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

_lock = threading.Lock()
_holders = 0
_originals: list[tuple[LibController, int]] = []


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is the whole process's, so the last of any concurrent analyses lifts it."""
    global _holders
    with _lock:
        if not _holders:
            _originals[:] = [(library, library.num_threads) for library in _libraries()]
            for library in _libraries():
                library.set_num_threads(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            for library, threads in [] if _holders else _originals:
                library.set_num_threads(threads)
