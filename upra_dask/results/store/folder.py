"""The folder of a saved result, and how one result replaces another without a rename.

A save writes a whole store in a draft folder inside the destination. Then it withdraws the
destination's ``zarr.json``, copies the draft's arrays up, and copies its ``zarr.json`` last. At
every moment the destination or a draft holds a complete result, and `Folder.current` finds it.
The save holds the folder's lock throughout, so that two never interleave.
"""

import json
import os
import re
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from fsspec import AbstractFileSystem
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from upra_dask.runtime import locks
from upra_dask.runtime.faults import retry, retry_async
from upra_dask.runtime.storage import redact

FORMAT = "upra_dask.result"
FORMAT_VERSION = 3

_METADATA = "zarr.json"
PROBE = ".probe-"
_DRAFT = re.compile(r"\.saving-(\d+)-[0-9a-f]{32}")


class _PatientStore(FsspecStore):
    """Retries each request alone. Zarr makes many at once, and would have to repeat them all."""

    async def get(self, *args: Any, **options: Any) -> Any:
        return await retry_async(partial(super().get, *args, **options))

    async def set(self, *args: Any, **options: Any) -> None:
        await retry_async(partial(super().set, *args, **options))

    async def exists(self, key: str) -> bool:
        return await retry_async(partial(super().exists, key))


@dataclass(frozen=True)
class Folder:
    """A place on some file system that may hold a result."""

    filesystem: AbstractFileSystem
    path: str

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.filesystem, f"{self.path}/{name}")

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    @property
    def identity(self) -> str:
        """The same for every spelling of this place."""
        path = os.path.realpath(self.path) if self.is_local else self.path
        return redact(self.filesystem.unstrip_protocol(path))

    def store(self) -> Store:
        if self.is_local:
            return LocalStore(self.path)
        if self.filesystem.async_impl:
            return _PatientStore.from_mapper(self.filesystem.get_mapper(self.path))
        return FsspecStore(
            AsyncFileSystemWrapper(self.filesystem, asynchronous=True), path=self.path
        )

    def entries(self) -> list[str]:
        self.filesystem.invalidate_cache()
        try:
            paths = retry(partial(self.filesystem.ls, self.path, detail=False))
        except (FileNotFoundError, NotADirectoryError):
            return []
        prefix = f"{self.path}/"
        return [
            path.removeprefix(prefix).rstrip("/")
            for path in paths
            if path.startswith(prefix) and path != prefix
        ]

    def holds_other_files(self) -> bool:
        """Whether anything is here but what saves leave while they run."""
        passing = (PROBE, locks.PREFIX)
        return any(
            not (_DRAFT.fullmatch(name) or name.startswith(passing)) for name in self.entries()
        )

    def files(self) -> list[str]:
        """Every file below here, as a relative path."""
        self.filesystem.invalidate_cache()
        paths = retry(partial(self.filesystem.find, self.path))
        return [path.removeprefix(f"{self.path}/") for path in paths]

    def remove(self) -> None:
        if self.is_local:
            with suppress(FileNotFoundError):
                self.filesystem.rm(self.path, recursive=True)
        else:  # File by file, as a remote `rm` takes brackets in a path for a pattern.
            self.filesystem.invalidate_cache()
            self._for_each(self.filesystem.rm_file, retry(partial(self.filesystem.find, self.path)))

    def manifest(self) -> dict[str, Any] | None:
        """The attributes of the complete result that is here, if one is."""
        try:
            metadata = retry(partial(self.filesystem.cat_file, f"{self.path}/{_METADATA}"))
            attrs = json.loads(metadata)["attributes"]
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return None
        return attrs if attrs.get("format") == FORMAT else None

    def drafts(self) -> list["Folder"]:
        """From the oldest to the newest."""
        return [self / name for _, name in self._numbered_drafts()]

    def new_draft(self) -> "Folder":
        last = max((number for number, _ in self._numbered_drafts()), default=0)
        return self / f".saving-{last + 1}-{uuid.uuid4().hex}"

    def current(self) -> "Folder | None":
        """Where the result is: here, or in the newest complete draft if copying it up stopped."""
        # Here again at the end, since a save that is finishing moves it from its draft.
        places = [self, *reversed(self.drafts()), self]
        return next((folder for folder in places if folder.manifest()), None)

    def publish(self, draft: "Folder") -> None:
        """Replace any result here by a complete draft. Files that others put here stay."""
        drafts = self.drafts()
        manifests = filter(None, (folder.manifest() for folder in [self, *drafts]))
        arrays = {name for manifest in manifests for name in manifest.get("variables", ())}
        (self / _METADATA).remove()
        for name in arrays.intersection(self.entries()):
            (self / name).remove()
        self._for_each(partial(self._copy, draft), set(draft.files()) - {_METADATA})
        retry(partial(self._copy, draft, _METADATA))
        for folder in drafts:
            folder.discard()

    def discard(self) -> None:
        """Remove a draft, which stops looking complete before it stops being so."""
        (self / _METADATA).remove()
        self.remove()

    def _numbered_drafts(self) -> list[tuple[int, str]]:
        matches = filter(None, map(_DRAFT.fullmatch, self.entries()))
        return sorted((int(match[1]), match[0]) for match in matches)

    def _copy(self, draft: "Folder", name: str) -> None:
        source, target = (draft / name).path, (self / name).path
        if not self.filesystem.async_impl:  # Object stores have no folders to make.
            self.filesystem.makedirs(target.rpartition("/")[0], exist_ok=True)
        if self.is_local:
            with suppress(OSError):  # Links cost nothing, but not every disk has them.
                os.link(source, target)
                return
        self.filesystem.cp_file(source, target)

    def _for_each(self, action: Callable[[Any], None], items: Iterable[Any]) -> None:
        """Many requests at a time on an object store, where each is mostly waiting."""
        with ThreadPoolExecutor(16 if self.filesystem.async_impl else 1) as pool:
            list(pool.map(lambda item: retry(partial(action, item)), items))
