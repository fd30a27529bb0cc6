"""DataArrays and Datasets that the user opened or made."""

from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from fsspec.implementations.local import LocalFileSystem
from zarr.storage import StorePath

from upra_dask.inputs.failures import reading
from upra_dask.inputs.files import File
from upra_dask.inputs.formats import backends
from upra_dask.inputs.formats.classic import SIGNATURES, open_classic
from upra_dask.inputs.formats.unwritten import has_inherited_fill, report_fill
from upra_dask.inputs.formats.zarr_stores import reading_chunks
from upra_dask.inputs.internals import (
    arrays_behind,
    files_behind,
    lazy_indexers,
    unchunked,
    unwrapped,
)
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.variables import from_variables

_FEW_FILES = 8


def from_xarray(data: xr.DataArray | xr.Dataset, request: Request) -> Source:
    if isinstance(data, xr.Dataset):
        title, arrays = "Dataset", {str(name): data.variables[name] for name in data.data_vars}
    else:
        title = "DataArray" if data.name is None else str(data.name)
        arrays = {title: data.variable}
    arrays = {name: unwrapped(variable) for name, variable in arrays.items()}
    # A MultiIndex is kept as its levels, which can be saved; its tuples cannot.
    tuples = {
        index.dim
        for index in data.xindexes.get_unique()
        if isinstance(index, xr.indexes.PandasIndex) and isinstance(index.index, pd.MultiIndex)
    }
    coords = {str(name): c for name, c in data.coords.variables.items() if name not in tuples}
    used = [arrays[name] for name in request.variables if name in arrays] or list(arrays.values())
    if any(_hides_zeros(variable) for variable in used):
        request.warnings.append(
            "xarray read every 0 as missing, because 0 is the fill value, as it is by default in "
            "Zarr format 2; if zeros are real, pass the store's path in place of the opened data"
        )
    source = from_variables({name: _as_stored(v) for name, v in arrays.items()}, coords, request)
    chosen = {name: each for name, each in arrays.items() if repr(name) in source.selection}
    for name, variable in chosen.items():
        _report_fill(name, variable, request)
    stored = [array for variable in chosen.values() for array in arrays_behind(variable)]
    files = [each.encoding.get("source") for each in (data, *used)]
    # For these stores xarray records nothing, or the root of a file system that is not the disk's.
    if others := [array for array in stored if not backends.is_plain(array)]:
        files = [backends.location(StorePath(array.store_path.store)) for array in others]
    files = [file for file in files if file not in ("", "/")]
    locations = tuple(dict.fromkeys(file for file in files if isinstance(file, str)))
    behind = tuple(dict.fromkeys(path for variable in used for path in files_behind(variable)))
    for location in dict.fromkeys((*locations, *behind)):
        _check_whole(location)
    if len(behind) > _FEW_FILES:
        request.notes.append(
            f"xarray keeps the {len(behind):,} files open, with caches that memory_limit does not "
            "count; pass their paths in place of the opened data to avoid that"
        )
    return replace(
        source,
        name=title,
        locations=locations,
        open_files=behind,
        arrays=tuple(stored),
        selection=repr([source.selection, *map(_derivation, used)]),
    )


def _own_array(variable: xr.Variable) -> zarr.Array | None:
    """The Zarr array that a variable comes straight from. Arithmetic drops the encoding."""
    arrays = arrays_behind(variable)
    return arrays[0] if len(arrays) == 1 and "compressors" in variable.encoding else None


def _as_stored(variable: xr.Variable) -> xr.Variable:
    """Read by shards, and with no fill that nobody chose, as its store would be by path."""
    if (array := _own_array(variable)) is None:
        return variable
    if has_inherited_fill(array):
        variable = variable.copy(deep=False)
        variable.encoding.pop("fill_value", None)
    if backends.is_sharded(array) and variable.shape == array.shape:
        by_inner = variable.chunks and tuple(map(max, variable.chunks)) == array.chunks
        lazy = unchunked(variable) if by_inner else None if variable.chunks else variable
        if lazy is not None and tuple(variable.encoding["preferred_chunks"]) == variable.dims:
            chunks = dict(zip(variable.dims, reading_chunks(array), strict=True))
            return lazy.chunk(chunks, name=f"read-{uuid4().hex}")
    return variable


def _report_fill(name: str, variable: xr.Variable, request: Request) -> None:
    if (array := _own_array(variable)) is None:
        return
    if "_FillValue" not in variable.encoding:
        with reading(name):
            report_fill(name, array, variable.attrs | variable.encoding, request)
    elif has_inherited_fill(array):
        request.warnings.append(
            f"xarray read every {array.fill_value} in {name!r} as missing, because VirtualiZarr "
            "made that the fill value; if they are real, pass the references as a reference:// URL"
        )


def _hides_zeros(variable: xr.Variable) -> bool:
    from_zarr = "compressors" in variable.encoding
    return from_zarr and np.array_equal(variable.encoding.get("_FillValue", np.nan), 0)


def _check_whole(location: str) -> None:
    """The NetCDF library has opened a classic file without noticing if it was cut short."""
    file = File(location, LocalFileSystem(), location)
    with reading(location):
        if Path(location).is_file() and file.head.startswith(SIGNATURES):
            open_classic(file)


def _derivation(variable: xr.Variable) -> str:
    """How a lazy variable was cut from its file, which the file's listing cannot show."""
    if variable.chunks is not None:
        return str(variable.data.name)
    return repr(lazy_indexers(variable))
