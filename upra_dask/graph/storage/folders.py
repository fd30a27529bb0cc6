"""Folders that the workers share, on any file system."""

import os
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import fsspec

from upra_dask.errors import InputError
from upra_dask.graph.storage import archives
from upra_dask.runtime.faults import explain, retry
from upra_dask.runtime.storage import Location, StorageOptions, redact, resolve
from upra_dask.runtime.waiting import wait_for_task

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")


@dataclass(frozen=True, repr=False)
class Folder:
    """Its operations outlast passing faults, and name it in the errors of the others."""

    filesystem: fsspec.AbstractFileSystem
    path: str

    @classmethod
    def at(cls, location: Location, storage_options: StorageOptions) -> "Folder":
        return cls(*resolve(location, storage_options))

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.filesystem, f"{self.path}/{name}")

    def __repr__(self) -> str:
        return redact(self.path if self.is_local else self.filesystem.unstrip_protocol(self.path))

    @property
    def is_local(self) -> bool:
        return bool(getattr(self.filesystem, "local_file", False))

    def sizes(self, purpose: str = "the folder") -> dict[str, int]:
        """The size of each entry, by name."""

        def entries() -> list[dict]:
            self.filesystem.invalidate_cache()
            with suppress(FileNotFoundError):
                return self.filesystem.ls(self.path, detail=True)
            return []

        found = _attempt(entries, f"cannot read {purpose} {self}", "give a folder that can be used")
        return {entry["name"].rstrip("/").rpartition("/")[2]: entry["size"] for entry in found}

    def read(self, name: str, start: int | None = None, stop: int | None = None) -> bytes | None:
        """None if there is no such file."""

        def content() -> bytes | None:
            with suppress(FileNotFoundError):
                return self.filesystem.cat_file(f"{self.path}/{name}", start=start, end=stop)
            return None

        return _attempt(content, f"cannot read {name} in {self}", "check its permissions")

    def write(self, name: str, content: bytes | bytearray) -> None:
        """Write a file that appears whole or not at all."""
        remedy = "check that it still exists, and that every worker can write there"
        _attempt(lambda: self._write(name, content), f"cannot write to {self}", remedy)

    def read_arrays(self, name: str) -> archives.Arrays | None:
        """None if the file is absent, or fails its checksums."""
        return archives.unpack(self.read(name) or b"")

    def write_arrays(self, name: str, arrays: archives.Arrays) -> None:
        self.write(name, archives.pack(arrays))

    def create(self) -> "Folder":
        """Writing makes no folder, so that a task that outlives its run cannot revive one."""
        _attempt(self._create, f"cannot make the folder {self}", "give a writable folder")
        return self

    def remove(self) -> None:
        # A cancelled task may finish a file while the folder is being emptied.
        for _ in range(3):
            with suppress(Exception):
                self.filesystem.invalidate_cache()
                if self.filesystem.exists(self.path):
                    self.filesystem.rm(self.path, recursive=True)
                return

    def check_writable(self, purpose: str) -> None:
        self._remove_probe(self._write_probe(purpose))

    def check_shared(self, purpose: str, client: "Client") -> None:
        """Refuse a folder in which some worker does not see what is written."""
        name = self._write_probe(purpose)
        try:
            seen = list(client.run(self._holds, name).values())
            # An adaptive cluster may have no worker until it is given a task.
            shared = all(seen) if seen else wait_for_task(client, self._holds, name)
        finally:
            self._remove_probe(name)
        if not shared:
            raise InputError(
                f"{purpose} would be kept in {self}, which the workers cannot see; "
                "put scratch and checkpoint on a shared file system or in object storage"
            )

    def _create(self) -> None:
        # An object store has no folders, and being asked for one would make a mistyped bucket.
        if not self.filesystem.async_impl:
            self.filesystem.makedirs(self.path, exist_ok=True)

    def _write(self, name: str, content: bytes | bytearray) -> None:
        final = f"{self.path}/{name}"
        if not self.is_local:  # Object stores show no half-written file.
            self.filesystem.pipe_file(final, content)
            return
        draft = Path(f"{final}.{uuid.uuid4().hex}.partial")
        try:
            draft.write_bytes(content)
            os.replace(draft, final)  # noqa: PTH105
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise

    def _write_probe(self, purpose: str) -> str:
        name = f".probe-{uuid.uuid4().hex}"

        def write() -> None:
            self._create()
            self._write(name, b"probe")

        remedy = "give a writable folder" + ("" if self.is_local else " in a bucket that exists")
        _attempt(write, f"cannot write {purpose} to {self}", remedy)
        return name

    def _remove_probe(self, name: str) -> None:
        with suppress(Exception):
            retry(lambda: self.filesystem.rm_file(f"{self.path}/{name}"))

    def _holds(self, name: str) -> bool:
        with suppress(InputError):
            return bool(self.read(name))
        return False


def _attempt(action: Callable[[], T], failure: str, remedy: str) -> T:
    try:
        return retry(action)
    except (CancelledError, MemoryError):
        raise
    except Exception as error:  # Each file system's client has exceptions of its own.
        raise explain(error, failure, remedy) from None
