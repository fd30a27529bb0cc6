"""Progress on standard error: a bar in a terminal or notebook, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Advance = Callable[[int], object]

_SECONDS_BETWEEN_LINES = 10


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
