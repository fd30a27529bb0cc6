"""Holding BLAS to one thread. Dask supplies the parallelism, and BLAS would take every core too."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)
_lock = threading.Lock()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is the whole process's, and only the thread that sets it can lift it.

    So of concurrent analyses, one holds it and the others leave it alone.
    """
    with ExitStack() as held:
        if _lock.acquire(blocking=False):
            held.callback(_lock.release)
            held.enter_context(_libraries().limit(limits=1, user_api="blas"))
        yield
