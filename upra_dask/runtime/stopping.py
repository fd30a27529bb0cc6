"""Letting tasks on local threads give up once their run has failed or been interrupted."""

import threading
import time
from concurrent.futures import CancelledError

_local = threading.local()


def stop_on(event: threading.Event) -> None:
    """Make this thread's tasks end when the event is set."""
    _local.stop = event


def raise_if_stopped() -> None:
    if hasattr(_local, "stop") and _local.stop.is_set():
        raise CancelledError


def pause(seconds: float) -> None:
    """Sleep, unless the run stops first."""
    (_local.stop.wait if hasattr(_local, "stop") else time.sleep)(seconds)
    raise_if_stopped()
