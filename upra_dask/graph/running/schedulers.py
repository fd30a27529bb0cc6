"""Running a graph on local threads or on a cluster, with progress and a prompt stop."""

import threading
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import dask
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.typing import Key

from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.planning.resources import local_scheduler
from upra_dask.graph.running.progress import Advance

_local = threading.local()


@dataclass
class Wave:
    """One graph. A pass is a series of them, so that none grows with the data."""

    graph: dict[Key, Any] = field(default_factory=dict)
    root: Key = ""
    milestones: dict[Key, int] = field(default_factory=dict)
    """Small results that each mark a number of blocks as done."""


def raise_if_stopped() -> None:
    """Lets a task on a local thread give up once its run has been interrupted or has failed."""
    if getattr(_local, "stop", None) and _local.stop.is_set():
        raise CancelledError


def compute(wave: Wave, plan: Plan, advance: Advance) -> Any:
    if plan.resources.client is None:
        return _compute_locally(wave, plan.threads, advance)
    return _compute_on_cluster(wave, plan, advance)


def _compute_locally(wave: Wave, threads: int, advance: Advance) -> Any:
    def finished(key: Key, *_: Any) -> None:
        advance(wave.milestones.get(key, 0))

    stop = threading.Event()
    get = get_scheduler(scheduler=local_scheduler() or "threads")
    callbacks = [*Callback.active, Callback(posttask=finished)._callback]
    # Leaving the pool waits for its tasks, so none can write after its folder has been removed.
    with ThreadPoolExecutor(threads, initializer=setattr, initargs=(_local, "stop", stop)) as pool:
        options = {"pool": pool} if get is dask.threaded.get else {"num_workers": threads}
        try:
            return get(wave.graph, [wave.root, *wave.milestones], callbacks=callbacks, **options)[0]
        finally:
            stop.set()


def _compute_on_cluster(wave: Wave, plan: Plan, advance: Advance) -> Any:
    from distributed import as_completed

    client: Any = plan.resources.client
    with warnings.catch_warnings():
        if plan.in_memory:  # The graph holds the data, which outlives a worker as a scatter cannot.
            warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.get(wave.graph, [wave.root, *wave.milestones], sync=False)
    try:
        for future in as_completed(futures[1:], loop=client.loop):
            if future.status != "finished":
                future.result()
            advance(wave.milestones[future.key])
        return futures[0].result()
    finally:
        client.cancel(futures)
