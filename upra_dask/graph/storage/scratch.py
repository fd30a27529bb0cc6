"""Temporary folders that are removed when their work is done."""

import os
import shutil
import tempfile
import uuid
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import psutil

from upra_dask.errors import InputError
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.planning.resources import show_bytes
from upra_dask.graph.storage.folders import Folder
from upra_dask.runtime.storage import Location, StorageOptions

_ON_DISK = "/var/tmp"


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

    @classmethod
    def at(cls, location: Location | None, storage_options: StorageOptions) -> "Scratch":
        root = location or dask.config.get("temporary-directory", None) or _temporary_folder()
        return cls(Folder.at(root, storage_options), location is not None)

    def new_folder(self) -> Folder:
        """Named, but not made."""
        return self.root / f"upra-{uuid.uuid4().hex}"

    def lease(self, size: int, purpose: str, plan: Plan) -> tuple[Folder, Lease]:
        """A new folder with room for this many bytes, which the workers can see."""
        folder = self.new_folder()
        lease = Lease(folder)
        try:
            check_room(folder, size, purpose, plan)
        except BaseException:
            lease.release()
            raise
        return folder, lease


def check_room(folder: Folder, size: int, purpose: str, plan: Plan) -> None:
    """Refuse a folder that cannot take this many bytes from every worker."""
    resources = plan.resources
    if resources.client is None:
        folder.check_writable(purpose)
    else:
        folder.check_shared(purpose, resources.client)
    if not folder.is_local:
        return
    if (free := shutil.disk_usage(folder.path).free) < size:
        raise InputError(
            f"{purpose} needs {show_bytes(size)} in {folder}, and {show_bytes(free)} is free; "
            "give a folder with more room as scratch"
        )
    spare = resources.workers * (resources.budget - plan.peak_bytes - plan.held_bytes)
    if size > spare and is_in_memory(folder.path):
        raise InputError(
            f"{purpose} needs {show_bytes(size)} in {folder}, whose files are held in memory "
            f"(tmpfs), and the memory limit leaves {show_bytes(spare)}; give a folder on a disk "
            "as scratch"
        )


def is_in_memory(path: str) -> bool:
    place = Path(path).resolve()
    kinds = {Path(each.mountpoint): each.fstype for each in psutil.disk_partitions(all=True)}
    kind = next((kinds[each] for each in (place, *place.parents) if each in kinds), None)
    return kind in ("tmpfs", "ramfs")


def _temporary_folder() -> str:
    """Many systems keep /tmp in memory, and /var/tmp for large files."""
    usual = tempfile.gettempdir()
    unsuitable = usual == "/tmp" and "TMPDIR" not in os.environ and is_in_memory(usual)
    return _ON_DISK if unsuitable and os.access(_ON_DISK, os.W_OK) else usual
