"""Zarr stores of either format: groups, bare arrays and zip files.

They are read with zarr itself, because xarray refuses bare arrays, reads format 2's zeros as
missing, and reads format 3's fill value as data.
"""

import asyncio
import base64
import math
import struct
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from upra_dask.errors import InputError
from upra_dask.inputs.files import File
from upra_dask.inputs.internals import run_in_zarr_loop
from upra_dask.inputs.request import Request, listed
from upra_dask.inputs.source import Source
from upra_dask.inputs.unnamed import infer_layout
from upra_dask.inputs.variables import LARGEST_LOADED_LABELS, from_variables

_PROBED_CHUNKS = 64


def read_zarr(file: File, request: Request) -> Source:
    node = _open(file, request)
    if node.attrs.get("format") == "upra_dask.result" and not request.variables:
        raise InputError(
            "this is a saved result, not data; open it with upra_dask.load or upra report"
        )
    if isinstance(node, zarr.Array):
        arrays = {request.variables[0] if request.variables else "array": node}
    else:
        arrays = _members(node, request)
    dims = {name: _stored_dims(array) for name, array in arrays.items()}
    if any(dims.values()):
        linked = " ".join(str(a.attrs.get("coordinates", "")) for a in (node, *arrays.values()))
        labels = {name for name in arrays if dims[name] == (name,) or name in linked.split()}
        if unnamed := [name for name, array in arrays.items() if array.ndim and not dims[name]]:
            request.notes.append(f"left out {listed(unnamed)}: no dimension names")
        dims = {name: names for name, names in dims.items() if name not in unnamed}
    else:
        layout = infer_layout(arrays, request)
        dims, labels = layout.data | layout.labels, set(layout.labels)
        request = replace(request, dim=layout.dim)
    variables = {
        name: _variable(arrays[name], dims[name], is_label=name in labels) for name in dims
    }
    data = {name: variable for name, variable in variables.items() if name not in labels}
    source = from_variables(data, {name: variables[name] for name in sorted(labels)}, request)
    for name in data:
        if repr(name) in source.selection:
            _report_fill(name, arrays[name], request)
    return source


def _open(file: File, request: Request) -> zarr.Array | zarr.Group:
    store: Any = file.path
    if file.suffix == ".zip":
        if file.is_remote:
            raise InputError("a zipped store can only be read from a local disk; copy it there")
        store = zarr.storage.ZipStore(file.path, mode="r")
    elif file.is_remote:
        options = dict(request.storage_options or {})
        store = zarr.storage.FsspecStore.from_url(file.location, options, read_only=True)
    # Consolidated metadata goes stale when a store is appended to, but HTTP cannot list without it.
    try:
        listable = not file.location.startswith("http")
        return zarr.open_group(store, mode="r", use_consolidated=False if listable else None)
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
    attrs: dict[str, Any] = {k: v for k, v in array.attrs.items() if k != "_ARRAY_DIMENSIONS"}
    if isinstance(code := attrs.get("_FillValue"), str) and code.endswith("="):
        # xarray writes a float's fill value to format 3 as the base64 of a double.
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(code).ljust(8)[:8])[0]
    if _fill_is_missing(array) and not is_label:
        attrs["missing_value"] = [array.fill_value, *np.ravel(attrs.get("missing_value", []))]
    if not array.size or (is_label and array.size <= LARGEST_LOADED_LABELS):
        values = np.asarray(array[...])
        return xr.Variable(
            dims, values.astype(object) if values.dtype.kind == "T" else values, attrs
        )
    # A name made from the path would not change when the store is overwritten.
    meta = np.empty((0,) * array.ndim, array.dtype)
    return xr.Variable(dims, da.from_array(array, array.chunks, name=False, meta=meta), attrs)


def _fill_is_missing(array: zarr.Array) -> bool:
    """Zero is the fill that a store gets when nobody chose one, so it marks nothing."""
    return array.dtype.kind in "iuf" and bool(array.fill_value)


def _report_fill(name: str, array: zarr.Array, request: Request) -> None:
    fill = array.fill_value
    if _fill_is_missing(array):
        if not math.isnan(fill):
            request.notes.append(f"the fill value of {name!r}, {fill}, is read as missing")
        return
    if array.attrs.get("_FillValue") == 0 or array.attrs.get("missing_value") == 0:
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
