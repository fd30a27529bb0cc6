"""Saving a result's dataset."""

import math
import uuid
import warnings
from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import Any

import dask.array as da
import xarray as xr
import zarr

from upra_dask.results.labels import plain
from upra_dask.results.store.blocks import store
from upra_dask.results.store.destination import check_vacant
from upra_dask.results.store.encoding import encode, stored_names
from upra_dask.results.store.folder import FORMAT, FORMAT_VERSION, Folder
from upra_dask.runtime.faults import retry
from upra_dask.runtime.locks import Lock

CHUNK_SIZE = 2**19
"""The most values in a stored chunk."""


def write(dataset: xr.Dataset, folder: Folder, *, overwrite: bool = True) -> None:
    """Save the dataset in the folder, replacing any result there once this one is complete."""
    shown = folder.path if folder.is_local else folder.identity
    try:
        with Lock(folder.filesystem, folder.path, shown) as lock:
            check_vacant(folder, shown, overwrite)  # Another save may have just finished.
            draft = _write_draft(dataset, folder)
            lock.check()
            folder.publish(draft)
    except BaseException:
        if folder.is_local:
            with suppress(OSError):
                folder.filesystem.rmdir(folder.path)  # Only if it is empty.
        raise


def _write_draft(dataset: xr.Dataset, folder: Folder) -> Folder:
    draft = folder.new_draft()
    try:
        _write_store(dataset, draft)
    except BaseException:
        with suppress(Exception):  # The first failure is the one to report.
            draft.discard()
        raise
    return draft


def _write_store(dataset: xr.Dataset, draft: Folder) -> None:
    names = stored_names(map(str, [*dataset.data_vars, *dataset.variables, *dataset.dims]))
    group = zarr.create_group(draft.store(), zarr_format=3)
    lazy = defaultdict(list)
    for name, variable in dataset.variables.items():
        data, attrs = encode(variable)
        chunks = _chunks(data)
        target = group.create_array(
            names[str(name)],
            shape=data.shape,
            chunks=chunks,
            dtype=str if data.dtype.kind in "OU" else data.dtype,
            fill_value=math.nan if data.dtype.kind == "f" else None,
            dimension_names=[names[str(dim)] for dim in variable.dims],
            attributes=plain(attrs),
            # With every chunk on disk, a lost one is noticed instead of being read as the fill.
            config={"write_empty_chunks": True},
        )
        if data.size and isinstance(data, da.Array):
            lazy[data.shape, chunks].append((data.rechunk(chunks, method="tasks"), target))
        elif data.size:
            target[...] = data
    for alike in lazy.values():  # Together, as the maps are read from the same files.
        sources, targets = zip(*alike, strict=True)
        store(sources, targets, draft)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        group = retry(partial(zarr.consolidate_metadata, group.store))  # For its listings.
        group.update_attributes(plain(dataset.attrs) | _manifest(dataset, names))


def _manifest(dataset: xr.Dataset, names: dict[str, str]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "save_id": uuid.uuid4().hex,
        "stored_names": {stored: name for name, stored in names.items()},
        "variables": [names[str(name)] for name in dataset.variables],
        "coordinates": " ".join(names[str(name)] for name in dataset.coords),
    }


def _chunks(data: Any) -> tuple[int, ...]:
    """Regular chunks near the budget, shaped like the data's own so that each needs few of them."""
    chunks = [max(1, size) for size in getattr(data, "chunksize", data.shape)]
    for axis in reversed(range(data.ndim)):
        room = max(1, CHUNK_SIZE // math.prod(chunks))
        chunks[axis] = max(1, min(chunks[axis] * room, data.shape[axis]))
    while math.prod(chunks) > CHUNK_SIZE:
        longest = chunks.index(max(chunks))
        chunks[longest] = math.ceil(chunks[longest] / 2)
    return tuple(chunks)
