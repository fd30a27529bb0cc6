"""From anything a user has to a Source."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.arrays import from_array
from upra_dask.inputs.failures import reading
from upra_dask.inputs.files import File, detect_format, find_files
from upra_dask.inputs.formats.geotiff import read_geotiffs
from upra_dask.inputs.formats.hdf5 import from_hdf5, is_hdf5
from upra_dask.inputs.formats.labelled import from_xarray
from upra_dask.inputs.formats.netcdf import netcdf4_object, read_netcdf
from upra_dask.inputs.formats.numpy_files import from_memmap, read_npy, read_npz
from upra_dask.inputs.formats.zarr_stores import from_zarr, is_zarr, read_zarr
from upra_dask.inputs.joining import join, sharing_labels
from upra_dask.inputs.missing import without_codes
from upra_dask.inputs.request import ReadOptions, Request, as_names
from upra_dask.inputs.selecting import select
from upra_dask.inputs.source import Source
from upra_dask.inputs.tables import (
    Table,
    from_frame,
    from_table,
    may_be_long,
    read_excel,
    read_parquet,
    read_text,
    stack,
)
from upra_dask.inputs.times import in_time_order, with_dates
from upra_dask.inputs.wording import flag, listed
from upra_dask.runtime.faults import retry
from upra_dask.runtime.storage import Location, StorageOptions, direct, redact

_READERS: dict[str, Callable[[File, Request], Source]] = {
    "zarr": read_zarr,
    "netcdf": read_netcdf,
    "npy": read_npy,
    "npz": read_npz,
}
_TABLE_READERS: dict[str, Callable[[File, Request], Table]] = {
    "parquet": read_parquet,
    "excel": read_excel,
    "text": read_text,
}
_ARRAY_OPTIONS = ("missing", "select", "exclude")


def open_source(
    data: Any,
    *,
    dim: str | int | None = None,
    variable: str | Iterable[str] | None = None,
    storage_options: StorageOptions = None,
    read_options: Mapping[str, Any] | None = None,
    by: str | None = None,
    memory_limit: int | None = None,
) -> Source:
    """Open an array, xarray object, table, path, URL, pattern or list of paths.

    Arrays and stores are not read, apart from their time labels. Tables are read whole, if they
    fit in ``memory_limit`` bytes. The variable or column that ``by`` names is a label, not data.
    """
    if not isinstance(by, str | None):
        raise InputError(f"by must be the name of one label, such as 'chromosome', not {by!r}")
    options = ReadOptions.parse(read_options)
    request = Request(
        dim, as_names(variable), storage_options, options, by, memory_limit, options.exclude
    )
    if by in request.variables:
        raise InputError(f"{by!r} cannot be both the label in by and data in variable; drop one")
    source = _read(data, request)
    if 0 in source.values.shape:
        raise InputError(f"data is empty: its shape is {source.values.shape}; check the selection")
    source = in_time_order(select(with_dates(source, request), request), request)
    if options.select or options.missing:
        source = replace(
            source, selection=repr((source.selection, options.select, options.missing))
        )
    d = math.prod(source.values.shape[1:])
    size = f"read n = {source.n:,} observations along {source.dim!r} of d = {d:,} coordinate"
    return replace(
        source,
        notes=(size + "s" * (d > 1), *dict.fromkeys(request.notes)),
        warnings=tuple(dict.fromkeys(request.warnings)),
    )


def _read(data: Any, request: Request) -> Source:
    if isinstance(data, str | os.PathLike):
        return _read_files([data], request)
    if (
        isinstance(data, list | tuple)
        and data
        and all(isinstance(x, str | os.PathLike) for x in data)
    ):
        return _read_files(data, request)
    if isinstance(data, pd.DataFrame | pd.Series):
        return from_frame(data, request)
    if opened := netcdf4_object(data):
        path, variables = opened
        return _read_files([path], replace(request, variables=variables or request.variables))
    _refuse_table_options(request)
    return _with_gaps(_array_reader(data)(data, request), request)


def _array_reader(data: Any) -> Callable[[Any, Request], Source]:
    if isinstance(data, xr.DataArray | xr.Dataset):
        return from_xarray
    if is_hdf5(data):
        return from_hdf5
    if is_zarr(data):
        return from_zarr
    if isinstance(data, xr.DataTree):
        filled = [node.path for node in data.subtree if node.data_vars]
        raise InputError(
            "data is a DataTree, whose nodes need not share their times; pass one, as in "
            f"tree[{next(iter(filled), '/')!r}].to_dataset(). Those with data: {listed(filled)}"
        )
    return from_memmap if isinstance(data, np.memmap) else from_array


def _read_files(locations: Sequence[Location], request: Request) -> Source:
    if any(direct(location, None)[0] != os.fspath(location) for location in locations):
        request.notes.append("the cache in the URL is not used, since its copies can be stale")
    files = find_files(locations, request.storage_options)
    name = redact(locations[0]) + (f" and {len(locations) - 1} more" if locations[1:] else "")
    with reading(files[0].location):
        are_images = retry(partial(detect_format, files[0])) == "geotiff"
    if are_images:  # Their dates and bands show only when the names are compared.
        _refuse_table_options(request, "date_format")
        return replace(_with_gaps(read_geotiffs(files, request), request), name=name)
    parts: list[Source] = []
    waiting: dict[File, Table] = {}
    for file in files:
        with reading(file.location):
            content = retry(partial(_read_file, file, request))
        # Files that wait must be the first, so that all keep their order.
        if isinstance(content, Table) and files[1:] and not parts and may_be_long(content, request):
            waiting[file] = content
        else:
            part = _as_part(file, content, request)
            parts.append(sharing_labels(part, parts[0]) if parts else part)
    if not parts:
        with reading(name):
            if table := stack({redact(f.location): each for f, each in waiting.items()}, request):
                request.notes.append(f"read {len(files):,} files as one table")
                source = from_table(table, request)
                return replace(source, name=name, locations=tuple(f.location for f in files))
    parts[:0] = [_as_part(file, table, request) for file, table in waiting.items()]
    return replace(join(parts, request) if parts[1:] else parts[0], name=name)


def _read_file(file: File, request: Request) -> Source | Table:
    kind = detect_format(file)
    if kind == "geotiff":
        raise InputError("a GeoTIFF cannot be joined to files of another kind; leave it out")
    if kind in _TABLE_READERS:
        return _TABLE_READERS[kind](file, request)
    _refuse_table_options(request)
    return _with_gaps(_READERS[kind](file, request), request)


def _as_part(file: File, content: Source | Table, request: Request) -> Source:
    with reading(file.location):
        source = from_table(content, request) if isinstance(content, Table) else content
    return replace(source, name=redact(file.location), locations=(file.location,), files=(file,))


def _with_gaps(source: Source, request: Request) -> Source:
    if not (codes := request.options.missing):
        return source
    return replace(source, values=without_codes(source.values, codes))


def _refuse_table_options(request: Request, *allowed: str) -> None:
    given = [key for key, value in vars(request.options).items() if value not in (None, ())]
    if wrong := [key for key in given if key not in (*_ARRAY_OPTIONS, *allowed)]:
        raise InputError(f"{flag(wrong[0])} is for tables, and this is an array; leave it out")
