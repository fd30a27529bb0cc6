"""Zarr stores of either format: groups, bare arrays and zip files.

They are read with zarr itself, because xarray refuses bare arrays, reads format 2's zeros as
missing, and reads format 3's fill value as data.
"""

import base64
import re
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

import dask.array as da
import fsspec
import numpy as np
import xarray as xr
import zarr
import zarr.buffer.cpu
from zarr.abc.store import Store
from zarr.storage import StorePath

from upra_dask.errors import InputError
from upra_dask.inputs.chunking import shard_chunks
from upra_dask.inputs.failures import reading
from upra_dask.inputs.files import ZARR_MARKERS, File
from upra_dask.inputs.formats import backends
from upra_dask.inputs.formats.members import from_members
from upra_dask.inputs.formats.unwritten import has_inherited_fill, report_fill
from upra_dask.inputs.labels import LARGEST_LOADED_LABELS
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.wording import listed
from upra_dask.runtime.storage import direct, redact


def read_zarr(file: File, request: Request) -> Source:
    with _any_chunk_grid():
        return _from_node(_open(file, request), request)


def is_zarr(data: Any) -> bool:
    if isinstance(data, zarr.Array | zarr.Group | Store | StorePath | fsspec.FSMap):
        return True
    return isinstance(data, Mapping) and any(marker in data for marker in ZARR_MARKERS)


def from_zarr(data: Any, request: Request) -> Source:
    """An array, group, store or mapper that the user opened."""
    with reading(type(data).__name__), _any_chunk_grid():
        node = data if isinstance(data, zarr.Array | zarr.Group) else _open_node(_as_store(data))
    location = backends.location(node.store_path)
    with reading(location or type(data).__name__), _any_chunk_grid():
        source = _from_node(node, request)
    return replace(
        source,
        name=redact(location or type(data).__name__),
        locations=(location,) if location else (),
    )


@contextmanager
def _any_chunk_grid() -> Iterator[None]:
    try:
        with zarr.config.set({"array.rectilinear_chunks": True}):
            yield
    except ValueError as error:
        if not re.search("Unknown chunk grid.*rectilinear", str(error)):
            raise
        raise InputError(
            f"its chunks are rectilinear, which Zarr {zarr.__version__} cannot read; upgrade to "
            "Zarr 3.2 or later, which needs Python 3.12"
        ) from None


def _as_store(data: Any) -> Any:
    if isinstance(data, fsspec.FSMap):
        if "file" in data.fs.protocol:
            return data.root
        return zarr.storage.FsspecStore.from_mapper(data, read_only=True)
    if isinstance(data, Mapping):
        buffer = zarr.buffer.cpu.Buffer
        return {k: v if isinstance(v, buffer) else buffer.from_bytes(v) for k, v in data.items()}
    return data


def _from_node(node: zarr.Array | zarr.Group, request: Request) -> Source:
    if node.attrs.get("format") == "upra_dask.result" and not request.variables:
        raise InputError(
            "this is a saved result, not data; open it with upra_dask.load or upra report"
        )
    if isinstance(node, zarr.Array):
        arrays = {request.variables[0] if request.variables else "array": node}
    else:
        arrays = _members(node, request)
    source = from_members(
        arrays,
        {name: _stored_dims(array) for name, array in arrays.items()},
        lambda name, dims, is_label: _variable(arrays[name], dims, is_label=is_label),
        node.attrs,
        request,
    )
    used = {name: array for name, array in arrays.items() if repr(name) in source.selection}
    for name, array in used.items():
        report_fill(name, array, _attrs(array), request)
    return replace(source, arrays=tuple(used.values()))


def _open(file: File, request: Request) -> zarr.Array | zarr.Group:
    store: Any = file.path
    if file.suffix == ".zip":
        if file.is_remote:
            raise InputError("a zipped store can only be read from a local disk; copy it there")
        store = zarr.storage.ZipStore(file.path, mode="r")
    elif file.is_remote:
        url, options = direct(file.location, request.storage_options)
        if "reference" in file.filesystem.protocol:  # Zarr reads it, and so its targets, async.
            options |= options.pop("reference", {})
            remote = options.get("remote_options") or {}
            options["remote_options"] = {**remote, "asynchronous": True}
        store = zarr.storage.FsspecStore.from_url(url, options, read_only=True)
    return _open_node(store)


def _open_node(store: Any) -> zarr.Array | zarr.Group:
    # Consolidated metadata goes stale when a store is appended to, but HTTP cannot list without it.
    is_web = isinstance(store, zarr.storage.FsspecStore) and store.path.startswith("http")
    try:
        return zarr.open_group(store, mode="r", use_consolidated=None if is_web else False)
    except (zarr.errors.ContainsArrayError, zarr.errors.GroupNotFoundError):
        return zarr.open_array(store, mode="r")


def _members(group: zarr.Group, request: Request) -> dict[str, zarr.Array]:
    members = dict(sorted(group.members()))
    arrays = {name: node for name, node in members.items() if isinstance(node, zarr.Array)}
    groups = [name for name in members if name not in arrays]
    if not arrays:
        remedy = f"add one of its groups to the path: {listed(groups)}" if groups else "it is empty"
        raise InputError(f"the store has no array at its top level; {remedy}")
    if groups:
        request.notes.append(
            f"left out the groups {listed(groups)}: add one to the path to read it"
        )
    return arrays


def _stored_dims(array: zarr.Array) -> tuple[str, ...]:
    names: Any = getattr(array.metadata, "dimension_names", None)
    names = names or array.attrs.get("_ARRAY_DIMENSIONS", ())
    return tuple(name or f"dim_{axis}" for axis, name in enumerate(names))


def _variable(array: zarr.Array, dims: tuple[str, ...], *, is_label: bool) -> xr.Variable:
    attrs, encoding = _attrs(array), {} if is_label else _encoding(array)
    if array.size and not (is_label and array.size <= LARGEST_LOADED_LABELS):
        # A name made from the path would not change when the store is overwritten.
        meta = np.empty((0,) * array.ndim, array.dtype)
        readable = array if backends.is_regular(array) else _Unchunked(array)
        lazy = da.from_array(readable, reading_chunks(array), name=False, meta=meta)
        return xr.Variable(dims, lazy, attrs, encoding)
    try:
        values = np.asarray(array[...])
    except Exception as error:
        error.add_note(f"in the labels {array.basename!r}")
        raise
    return xr.Variable(dims, values.astype(object) if values.dtype.kind == "T" else values, attrs)


class _Unchunked:
    """Dask asks an array for its chunks' shape, which a rectilinear one refuses to give."""

    def __init__(self, array: zarr.Array) -> None:
        self._array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim

    def __getitem__(self, box: Any) -> Any:
        return self._array[box]


def reading_chunks(array: zarr.Array) -> tuple[Any, ...]:
    if not backends.is_regular(array):
        return cast(Any, array).read_chunk_sizes
    if array.shards is None:
        return array.chunks
    return shard_chunks(array.chunks, array.shards, array.dtype.itemsize)


def _attrs(array: zarr.Array) -> dict[str, Any]:
    attrs: dict[str, Any] = {k: v for k, v in array.attrs.items() if k != "_ARRAY_DIMENSIONS"}
    if isinstance(code := attrs.get("_FillValue"), str) and code.endswith("="):
        # xarray writes a float's fill value to format 3 as the base64 of a double.
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(code).ljust(8)[:8])[0]
    return attrs


def _encoding(array: zarr.Array) -> dict[str, Any]:
    fill = None if has_inherited_fill(array) else array.fill_value
    return {"dtype": array.dtype, "fill_value": fill, "compressors": array.compressors}
