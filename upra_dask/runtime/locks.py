"""One writer at a time in a folder, on any file system, without a lock that outlives its job.

A job that finds the folder free writes a file of its own, and lists it again. If it finds no other
job's, it is the owner; otherwise it withdraws and tries again. Of two that overlap, at least one
sees the other, so nothing is needed but listings that are up to date. The owner rewrites its file
as a heartbeat. A file that has stopped changing is a dead job's, which no two clocks need agree on.
"""

import hashlib
import logging
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import Self

import psutil
from fsspec import AbstractFileSystem

from upra_dask.errors import InputError
from upra_dask.runtime.faults import retry

log = logging.getLogger("upra_dask")

PREFIX = ".owner-"
HEARTBEAT_SECONDS = 2.0
SILENT_SECONDS = 45.0
"""After this long without a heartbeat, an owner is taken for dead."""

_jitter = random.Random()


class Lock:
    def __init__(self, filesystem: AbstractFileSystem, path: str, what: str) -> None:
        """``what`` is how messages name the folder."""
        self._filesystem, self._path, self._what = filesystem, path, what
        self._stem = self._name = f"{PREFIX}{_machine()}-{os.getpid()}-{uuid.uuid4().hex}"
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="upra-heartbeat", daemon=True)
        self._first_seen: dict[str, tuple[bytes, float]] = {}

    def __enter__(self) -> Self:
        try:
            while rivals := retry(self._try):
                for rival in rivals:
                    self._watch(rival)
                time.sleep(_jitter.uniform(0, HEARTBEAT_SECONDS / 8))
        except BaseException:
            with suppress(Exception):  # The first failure is the one to report.
                self._remove(self._name)
            raise
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with suppress(Exception):  # A file that is left falls silent, and is removed in time.
            retry(lambda: self._remove(self._name))

    def check(self) -> None:
        """Raise if the folder is no longer this job's."""
        if self._name not in retry(self._owners):
            raise InputError(
                f"{self._what} was removed, or another job took it over while this one was "
                "suspended or cut off; run this one again once the other has ended"
            )

    def _try(self) -> set[str]:
        """The other jobs that want the folder. If there are none, it is this one's."""
        owners = self._owners()
        if self._name in owners:  # An attempt was cut short by a passing fault.
            self._remove(self._name)
        if rivals := owners - {self._name}:
            return rivals
        # Each attempt has a name of its own, since GCS allows an object one write a second.
        self._name = f"{self._stem}.{uuid.uuid4().hex[:8]}"
        try:
            self._announce()
        except FileNotFoundError:  # A job that failed has just removed the folder, as it was empty.
            self._announce()
        if rivals := self._owners() - {self._name}:
            self._remove(self._name)
        return rivals

    def _announce(self) -> None:
        if not self._filesystem.async_impl:  # On an object store this would make a bucket.
            self._filesystem.makedirs(self._path, exist_ok=True)
        self._filesystem.pipe_file(f"{self._path}/{self._name}", b"0")

    def _watch(self, rival: str) -> None:
        try:
            beat = retry(lambda: self._filesystem.cat_file(f"{self._path}/{rival}"))
        except FileNotFoundError:
            self._first_seen.pop(rival, None)
            return
        is_new = rival not in self._first_seen
        first, since = self._first_seen.setdefault(rival, (beat, time.monotonic()))
        if beat not in (first, b"", b"0"):
            raise InputError(
                f"{self._what} is in use by another job, which is still running; "
                "give each job a path of its own, or wait for that one to end"
            )
        if _has_ended(rival) or time.monotonic() - since > SILENT_SECONDS:
            retry(lambda: self._remove(rival))
        elif is_new:
            log.info(
                "another job holds %s; waiting up to %.0f s to see if it still runs",
                self._what,
                SILENT_SECONDS,
            )

    def _beat(self) -> None:
        for beat in count(1):
            if self._released.wait(HEARTBEAT_SECONDS):
                return
            with suppress(Exception):  # One missed beat does no harm.
                if self._name not in self._owners():
                    return
                self._filesystem.pipe_file(f"{self._path}/{self._name}", b"%d" % beat)

    def _owners(self) -> set[str]:
        self._filesystem.invalidate_cache()
        try:
            paths = self._filesystem.ls(self._path, detail=False)
        except FileNotFoundError:
            return set()
        return {name for path in paths if (name := path.rpartition("/")[2]).startswith(PREFIX)}

    def _remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._filesystem.rm_file(f"{self._path}/{name}")


def _has_ended(owner: str) -> bool:
    """Whether it was a process of this machine that is gone, so that no wait is needed."""
    machine, _, rest = owner.removeprefix(PREFIX).partition("-")
    if machine != _machine():
        return False
    try:
        return psutil.Process(int(rest.partition("-")[0])).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


@cache
def _machine() -> str:
    """The same for processes that see each other's ids. Containers may share a host name."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
