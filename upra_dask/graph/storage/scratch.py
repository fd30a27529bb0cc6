"""Temporary folders that are removed when their work is done."""

import shutil
import tempfile
import uuid
import weakref
from dataclasses import dataclass
from typing import Any

import dask

from upra_dask.errors import InputError
from upra_dask.graph.planning.resources import Resources, show_bytes
from upra_dask.graph.storage.folders import Folder
from upra_dask.storage import Location, StorageOptions


class Lease:
    """Removes a folder when released, when nothing refers to it any more, or at exit."""

    def __init__(self, folder: Folder) -> None:
        self._remove = weakref.finalize(self, folder.remove)

    def release(self) -> None:
        self._remove()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # A worker's copy owns nothing.


@dataclass(frozen=True)
class Scratch:
    root: Folder
    was_chosen: bool
    """Whether the user named it."""
    resources: Resources

    @classmethod
    def at(
        cls, location: Location | None, storage_options: StorageOptions, resources: Resources
    ) -> "Scratch":
        root = location or dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        return cls(Folder.at(root, storage_options), location is not None, resources)

    def lease(self, size: int, purpose: str) -> tuple[Folder, Lease]:
        """A new folder with room for this many bytes, which the workers can see."""
        folder = self.root / f"upra-{uuid.uuid4().hex}"
        lease = Lease(folder)
        try:
            check_room(folder, size, purpose, self.resources)
        except BaseException:
            lease.release()
            raise
        return folder, lease


def check_room(folder: Folder, size: int, purpose: str, resources: Resources) -> None:
    folder.check_writable(purpose)
    if folder.is_local and (free := shutil.disk_usage(folder.path).free) < size:
        raise InputError(
            f"{purpose} needs {show_bytes(size)} in {folder}, and {show_bytes(free)} is free; "
            "give a folder with more room as scratch"
        )
    if not folder.is_shared(resources):
        raise InputError(
            f"{purpose} would be kept in {folder}, which the workers cannot see; "
            "put scratch and checkpoint on a shared file system or in object storage"
        )
