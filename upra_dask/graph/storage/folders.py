"""Folders that the workers share, on any file system."""

import contextlib
import os
import uuid
from collections.abc import Iterable
from dataclasses import dataclass

import fsspec

from upra_dask.errors import InputError
from upra_dask.graph.planning.resources import Resources
from upra_dask.graph.storage import archives
from upra_dask.storage import Location, StorageOptions, redact, resolve

_PROBE = ".probe"


@dataclass(frozen=True, repr=False)
class Folder:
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

    def sizes(self) -> dict[str, int]:
        """The size of each entry, by name."""
        self.filesystem.invalidate_cache()
        try:
            entries = self.filesystem.ls(self.path, detail=True)
        except FileNotFoundError:
            return {}
        return {entry["name"].rstrip("/").rpartition("/")[2]: entry["size"] for entry in entries}

    def read(self, name: str, start: int | None = None, stop: int | None = None) -> bytes:
        return self.filesystem.cat_file(f"{self.path}/{name}", start=start, end=stop)

    def write(self, name: str, pieces: Iterable[bytes | memoryview]) -> None:
        """Write a file that appears whole or not at all. Object stores see to that themselves."""
        final = f"{self.path}/{name}"
        draft = f"{final}.{uuid.uuid4().hex}.partial" if self.is_local else final
        with self.filesystem.open(draft, "wb") as file:
            for piece in pieces:
                file.write(piece)
        if draft != final:
            os.replace(draft, final)  # noqa: PTH105

    def read_arrays(self, name: str) -> archives.Arrays | None:
        """None if the file is absent, or fails its checksums."""
        try:
            return archives.unpack(self.read(name))
        except FileNotFoundError:
            return None

    def write_arrays(self, name: str, arrays: archives.Arrays) -> None:
        self.write(name, [archives.pack(arrays)])

    def create(self) -> "Folder":
        """Only the driver makes folders, so a task that outlives its run cannot revive one."""
        if self.is_local or "/" in self.path:  # The root of an object store is a whole bucket.
            self.filesystem.makedirs(self.path, exist_ok=True)
        return self

    def remove(self) -> None:
        # A cancelled task may finish a file while the folder is being emptied.
        for _ in range(3):
            with contextlib.suppress(OSError):
                self.filesystem.invalidate_cache()
                self.filesystem.rm(self.path, recursive=True)
                return

    def check_writable(self, purpose: str) -> None:
        try:
            self.create().write(_PROBE, [b"probe"])
            self.filesystem.rm_file(f"{self.path}/{_PROBE}")
        except OSError as error:
            raise InputError(
                redact(f"cannot write {purpose} to {self}: {error}; give a writable folder")
            ) from None

    def is_shared(self, resources: Resources) -> bool:
        """Whether every worker sees what is written here."""
        if resources.client is None:
            return True
        name = f"{_PROBE}-{uuid.uuid4().hex}"
        self.create().write(name, [b"probe"])
        try:
            return all(resources.client.run(self._holds, name).values())
        finally:
            self.filesystem.rm_file(f"{self.path}/{name}")

    def _holds(self, name: str) -> bool:
        with contextlib.suppress(OSError):
            return bool(self.read(name))
        return False
