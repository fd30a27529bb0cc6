"""Waiting for a cluster, which Dask would do for ever, and in silence, if it had no workers."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import dask.config
from dask.utils import parse_timedelta

from upra_dask.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger("upra_dask")

_POLL_SECONDS = 0.25
_SECONDS_BETWEEN_COUNTS = 5.0


def longest_wait() -> str:
    """For a scheduler to answer, or for a cluster to have a worker."""
    return dask.config.get("upra.wait", "10 minutes")


def wait_for_task(client: "Client", function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a small task on a cluster that has no worker yet."""
    log.info("Waiting up to %s for a worker", longest_wait())
    future = client.submit(function, *arguments, pure=False)
    try:
        return future.result(timeout=parse_timedelta(longest_wait()))
    except TimeoutError:
        raise InputError(
            f"no worker joined the cluster in {longest_wait()}; scale it up, look at the workers' "
            "logs, or raise Dask's setting upra.wait"
        ) from None
    finally:
        future.cancel()


def wait_for_result(future: "Future", on_poll: Callable[[], object] = lambda: None) -> Any:
    """The future's result, unless the cluster is left without workers for too long."""
    longest, deserted = parse_timedelta(longest_wait()), None
    counted = time.monotonic()
    while not future.done():
        with suppress(TimeoutError):
            future.exception(timeout=_POLL_SECONDS)
        on_poll()
        if future.done() or (now := time.monotonic()) - counted < _SECONDS_BETWEEN_COUNTS:
            continue
        counted = now
        if future.client.nthreads():
            deserted = None
        elif deserted is None:
            deserted = now
            log.warning("The cluster has no workers left; waiting up to %s", longest_wait())
        elif now - deserted > longest:
            raise _deserted()
    try:
        return future.result(timeout=max(longest, 60))  # The worker that holds it may yet be lost.
    except TimeoutError as error:
        raise (error if future.status == "error" else _deserted()) from None


def _deserted() -> InputError:
    return InputError(
        f"the cluster lost its last worker, and none came in {longest_wait()}; look at the "
        "workers' logs and time limits, and run again, which resumes from any checkpoint"
    )
