"""A digest of an input, to notice that it is no longer the one a checkpoint was made from."""

import hashlib
import posixpath
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from upra_dask.faults import retry
from upra_dask.inputs.failures import reading
from upra_dask.inputs.source import Source
from upra_dask.storage import StorageOptions, redact, resolve

# What file systems call the fields that writing changes and reading does not.
_VERSION_KEYS = ("etag", "md5hash", "crc32c", "mtime", "lastmodified", "last-modified", "crc")
_BUFFER_ITEMS = 2**20


def fingerprint(source: Source, storage_options: StorageOptions = None) -> str | None:
    """A digest that changes when the input visibly does, or None if nothing can be known.

    Values in memory are known by their content, and files and stores by their listing.
    """
    values = source.values
    if not isinstance(values, np.ndarray) and not source.locations:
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
        fields = {key.lower(): value for key, value in entry.items()}
        version = next((fields[key] for key in _VERSION_KEYS if fields.get(key)), None)
        relative = posixpath.basename(name) if is_file else name.removeprefix(path)
        yield (
            redact(relative).partition("?")[0],
            entry["size"],
            str(version or fields.get("created")),
        )
