"""The threads and memory that an analysis may use."""

import math
import sys
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from upra_dask.errors import InputError
from upra_dask.runtime.machine import machine_memory
from upra_dask.runtime.stopping import this_worker
from upra_dask.runtime.waiting import wait_for_task

if TYPE_CHECKING:
    from distributed import Client

MB = 10**6
# Python and the libraries, and what the compiler takes on a first run and keeps.
_RUNTIME = 520 * MB
# Dask pauses a worker at 80% of its limit.
_WORKER_SHARE = 0.75
_WORKER_RUNTIME = 400 * MB  # Less than the whole, since a worker over its share only pauses.


def show_bytes(size: float) -> str:
    rounded = float(f"{size:.3g}")
    exponent = min(int(math.log10(max(rounded, 1))) // 3, 5)
    return f"{rounded / 1000**exponent:g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[exponent]}"


@dataclass(frozen=True)
class Resources:
    client: "Client | None"
    workers: int
    threads: int
    """In this process, or in the worker that has the least memory for each."""
    limit: int
    """The memory of this process, or of that worker."""
    kinds: tuple[tuple[int, int], ...] = ()
    """The threads and memory of each kind of worker."""
    cluster_threads: int = 0

    @property
    def least_budget(self) -> int:
        least = min((limit for _, limit in self.kinds), default=self.limit)
        return replace(self, limit=least).budget

    @property
    def budget(self) -> int:
        """What the limit leaves for data. One too small for the runtime bounds the data alone."""
        if self.client is not None:
            return int(max(_WORKER_SHARE * self.limit - _WORKER_RUNTIME, 0.15 * self.limit))
        return max(self.limit - _RUNTIME, min(self.limit // 2, 100 * MB))

    def limit_for(self, budget: int) -> int:
        """A limit that leaves this budget."""
        if self.client is not None:
            return int((budget + _WORKER_RUNTIME) / _WORKER_SHARE)
        return budget + _RUNTIME if budget > 100 * MB else 2 * budget


def find_resources(client: Any, memory_limit: str | int | None) -> Resources:
    """Those of the given client, else of the active one, else of this machine."""
    limit = parse_limit(memory_limit)
    if client is None and this_worker():  # Waiting in a task for other tasks could deadlock.
        return Resources(None, 1, 1, limit or machine_memory() // (2 * CPU_COUNT))
    client = _active_client() if client is None else client
    if client is None:
        synchronous = dask.config.get("scheduler", None) in (
            "sync",
            "synchronous",
            "single-threaded",
        )
        threads = 1 if synchronous else dask.config.get("num_workers", None) or CPU_COUNT
        return Resources(None, 1, threads, limit or machine_memory() // 2)
    if not hasattr(client, "scheduler_info"):
        raise InputError(
            f"client must be a distributed.Client, not a {type(client).__name__}; "
            "pass Client(cluster) or Client(address)"
        )
    return _of_cluster(client, limit)


def _of_cluster(client: "Client", limit: int | None) -> Resources:
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    sizes = [(worker["nthreads"], worker["memory_limit"]) for worker in workers]
    # An adaptive cluster starts a worker only when it is given a task.
    sizes = sizes or [wait_for_task(client, _size_of_worker)]
    kinds = {
        (threads, min(memory or machine_memory() // len(sizes), limit or sys.maxsize))
        for threads, memory in sizes
    }
    all_threads = sum(threads for threads, _ in sizes)
    return min(
        (Resources(client, len(sizes), *kind, tuple(kinds), all_threads) for kind in sorted(kinds)),
        key=lambda resources: resources.budget / resources.threads,
    )


def _size_of_worker() -> tuple[int, int | None]:
    from distributed import get_worker

    return get_worker().state.nthreads, get_worker().memory_manager.memory_limit


def local_scheduler() -> Any:
    """The scheduler that Dask is configured with, unless that is a cluster."""
    configured = dask.config.get("scheduler", None)
    is_cluster = configured in ("dask.distributed", "distributed") or hasattr(configured, "submit")
    return None if is_cluster else configured


def _active_client() -> "Client | None":
    if "distributed" not in sys.modules or local_scheduler():
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def parse_limit(memory_limit: str | int | None) -> int | None:
    if memory_limit is None:
        return None
    try:
        limit = parse_bytes(memory_limit) if isinstance(memory_limit, str | Real) else 0
    except (ValueError, OverflowError):
        limit = 0
    if limit <= 0:
        raise InputError(f'memory_limit must be a size such as "2GB", not {memory_limit!r}')
    return limit
