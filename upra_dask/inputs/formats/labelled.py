"""DataArrays and Datasets that the user opened or made."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

from upra_dask.inputs.failures import reading
from upra_dask.inputs.files import File
from upra_dask.inputs.formats.classic import SIGNATURES, open_classic
from upra_dask.inputs.internals import files_behind, lazy_indexers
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
    source = from_variables(arrays, coords, request)
    files = [each.encoding.get("source") for each in (data, *used)]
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
        selection=repr([source.selection, *map(_derivation, used)]),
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
