"""Every use of a name that xarray or Zarr does not promise to keep. Each has a test of its own."""

from collections.abc import Collection

import numpy as np
import xarray as xr
from xarray.backends.file_manager import FILE_CACHE
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK as NETCDF_LOCK
from zarr.core.sync import sync as run_in_zarr_loop

__all__ = [
    "NETCDF_LOCK",
    "close_files",
    "files_behind",
    "is_loaded",
    "lazy_indexers",
    "run_in_zarr_loop",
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
    roots = [variable._data]
    if variable.chunks is not None:
        layers = getattr(variable.data.__dask_graph__(), "layers", {})
        roots = [layer[name] for name, layer in layers.items() if str(name).startswith("original-")]
    paths = []
    for root in roots:
        array = getattr(root, "value", root)
        while hasattr(array, "array"):
            array = array.array
        paths.append(getattr(getattr(array, "datastore", None), "_filename", None))
    return [path for path in paths if isinstance(path, str)]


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
