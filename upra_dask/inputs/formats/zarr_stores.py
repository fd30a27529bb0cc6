"""Zarr stores of either format: groups, bare arrays and zip files.

They are read with zarr itself, because xarray refuses bare arrays, reads format 2's zeros as
missing, and reads format 3's fill value as data.
"""

import asyncio
import base64
import math
import struct
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dask.array as da
import fsspec
import numpy as np
import xarray as xr
import zarr
import zarr.buffer.cpu
from zarr.abc.store import Store
from zarr.storage import StorePath

from upra_dask.errors import InputError
from upra_dask.inputs.failures import reading
from upra_dask.inputs.files import ZARR_MARKERS, File
from upra_dask.inputs.formats.members import from_members
from upra_dask.inputs.internals import run_in_zarr_loop
from upra_dask.inputs.labels import LARGEST_LOADED_LABELS
from upra_dask.inputs.packing import CODE_ATTRS, numbers_in
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.wording import listed
from upra_dask.storage import direct, redact

_PROBED_CHUNKS = 64


def read_zarr(file: File, request: Request) -> Source:
    return _from_node(_open(file, request), request)


def is_zarr(data: Any) -> bool:
    if isinstance(data, zarr.Array | zarr.Group | Store | StorePath | fsspec.FSMap):
        return True
    return isinstance(data, Mapping) and any(marker in data for marker in ZARR_MARKERS)


def from_zarr(data: Any, request: Request) -> Source:
    """An array, group, store or mapper that the user opened."""
    with reading(type(data).__name__):
        node = data if isinstance(data, zarr.Array | zarr.Group) else _open_node(_as_store(data))
    location = _location(node.store_path)
    with reading(location or type(data).__name__):
        source = _from_node(node, request)
    return replace(
        source,
        name=redact(location or type(data).__name__),
        locations=(location,) if location else (),
    )


def _as_store(data: Any) -> Any:
    if isinstance(data, fsspec.FSMap):
        if "file" in data.fs.protocol:
            return data.root
        return zarr.storage.FsspecStore.from_mapper(data, read_only=True)
    if isinstance(data, Mapping):
        buffer = zarr.buffer.cpu.Buffer
        return {k: v if isinstance(v, buffer) else buffer.from_bytes(v) for k, v in data.items()}
    return data


def _location(place: StorePath) -> str | None:
    store = place.store
    if isinstance(store, zarr.storage.LocalStore):
        return str((store.root / place.path).resolve())
    if isinstance(store, zarr.storage.FsspecStore):
        filesystem = getattr(store.fs, "sync_fs", store.fs)
        return filesystem.unstrip_protocol(f"{store.path}/{place.path}".rstrip("/"))
    return str(store.path) if isinstance(store, zarr.storage.ZipStore) else None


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
    for name, array in arrays.items():
        if repr(name) in source.selection:
            _report_fill(name, array, request)
    return source


def _open(file: File, request: Request) -> zarr.Array | zarr.Group:
    store: Any = file.path
    if file.suffix == ".zip":
        if file.is_remote:
            raise InputError("a zipped store can only be read from a local disk; copy it there")
        store = zarr.storage.ZipStore(file.path, mode="r")
    elif file.is_remote:
        url, options = direct(file.location, request.storage_options)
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
        lazy = da.from_array(array, array.chunks, name=False, meta=meta)
        return xr.Variable(dims, lazy, attrs, encoding)
    try:
        values = np.asarray(array[...])
    except Exception as error:
        error.add_note(f"in the labels {array.basename!r}")
        raise
    return xr.Variable(dims, values.astype(object) if values.dtype.kind == "T" else values, attrs)


def _attrs(array: zarr.Array) -> dict[str, Any]:
    attrs: dict[str, Any] = {k: v for k, v in array.attrs.items() if k != "_ARRAY_DIMENSIONS"}
    if isinstance(code := attrs.get("_FillValue"), str) and code.endswith("="):
        # xarray writes a float's fill value to format 3 as the base64 of a double.
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(code).ljust(8)[:8])[0]
    return attrs


def _encoding(array: zarr.Array) -> dict[str, Any]:
    return {"dtype": array.dtype, "fill_value": array.fill_value, "compressors": array.compressors}


def _report_fill(name: str, array: zarr.Array, request: Request) -> None:
    fill = array.fill_value
    if array.dtype.kind in "iuf" and fill:
        if not math.isnan(fill):
            request.notes.append(f"the fill value of {name!r}, {fill}, is read as missing")
        return
    if any(0 in numbers_in(_attrs(array), key) for key in CODE_ATTRS):
        request.notes.append(f"zeros in {name!r} are read as missing, as its attributes declare")
        return
    if array.metadata.zarr_format == 2 and fill == 0 and array.dtype.kind != "b":
        # Packed data often reserves 0, and format 2 cannot tell that from the default.
        remarks = request.warnings if "scale_factor" in array.attrs else request.notes
        remarks.append(
            f"zeros in {name!r} are read as data although 0 is its fill value; "
            "if they mean missing, give it the attribute missing_value=0"
        )
    absent, probed = run_in_zarr_loop(_absent_chunks(array))
    if absent:
        request.warnings.append(
            f"{absent} of {probed} chunks checked in {name!r} are absent and read as zeros; "
            "that is right if they held only zeros, but if the store is unfinished, write it again"
        )


async def _absent_chunks(array: zarr.Array) -> tuple[int, int]:
    """Probe chunks from first to last: listing them all would take too long in a large store."""
    stored = array.shards or array.chunks
    grid = [math.ceil(extent / size) for extent, size in zip(array.shape, stored, strict=True)]
    count = math.prod(grid)
    picks = np.linspace(0, count - 1, min(count, _PROBED_CHUNKS)).round().astype(np.int64)
    keys = [
        array.metadata.encode_chunk_key(tuple(map(int, np.unravel_index(pick, grid))))
        for pick in picks
    ]
    present = await asyncio.gather(*((array.store_path / key).exists() for key in keys))
    return present.count(False), len(keys)
