"""Running graphs on local threads or on a cluster, with progress and a prompt stop."""

import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.planning.resources import local_scheduler
from upra_dask.graph.running.progress import Advance, Count, Mark, ignore, report_to
from upra_dask.runtime.stopping import stop_on
from upra_dask.runtime.waiting import wait_for_result

if TYPE_CHECKING:
    from distributed import Client, Future

Graph = dict[Key, Any]

_QUEUED_PER_THREAD = 4


@dataclass
class Wave:
    """One graph. A pass is a series of them, so that none grows with the data."""

    graph: Graph = field(default_factory=dict)
    root: Key = ""
    """The task that ends it, and gives its result."""
    milestones: dict[Key, int] = field(default_factory=dict)
    """Tasks whose end marks a number of blocks as done."""
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    blocks_per_task: float = 1
    topic: str | None = None
    """Where its tasks report their marks, if they have any. The waves of a pass share one."""
    retries: int = 0
    """How often a cluster repeats any task that fails, if the user's own graph asks for that."""

    def add(self, key: Key, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add a task, after those that it needs."""
        needs = Task(key, function, *arguments).dependencies
        # Unless told that a task reads its own data, a cluster sends it to the worker that holds
        # its settings, and so sends them all to one.
        reads = all(isinstance(self.graph.get(each), DataNode) for each in needs)
        self.graph[key] = Task(key, function, *arguments, _data_producer=reads)
        return TaskRef(key)


def compute(waves: Iterable[Wave], plan: Plan, advance: Advance) -> Generator[Any, None, None]:
    """The result of each wave, in order. Closing this cancels what is left."""
    if plan.resources.client is None:
        return (_compute_locally(wave, plan.threads, advance) for wave in waves)
    return _Pipeline(plan.resources.client, advance).results(iter(waves), plan.all_threads)


def compute_one(wave: Wave, plan: Plan) -> Any:
    (result,) = compute([wave], plan, ignore)
    return result


def _compute_locally(wave: Wave, threads: int, advance: Advance) -> Any:
    def finished(key: Key, *_: Any) -> None:
        count.finish(wave.milestones.get(key, 0))

    def start_thread() -> None:
        stop_on(stop)
        report_to(count.mark)

    stop, count = threading.Event(), Count(advance)
    chosen = local_scheduler()  # Asking Dask for any by name makes it import distributed.
    get = get_scheduler(scheduler=chosen) if chosen else dask.threaded.get
    callbacks = [*Callback.active, (None, None, None, finished, None)]  # The fourth follows a task.
    # Leaving the pool waits for its tasks, so none can write after its folder has been removed.
    with ThreadPoolExecutor(threads, initializer=start_thread) as pool:
        options = {"pool": pool} if get is dask.threaded.get else {"num_workers": threads}
        try:
            return get(wave.graph, [wave.root], callbacks=callbacks, **options)[0]
        finally:
            stop.set()


class _Milestone(NamedTuple):
    progress: Count
    blocks: int
    tasks: float


class _Pipeline:
    """Keeps the next waves on the scheduler, so that no worker waits for a wave's last task."""

    def __init__(self, client: "Client", advance: Advance) -> None:
        self._client, self._advance = client, advance
        self._roots: deque[Future] = deque()
        self._milestones: dict[Future, _Milestone] = {}
        self._counts: dict[str, Count] = {}
        self._marks: deque[Mark] = deque()
        self._topic: str | None = None

    def results(self, waves: Iterator[Wave], threads: int) -> Generator[Any, None, None]:
        wanted = _QUEUED_PER_THREAD * threads
        try:
            while True:
                while len(self._roots) < 2 or self._queued < wanted:
                    if (wave := next(waves, None)) is None:
                        break
                    self._submit(wave)
                if not self._roots:
                    return
                result = wait_for_result(self._roots[0], self._note_progress)
                self._note_progress()
                self._roots.popleft()
                yield result
        finally:
            # Not `cancel`, which trips the scheduler if a task has dependents that nobody awaits.
            for future in [*self._roots, *self._milestones]:
                future.release()
            if self._topic:
                with suppress(Exception):  # The cluster may have gone.
                    self._client.unsubscribe_topic(self._topic)

    @property
    def _queued(self) -> float:
        return sum(each.tasks for each in self._milestones.values())

    def _submit(self, wave: Wave) -> None:
        count = self._counts[wave.name] = Count(self._advance)
        if wave.topic and not self._topic:
            self._topic = wave.topic
            self._client.subscribe_topic(
                wave.topic, lambda event: self._marks.append(Mark(*event[1]))
            )
        keys = list(dict.fromkeys([wave.root, *wave.milestones]))
        with warnings.catch_warnings():
            # Data in a graph outlives a worker, as scattered data cannot.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.get(
                wave.graph,
                keys,
                sync=False,
                retries=wave.retries or None,
                fifo_timeout="0 ms",  # So that an earlier wave goes first.
            )
        by_key = dict(zip(keys, futures, strict=True))
        self._roots.append(by_key[wave.root])
        for key, blocks in wave.milestones.items():
            self._milestones[by_key[key]] = _Milestone(count, blocks, blocks / wave.blocks_per_task)

    def _note_progress(self) -> None:
        for future in [each for each in self._milestones if each.status == "finished"]:
            count, blocks, _ = self._milestones.pop(future)
            count.finish(blocks)
        while self._marks:
            if (mark := self._marks.popleft()).wave in self._counts:
                self._counts[mark.wave].mark(mark)
