"""Starting or joining the Dask cluster that a file describes, for the command line.

A cluster file is Dask's own YAML configuration, plus a section `upra` that says what to start.
"""

import logging
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask.config
import yaml
from dask.utils import parse_bytes, parse_timedelta

from upra_dask.errors import InputError, import_optional
from upra_dask.runtime.waiting import longest_wait

if TYPE_CHECKING:
    from distributed import Client, SpecCluster

logger = logging.getLogger("upra_dask")

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster"}
_RECONNECT_SECONDS = 1
_KINDS = ("local", "existing", *_QUEUES)


@dataclass(frozen=True)
class _Request:
    """The section `upra` of a cluster file."""

    cluster: str
    workers: int | None = None
    threads: int | None = None
    memory: str = "auto"
    wait: str | None = None

    def __post_init__(self) -> None:
        if self.cluster not in _KINDS:
            raise ValueError(f"cluster must be one of {', '.join(_KINDS)}, not {self.cluster!r}")
        for name, count in (("workers", self.workers), ("threads", self.threads)):
            if count is not None and not (isinstance(count, int) and count > 0):
                raise ValueError(f"{name} must be a positive whole number, not {count!r}")
        if self.cluster != "local" and (self.threads or self.memory != "auto"):
            raise ValueError("threads and memory belong under upra only for a local cluster")
        if self.memory != "auto":
            parse_bytes(self.memory)
        if self.wait is not None:
            parse_timedelta(self.wait)


@contextmanager
def connect(
    file: str | None = None, *, address: str | None = None, workers: int | None = None
) -> Iterator["Client | None"]:
    """A client with at least one worker, or None if no cluster is asked for.

    What this starts, it stops. A scheduler that was already running is left running.
    """
    if file is None and address is None and workers is None:
        yield None
        return
    request, settings = _read(file) if file else (_Request("existing" if address else "local"), {})
    request = replace(request, workers=workers or request.workers)
    if address and request.cluster != "existing":
        raise InputError(
            f"--client joins a running scheduler, but {file} starts one; give only one"
        )

    from distributed import Client, KilledWorker
    from distributed.client import FutureCancelledError

    with _configured(request, settings), ExitStack() as stack:
        if request.cluster == "existing":
            client = stack.enter_context(_join(address or dask.config.get("scheduler-address", "")))
        else:
            cluster = _local(request) if request.cluster == "local" else _queue(request.cluster)
            stack.enter_context(cluster)
            if request.cluster in _QUEUES:
                stack.enter_context(_local_compiler_cache())
                _submit(cluster, request.workers or 1)
            client = stack.enter_context(Client(cluster))
        _wait(client, request)
        try:
            yield client
        except KilledWorker:
            raise InputError(
                "workers died repeatedly on one block, most likely for lack of memory; give them "
                "more, or plan for less with --memory-limit"
            ) from None
        except FutureCancelledError as error:
            raise InputError(
                f"the cluster dropped the job's tasks ({error.reason}); check that its scheduler "
                "is running, and run again, which resumes from any checkpoint"
            ) from None


def _read(file: str) -> tuple[_Request, dict[str, Any]]:
    try:
        settings = yaml.safe_load(Path(file).read_bytes())
        section = settings.pop("upra", None) if isinstance(settings, dict) else None
        if not isinstance(section, dict) or "cluster" not in section:
            raise ValueError('it needs a section such as "upra: {cluster: slurm}"')
        _check_keys("upra", section, [field.name for field in fields(_Request)])
        # It joins Dask's configuration, where the running analysis looks for it too.
        waiting = {"upra": {"wait": section["wait"]}} if "wait" in section else {}
        return _Request(**section), settings | waiting
    except (OSError, ValueError, KeyError, yaml.YAMLError) as error:
        raise InputError(
            f"cannot use the cluster file {file}: {error}; see cluster_configs/ for examples"
        ) from None


def _check_keys(name: str, section: dict[str, Any], known: list[str]) -> None:
    """Dask ignores a misspelt key, which would quietly ask for the wrong machines."""
    for key in section:
        if str(key).replace("_", "-") not in known:
            raise InputError(f"{name} has no setting {key!r}; its settings are {', '.join(known)}")


def _configured(request: _Request, settings: dict[str, Any]) -> dask.config.set:
    """Lay the file over Dask's configuration. DASK_* variables still win, as over any file."""
    if request.cluster in _QUEUES:
        # Importing it registers its defaults, which must be there before the merge.
        import_optional("dask_jobqueue", extra="jobqueue", purpose=f"A {request.cluster} cluster")
        name = f"jobqueue.{request.cluster}"
        section = dask.config.get(name, None, config=settings) or {}
        _check_keys(name, section, [key.replace("_", "-") for key in dask.config.get(name)])
    return dask.config.set(
        dask.config.merge(dask.config.config, settings, dask.config.collect_env())
    )


@contextmanager
def _local_compiler_cache() -> Iterator[None]:
    """numba's cache takes no lock, and beside a queue its usual place is a shared file system.

    numba reads this when it is imported, which must therefore come later.
    """
    if "NUMBA_CACHE_DIR" in os.environ:
        yield
        return
    with tempfile.TemporaryDirectory(prefix="upra-numba-") as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        try:
            yield
        finally:
            del os.environ["NUMBA_CACHE_DIR"]


def _local(request: _Request) -> "SpecCluster":
    from distributed import LocalCluster

    # Whoever reaches a Dask port can run code as this user, so every port stays on loopback.
    return LocalCluster(
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        n_workers=request.workers,
        threads_per_worker=request.threads,
        silence_logs=logging.CRITICAL,  # Failures reach the client; the rest is shutdown noise.
        # Ctrl-C reaches the whole process group, but stopping the workers is this process's job.
        preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
        **({} if request.memory == "auto" else {"memory_limit": request.memory}),
    )


def _join(address: str) -> "Client":
    """The scheduler may be starting too, as when one file describes both it and this job."""
    from distributed import Client
    from distributed.comm.core import FatalCommClosedError

    if not address:
        raise InputError("no scheduler is named; pass --client ADDRESS or set scheduler-address")
    deadline = time.monotonic() + _seconds_to_connect()
    announced = False
    while True:
        try:
            # A default client that failed to connect would stay the default, in older Dask.
            Client(address, set_as_default=False).close()
            return Client(address)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            may_come = isinstance(error, OSError) and not isinstance(error, FatalCommClosedError)
            if not may_come or time.monotonic() > deadline:
                raise InputError(
                    f"cannot join the scheduler at {address}: {error}; check the address and TLS"
                ) from None
        if not announced:
            announced = True
            logger.info("Waiting up to %s for the scheduler at %s", longest_wait(), address)
        time.sleep(_RECONNECT_SECONDS)


def _seconds_to_connect() -> float:
    """A time-out for connecting that the user gave Dask outranks our default wait."""
    name = "distributed.comm.timeouts.connect"
    usual = dask.config.get(name, config=dask.config.merge(*dask.config.defaults))
    if dask.config.get("upra.wait", None) is None and dask.config.get(name) != usual:
        return 0
    return parse_timedelta(longest_wait())


def _queue(kind: str) -> "SpecCluster":
    import dask_jobqueue
    from distributed import Security

    factory = getattr(dask_jobqueue, _QUEUES[kind])
    command = factory.job_cls.submit_command
    if shutil.which(command) is None:
        raise InputError(f"a {kind} cluster needs {command}; run this on the cluster's login node")
    security = Security()
    try:
        # Jobs do not see this process's configuration, so their certificates go in the script.
        return factory(security=security if security.require_encryption else None)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"cannot start the {kind} cluster: {error}") from None


def _submit(cluster: "SpecCluster", jobs: int) -> None:
    """Unlike `scale`, which submits in the background, this raises when the queue refuses."""
    from distributed import Status

    async def submit() -> None:
        for _ in range(jobs):
            cluster.worker_spec.update(cluster.new_worker_spec())
        await cluster

    try:
        cluster.sync(submit)
    except RuntimeError as error:
        # Closing cancels the jobs that were accepted, then asserts that none is left running.
        for job in cluster.workers.values():
            job.status = Status.failed
        reason = str(error).rpartition("stderr:")[2].strip()
        raise InputError(f"the queue refused the job: {reason}; edit the cluster file") from None


def _wait(client: "Client", request: _Request) -> None:
    """The planner sizes blocks from the workers it sees. Queued jobs join as they start."""
    needed = (request.workers or 1) if request.cluster == "existing" else 1
    if len(client.nthreads()) < needed:
        logger.info("Waiting up to %s for %d worker(s)", longest_wait(), needed)
    try:
        client.wait_for_workers(needed, timeout=parse_timedelta(longest_wait()))
    except TimeoutError:
        raise InputError(
            f"{len(client.nthreads())} of {needed} worker(s) arrived in {longest_wait()}; look "
            "at the workers' logs, or raise upra.wait in the cluster file"
        ) from None
