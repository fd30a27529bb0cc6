"""What a Zarr array's fill value means, and the chunks that were never written."""

import asyncio
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import RangeByteRequest, SuffixByteRequest

from upra_dask.inputs.formats.backends import is_sharded, is_virtual, spread_chunks
from upra_dask.inputs.internals import run_in_zarr_loop
from upra_dask.inputs.missing import NETCDF_FILLS
from upra_dask.inputs.packing import CODE_ATTRS, numbers_in
from upra_dask.inputs.request import Request
from upra_dask.runtime.faults import retry_async

_NO_CHUNK = 2**64 - 1  # In a shard's index.


def has_inherited_fill(array: zarr.Array) -> bool:
    """Whether its fill is NetCDF's default for a byte, which nobody chose and real values take."""
    return (
        array.dtype.itemsize == 1
        and array.fill_value == NETCDF_FILLS.get(array.dtype.str[1:], math.nan)
        and "_FillValue" not in array.attrs
        and is_virtual(array)
    )


def report_fill(name: str, array: zarr.Array, attrs: Mapping[Any, Any], request: Request) -> None:
    """Say what the fill value is read as, and warn of absent chunks if that is data."""
    fill = array.fill_value
    if array.dtype.kind in "iuf" and fill and not has_inherited_fill(array):
        if not math.isnan(fill):
            request.notes.append(f"the fill value of {name!r}, {fill}, is read as missing")
        return
    read_as = f"{fill}s" if fill else "zeros"
    if any((fill or 0) in numbers_in(attrs, key) for key in CODE_ATTRS):
        request.notes.append(
            f"{read_as} in {name!r} are read as missing, as its attributes declare"
        )
        return
    if fill or (array.metadata.zarr_format == 2 and fill == 0 and array.dtype.kind != "b"):
        # Packed data often reserves the fill, and the store cannot tell that from a default.
        remarks = request.warnings if "scale_factor" in attrs else request.notes
        remarks.append(
            f"{read_as} in {name!r} are read as data although {fill:g} is its fill value; "
            f"if they mean missing, give it the attribute missing_value={fill:g}"
        )
    present = run_in_zarr_loop(_probe_chunks(array))
    if absent := present.size - int(present.sum()):
        request.warnings.append(
            f"{absent} of {present.size} chunks checked in {name!r} are absent and read as "
            f"{read_as}; that is right if they held only {read_as}, but if the store is "
            "unfinished, write it again"
        )


async def _probe_chunks(array: zarr.Array) -> np.ndarray:
    """Whether each of some chunks is there: listing them all would take too long."""
    probe = _inner_chunks if is_sharded(array) else _chunk
    found = await asyncio.gather(*(probe(array, index) for index in spread_chunks(array)))
    return np.concatenate([np.zeros(0, bool), *found])


async def _chunk(array: zarr.Array, index: tuple[int, ...]) -> np.ndarray:
    place = array.store_path / array.metadata.encode_chunk_key(index)
    try:
        return np.array([await retry_async(place.exists)])
    except NotImplementedError:
        return np.zeros(0, bool)


async def _inner_chunks(array: zarr.Array, index: tuple[int, ...]) -> np.ndarray:
    """From the shard's index, which is an offset and a length for each, and perhaps a checksum."""
    metadata: Any = array.metadata
    sharding, shards = metadata.codecs[0], np.array(array.shards)
    counts = shards // array.chunks
    within = -(-np.minimum(array.shape - shards * index, shards) // array.chunks)
    size = 16 * math.prod(counts.tolist())
    whole = size + 4 * (len(sharding.index_codecs) - 1)
    at_start = str(getattr(sharding.index_location, "value", sharding.index_location)) == "start"
    wanted = RangeByteRequest(0, whole) if at_start else SuffixByteRequest(whole)
    place = array.store_path / metadata.encode_chunk_key(index)
    content = await retry_async(lambda: place.get(byte_range=wanted))
    if content is None:
        return np.zeros(within.prod(), bool)
    if len(content) != whole:  # It is damaged, or its server knows no ranges. Reading will say.
        return np.zeros(0, bool)
    offsets = np.frombuffer(content.to_bytes()[:size], np.uint64)[::2].reshape(counts)
    return offsets[tuple(map(slice, within))].ravel() != _NO_CHUNK
