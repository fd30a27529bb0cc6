"""The kinds of store that Zarr reads through: where each is, and what tells its versions apart."""

import asyncio
import json
import math
import os
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import fsspec
import numpy as np
import zarr
from zarr.storage import FsspecStore, LocalStore, ObjectStore, StorePath, ZipStore

from upra_dask.inputs.internals import run_in_zarr_loop
from upra_dask.runtime.faults import is_passing, retry_async

# What file systems call the fields that writing changes and reading does not.
_VERSION_KEYS = ("etag", "md5hash", "crc32c", "mtime", "lastmodified", "last-modified", "crc")
_PROBED_CHUNKS = 64
_AT_ONCE = 32
_CLOUDS = {"S3Store": "s3", "GCSStore": "gs", "AzureStore": "az"}

Entries = list[tuple[Any, ...]]


def version_of(entry: Mapping[str, Any]) -> tuple[Any, str]:
    """A file's size and version, from what fsspec says of it."""
    fields = {key.lower(): value for key, value in entry.items()}
    version = next((fields[key] for key in _VERSION_KEYS if fields.get(key)), None)
    return entry["size"], str(version or fields.get("created"))


def location(place: StorePath) -> str | None:
    """The path or URL of a node, or of the references to it, where that is known."""
    store = place.store
    if isinstance(store, LocalStore):
        return str((store.root / place.path).resolve())
    if references := _references(store):
        given = references.storage_options.get("fo", next(iter(references.storage_args), None))
        return given if isinstance(given, str) else None
    if isinstance(store, FsspecStore):
        return _filesystem(store).unstrip_protocol(f"{store.path}/{place.path}".rstrip("/"))
    if isinstance(store, ObjectStore):
        return _obstore_location(store.store, place.path)
    return str(store.path) if isinstance(store, ZipStore) else None


def is_plain(array: zarr.Array) -> bool:
    """Whether it is files that fsspec can find from their location."""
    store = array.store_path.store
    return isinstance(store, LocalStore | FsspecStore | ZipStore) and not _references(store)


def is_virtual(array: zarr.Array) -> bool:
    """Whether VirtualiZarr described it, which takes any fill that its file happens to have."""
    store = array.store_path.store
    if references := _references(store):
        # kerchunk, which writes only a fill that was declared, has no such key.
        metadata = references.references.get(f"{array.path}/.zarray".lstrip("/"), "{}")
        return "attributes" in (metadata if isinstance(metadata, dict) else json.loads(metadata))
    if (session := _icechunk_session(store)) and hasattr(session, "chunk_type"):
        kinds = (session.chunk_type(f"/{array.path}", index) for index in spread_chunks(array))
        return any("virtual" in str(kind).lower() for kind in kinds)
    return type(store).__module__.startswith("virtualizarr")


def spread_chunks(array: zarr.Array, most: float = _PROBED_CHUNKS) -> list[tuple[int, ...]]:
    """The indices of some stored chunks, or shards, evenly from the first to the last."""
    grid = _grid(array)
    count = math.prod(grid)
    picks = np.linspace(0, count - 1, int(min(count, most))).round().astype(np.int64)
    return [tuple(map(int, np.unravel_index(pick, grid))) for pick in picks]


def is_regular(array: zarr.Array) -> bool:
    """Whether its chunks are of one shape. Zarr will not name the shape of the others."""
    try:
        _ = array.shards, array.chunks
    except NotImplementedError:
        return False
    return True


def is_sharded(array: zarr.Array) -> bool:
    return is_regular(array) and array.shards is not None


def exists(array: zarr.Array) -> bool:
    return run_in_zarr_loop(retry_async((array.store_path / _metadata_key(array)).get)) is not None


def state(array: zarr.Array, most: float = math.inf) -> Entries | None:
    """What changes when the array is written to, or None if its store does not tell.

    Of an array with more chunks than ``most``, or on a server that cannot list, some are probed.
    """
    store = array.store_path.store
    if session := _icechunk_session(store):
        return None if session.has_uncommitted_changes else [(session.snapshot_id,)]
    if isinstance(store, ZipStore):
        return [_stat(store.path)]
    whole = math.prod(_grid(array)) <= most
    if references := _references(store):
        return run_in_zarr_loop(_referred(references, _keys(array, whole)))
    if isinstance(store, LocalStore):
        return _on_disk(store.root, array, whole)
    if isinstance(store, FsspecStore):
        return run_in_zarr_loop(_in_fsspec(store, array, whole))
    if isinstance(store, ObjectStore):
        return run_in_zarr_loop(_in_obstore(store.store, array, whole))
    return None


def _grid(array: zarr.Array) -> list[int]:
    if not is_regular(array):
        return list(map(len, cast(Any, array).write_chunk_sizes))
    stored = array.shards or array.chunks
    return [math.ceil(extent / size) for extent, size in zip(array.shape, stored, strict=True)]


def _metadata_key(array: zarr.Array) -> str:
    return "zarr.json" if array.metadata.zarr_format == 3 else ".zarray"


def _keys(array: zarr.Array, whole: bool) -> list[str]:
    chunks = spread_chunks(array, math.inf) if whole else spread_chunks(array)
    names = [_metadata_key(array), *map(array.metadata.encode_chunk_key, chunks)]
    return [f"{array.path}/{name}".lstrip("/") for name in names]


def _filesystem(store: FsspecStore) -> Any:
    return getattr(store.fs, "sync_fs", store.fs)


def _references(store: Any) -> Any:
    """The file system of kerchunk references, if that is what the store reads."""
    if isinstance(store, FsspecStore) and "reference" in _filesystem(store).protocol:
        return _filesystem(store)
    return None


def _icechunk_session(store: Any) -> Any:
    return store.session if type(store).__module__.startswith("icechunk") else None


def _obstore_location(store: Any, path: str) -> str | None:
    kind = type(store).__name__
    if kind == "LocalStore":
        return str(Path(store.prefix or "/", path).resolve())
    if kind not in _CLOUDS:
        return f"{store.url.rstrip('/')}/{path}".rstrip("/") if kind == "HTTPStore" else None
    bucket = store.config.get("bucket") or store.config.get("container_name")
    return bucket and f"{_CLOUDS[kind]}://" + "/".join(filter(None, (bucket, store.prefix, path)))


def _stat(path: str | Path) -> tuple[int, ...]:
    with suppress(FileNotFoundError):
        status = os.stat(path)  # noqa: PTH116
        return status.st_size, status.st_mtime_ns
    return ()


def _on_disk(root: Path, array: zarr.Array, whole: bool) -> Entries:
    folder = root / array.path
    paths: Iterable[str | Path] = (root / key for key in _keys(array, False))
    if whole:
        paths = (f"{at}/{name}" for at, _, names in os.walk(folder) for name in names)
    start = len(str(folder))
    return sorted((str(path)[start:], *_stat(path)) for path in paths)


async def _in_fsspec(store: FsspecStore, array: zarr.Array, whole: bool) -> Entries:
    filesystem = store.fs
    _filesystem(store).invalidate_cache()
    if not whole or store.path.startswith(("http://", "https://")):
        paths = [f"{store.path}/{key}" for key in _keys(array, False)]
        return await _probe(partial(_fsspec_version, filesystem), paths)
    folder = f"{store.path}/{array.path}".rstrip("/")
    found = await retry_async(lambda: filesystem._find(folder, detail=True))
    return sorted((name.removeprefix(folder), *version_of(each)) for name, each in found.items())


async def _in_obstore(store: Any, array: zarr.Array, whole: bool) -> Entries:
    def version(entry: Mapping[str, Any]) -> tuple[Any, ...]:
        return entry["size"], entry["e_tag"] or str(entry["last_modified"])

    async def head(key: str) -> tuple[Any, ...]:
        return version(await store.head_async(key))

    if not whole or type(store).__name__ == "HTTPStore":
        return await _probe(head, _keys(array, False))
    found = await retry_async(lambda: store.list(array.path or None).collect_async())
    return sorted((entry["path"], *version(entry)) for entry in found)


async def _referred(references: Any, keys: list[str]) -> Entries:
    """The references, and the versions of the files that they point into."""

    def version(url: str) -> Awaitable[tuple[Any, ...]]:
        return _fsspec_version(references.fss[fsspec.core.split_protocol(url)[0]], url)

    found = [references.references.get(key) for key in keys]
    urls = sorted({each[0] for each in found if isinstance(each, list)})
    return [tuple(map(str, found)), *await _probe(version, urls)]


async def _fsspec_version(filesystem: Any, path: str) -> tuple[Any, ...]:
    return version_of(await filesystem._info(path))


async def _probe(ask: Callable[[str], Awaitable[tuple[Any, ...]]], paths: list[str]) -> Entries:
    async def version(path: str) -> tuple[Any, ...]:
        try:
            return await retry_async(partial(ask, path))
        except FileNotFoundError as error:
            if is_passing(error):  # fsspec raises this for any failure of a web server.
                raise
            return ()

    found: Entries = []
    for first in range(0, len(paths), _AT_ONCE):
        found += await asyncio.gather(*map(version, paths[first : first + _AT_ONCE]))
    return found
