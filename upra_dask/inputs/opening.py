"""From anything a user has to a Source."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from upra_dask.inputs.arrays import from_array
from upra_dask.inputs.files import find_files
from upra_dask.inputs.labelled import from_xarray
from upra_dask.inputs.request import ReadOptions, Request, as_names
from upra_dask.inputs.source import Source
from upra_dask.inputs.zarr_stores import read_zarr
from upra_dask.storage import StorageOptions, redact


def open_source(
    data: Any,
    *,
    dim: str | int | None = None,
    variable: str | Iterable[str] | None = None,
    storage_options: StorageOptions = None,
    read_options: Mapping[str, Any] | None = None,
) -> Source:
    request = Request(dim, as_names(variable), storage_options, ReadOptions.parse(read_options))
    if isinstance(data, str | os.PathLike):
        (file,) = find_files([data], storage_options)
        source = replace(read_zarr(file, request), name=redact(data), locations=(file.location,))
    elif isinstance(data, xr.DataArray | xr.Dataset):
        source = from_xarray(data, request)
    else:
        source = from_array(data, request)
    size = f"read n = {source.n:,}, d = {math.prod(source.values.shape[1:]):,}"
    return replace(source, notes=(size, *request.notes), warnings=tuple(request.warnings))
