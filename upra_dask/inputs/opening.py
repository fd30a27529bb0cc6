"""From anything a user has to a Source."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.arrays import from_array
from upra_dask.inputs.files import File, detect_format, find_files, reading
from upra_dask.inputs.joining import join
from upra_dask.inputs.labelled import from_xarray
from upra_dask.inputs.netcdf import read_netcdf
from upra_dask.inputs.numpy_files import from_memmap, read_npy, read_npz
from upra_dask.inputs.request import ReadOptions, Request, as_names, flag
from upra_dask.inputs.source import Source
from upra_dask.inputs.tables import from_frame, read_excel, read_parquet, read_text
from upra_dask.inputs.times import in_time_order
from upra_dask.inputs.zarr_stores import read_zarr
from upra_dask.storage import Location, StorageOptions, redact

_READERS: dict[str, Callable[[File, Request], Source]] = {
    "zarr": read_zarr,
    "netcdf": read_netcdf,
    "npy": read_npy,
    "npz": read_npz,
    "parquet": read_parquet,
    "excel": read_excel,
    "text": read_text,
}
_TABLES = ("parquet", "excel", "text")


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
    request = Request(dim, as_names(variable), storage_options, options, by, memory_limit)
    if by in request.variables:
        raise InputError(f"{by!r} cannot be both the label in by and data in variable; drop one")
    source = _read(data, request)
    if 0 in source.values.shape:
        raise InputError(f"data is empty: its shape is {source.values.shape}; check the selection")
    source = in_time_order(source, request)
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
    _refuse_read_options(request)
    if isinstance(data, xr.DataArray | xr.Dataset):
        return from_xarray(data, request)
    if isinstance(data, np.memmap):
        return from_memmap(data, request)
    return from_array(data, request)


def _read_files(locations: Sequence[Location], request: Request) -> Source:
    files = find_files(locations, request.storage_options)
    parts = []
    for file in files:
        with reading(file.location):
            kind = detect_format(file)
            if kind not in _TABLES:
                _refuse_read_options(request)
            part = _READERS[kind](file, request)
        parts.append(replace(part, name=redact(file.location), locations=(file.location,)))
    name = redact(locations[0]) + (f" and {len(locations) - 1} more" if locations[1:] else "")
    return replace(join(parts, request) if parts[1:] else parts[0], name=name)


def _refuse_read_options(request: Request) -> None:
    if given := [key for key, value in vars(request.options).items() if value not in (None, ())]:
        raise InputError(f"{flag(given[0])} is for tables, and this is an array; leave it out")
