"""Letting tasks give up once their run has failed or been interrupted."""

import sys
import threading
import time
from concurrent.futures import CancelledError
from typing import Any

_local = threading.local()


def stop_on(event: threading.Event) -> None:
    """Make this thread's tasks end when the event is set."""
    _local.stop = event


def raise_if_stopped() -> None:
    if hasattr(_local, "stop") and _local.stop.is_set():
        raise CancelledError


def leave_if_cancelled() -> None:
    """For a long task, since a cluster would let it run to its end after its job had gone."""
    raise_if_stopped()
    if (worker := this_worker()) is not None:
        task = worker.state.tasks.get(worker.get_current_task())
        if task is not None and task.state == "cancelled":
            # Not an error, since the scheduler may ask for the task again meanwhile.
            raise sys.modules["distributed"].Reschedule


def this_worker() -> Any:
    """The cluster's worker that runs this task, if there is one."""
    # If distributed has not been imported there is no cluster, and importing it takes time.
    try:
        return sys.modules["distributed"].get_worker() if "distributed" in sys.modules else None
    except ValueError:
        return None


def pause(seconds: float) -> None:
    """Sleep, unless the run stops first."""
    (_local.stop.wait if hasattr(_local, "stop") else time.sleep)(seconds)
    raise_if_stopped()
