"""Every use of a name that xarray or Zarr does not promise to keep. Each has a test of its own."""

from collections.abc import Collection, Iterator
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from xarray.backends.file_manager import FILE_CACHE
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK as NETCDF_LOCK
from zarr.core.sync import sync as run_in_zarr_loop

__all__ = [
    "NETCDF_LOCK",
    "arrays_behind",
    "close_files",
    "files_behind",
    "is_loaded",
    "lazy_indexers",
    "run_in_zarr_loop",
    "unchunked",
    "unwrapped",
]


def is_loaded(variable: xr.Variable) -> bool:
    return variable._in_memory


def lazy_indexers(variable: xr.Variable) -> list[list[object]]:
    """The indexers that xarray will apply when it reads a variable from its file."""
    keys, layer = [], variable._data
    while hasattr(layer, "array"):
        if hasattr(layer, "key"):
            keys.append([np.asarray(part).tolist() for part in layer.key.tuple])
        layer = layer.array
    return keys


def files_behind(variable: xr.Variable) -> list[str]:
    """The NetCDF files that a lazy variable reads. Its encoding names only the first, if any."""
    stores = (getattr(root, "datastore", None) for root in _roots(variable._data))
    paths = (getattr(store, "_filename", None) for store in stores)
    return [path for path in paths if isinstance(path, str)]


def arrays_behind(variable: xr.Variable) -> list[zarr.Array]:
    """The Zarr arrays that a lazy variable reads."""
    arrays = (getattr(root, "_array", root) for root in _roots(variable._data))
    return [array for array in arrays if isinstance(array, zarr.Array)]


def unwrapped(variable: xr.Variable) -> xr.Variable:
    """With the Dask array in view that an engine such as kerchunk's hides in xarray's wrappers."""
    layer = variable._data
    while hasattr(layer, "array") and not hasattr(layer, "key"):
        layer = layer.array
    is_hidden = isinstance(layer, da.Array) and variable.chunks is None
    return variable.copy(deep=False, data=layer) if is_hidden else variable


def unchunked(variable: xr.Variable) -> xr.Variable | None:
    """The variable as it was before xarray chunked it, if nothing has been done to it since."""
    if variable.chunks is None or len(variable.data.__dask_graph__().layers) != 2:
        return None
    for original in _originals(variable.data):
        if getattr(original, "shape", None) == variable.shape and hasattr(original, "array"):
            return variable.copy(deep=False, data=original.array)
    return None


def _originals(array: da.Array) -> list[Any]:
    layers = getattr(array.__dask_graph__(), "layers", {})
    found = (layer[name] for name, layer in layers.items() if str(name).startswith("original-"))
    return [getattr(each, "value", each) for each in found]


def _roots(array: Any) -> Iterator[Any]:
    while hasattr(array, "array"):
        array = array.array
    if isinstance(array, da.Array):
        for original in _originals(array):
            yield from _roots(original)
    else:
        yield array


def close_files(locations: Collection[str]) -> None:
    """Close the files that xarray holds open in this process for these locations.

    It opens them again if they are read. Call this only when no task is reading them.
    """
    wanted = set(locations)
    for key in list(FILE_CACHE):
        _opener, arguments, *_ = key
        if any(isinstance(each, str) and each in wanted for each in arguments):
            with NETCDF_LOCK:
                if (file := FILE_CACHE.pop(key, None)) is not None:
                    file.close()
