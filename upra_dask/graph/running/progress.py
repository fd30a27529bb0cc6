"""Progress on standard error: a bar in a terminal or notebook, and plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from tqdm import tqdm

from upra_dask.runtime.stopping import this_worker

Advance = Callable[[int], object]

_SECONDS_BETWEEN_LINES = 10
_local = threading.local()


class Mark(NamedTuple):
    """A block whose end a long task reports. It stands for several, so that reports are few."""

    topic: str
    wave: str
    number: int
    blocks: int


def report_to(listener: Callable[[Mark], object]) -> None:
    """Where this thread's tasks report. On a cluster they report through the scheduler."""
    _local.listener = listener


def report(mark: Mark) -> None:
    if hasattr(_local, "listener"):
        _local.listener(mark)
    elif worker := this_worker():
        worker.log_event(mark.topic, tuple(mark))


class Count:
    """A wave's progress: by its finished tasks, or by its marks if those are further on."""

    def __init__(self, advance: Advance) -> None:
        self._advance, self._lock = advance, threading.Lock()
        self._marks: set[int] = set()  # A task that is repeated reports its own again.
        self._finished = self._marked = self._shown = 0

    def finish(self, blocks: int) -> None:
        with self._lock:
            self._finished += blocks
            self._show()

    def mark(self, mark: Mark) -> None:
        with self._lock:
            self._marked += 0 if mark.number in self._marks else mark.blocks
            self._marks.add(mark.number)
            self._show()

    def _show(self) -> None:
        before, self._shown = self._shown, max(self._finished, self._marked)
        self._advance(self._shown - before)


def ignore(count: int) -> None:
    """For work that shows no progress."""


def is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def show_progress(name: str, total: int, shown: bool) -> Iterator[Advance]:
    if not shown:
        yield ignore
    elif is_watched():
        with tqdm(desc=name, total=total, unit="block", delay=0.3, leave=False) as bar:
            yield bar.update
    else:
        yield _Lines(name, total).advance


class _Lines:
    def __init__(self, name: str, total: int) -> None:
        self.name, self.total, self.done = name, total, 0
        self.started = self.last_line = time.monotonic()

    def advance(self, count: int) -> None:
        first, now = not self.done, time.monotonic()
        self.done += count
        if count and (
            first or self.done == self.total or now > self.last_line + _SECONDS_BETWEEN_LINES
        ):
            self.last_line = now
            print(
                f"{self.name}: {self.done:,}/{self.total:,} blocks "
                f"({self.done / self.total:.0%}) in {now - self.started:.0f} s",
                file=sys.stderr,
                flush=True,
            )
