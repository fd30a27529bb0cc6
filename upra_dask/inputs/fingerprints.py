"""Digests of an input, to notice that it has changed since a checkpoint, or during a run."""

import hashlib
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from upra_dask.inputs.failures import reading
from upra_dask.inputs.files import File
from upra_dask.inputs.formats import backends
from upra_dask.inputs.source import Source
from upra_dask.runtime.faults import is_passing, retry
from upra_dask.runtime.storage import StorageOptions, redact, resolve

_BUFFER_ITEMS = 2**20
_MOST_LISTED = 50_000  # Chunks: 50 requests to S3, or half a second on a disk.


def fingerprint(source: Source, storage_options: StorageOptions = None) -> str | None:
    """A digest that changes when the input visibly does, or None if nothing can be known.

    Values in memory are known by their content, and files and stores by their listing.
    """
    values = source.values
    is_listed = source.locations and all(map(backends.is_plain, source.arrays))
    if not isinstance(values, np.ndarray) and not is_listed:
        return None
    digest = hashlib.sha256(repr((values.shape, values.dtype.str, source.dim)).encode())
    if source.order is not None:
        digest.update(source.order.astype(np.int64).tobytes())
    if source.times is not None:
        labels = source.times.values
        digest.update(
            repr(labels.tolist()).encode() if labels.dtype.hasobject else labels.tobytes()
        )
    if isinstance(values, np.ndarray):
        # Buffered, so that a transposed view is never copied whole.
        for piece in np.nditer(
            values, ["external_loop", "buffered"], order="C", buffersize=_BUFFER_ITEMS
        ):
            digest.update(np.asarray(piece).tobytes())
        return digest.hexdigest()
    digest.update(repr((source.selection, source.coordinate_dims)).encode())
    for location in source.locations:
        with reading(location):
            entries = retry(partial(_entries, location, storage_options))
        if not entries:
            return None
        digest.update(repr(entries).encode())
    return digest.hexdigest()


def fingerprint_stores(source: Source) -> str | None:
    """For an input that has no `fingerprint`: that of the Zarr arrays that it reads, if any."""
    with reading(source.name):
        states = [(array.path, backends.state(array)) for array in source.arrays]
    return _digest(states) if states and all(state for _, state in states) else None


def is_gone(source: Source) -> bool:
    """Whether some Zarr array is no longer there. It would be read as its fill, with no error."""
    with reading(source.name):
        return not all(map(backends.exists, source.arrays))


def stamp(source: Source) -> str | None:
    """Something cheap that changes if the input is written to. None if there is no telling."""
    if isinstance(source.values, np.ndarray):
        return None
    marks: list[Any] = [_array_stamp(array, source.name) for array in source.arrays]
    marks += [_file_stamp(file) for file in source.files if file.is_remote and not source.arrays]
    for path in (*source.locations, *source.open_files):
        with suppress(OSError, ValueError):  # Its inode's time also shows a move there and back.
            status = Path(path).stat()
            marks.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return _digest(marks) if any(marks) else None


def _array_stamp(array: zarr.Array, name: str) -> backends.Entries | None:
    with reading(name):
        try:
            return backends.state(array, _MOST_LISTED)
        except Exception as error:  # Leave to read a store need not be leave to list it.
            if is_passing(error):
                raise
    with suppress(Exception):
        return backends.state(array, 0)
    return None


def _file_stamp(file: File) -> tuple[Any, str]:
    file.filesystem.invalidate_cache()
    with reading(file.location):
        return backends.version_of(retry(partial(file.filesystem.info, file.path)))


def _digest(entries: object) -> str:
    return hashlib.sha256(repr(entries).encode()).hexdigest()


def _entries(location: str, storage_options: StorageOptions) -> list[tuple[str, Any, str]]:
    return sorted(_listing(location, storage_options))


def _listing(location: str, storage_options: StorageOptions) -> Iterator[tuple[str, Any, str]]:
    filesystem, path = resolve(location, storage_options)
    if "reference" in filesystem.protocol:  # Its listing says nothing of the files behind it.
        return
    is_file = filesystem.isfile(path)
    entries = {path: filesystem.info(path)} if is_file else filesystem.find(path, detail=True)
    for name, entry in entries.items():
        if entry.get("islink") and filesystem.exists(name):
            entry = filesystem.info(posixpath.realpath(name))
        relative = posixpath.basename(name) if is_file else name.removeprefix(path)
        yield (redact(relative).partition("?")[0], *backends.version_of(entry))
