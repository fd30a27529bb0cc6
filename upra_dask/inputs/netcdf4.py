"""NetCDF-4 files, which are HDF5. Each read opens its file and closes it again.

An open file holds a chunk cache for each variable and, behind a URL, a read-ahead buffer. Across
many files those would outgrow any memory limit, and on a worker they would outlive the job.
"""

import gc
import posixpath
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import IO, Any

import numpy as np
import xarray as xr

from upra_dask.errors import import_optional
from upra_dask.inputs.classic import RAW
from upra_dask.inputs.files import File
from upra_dask.inputs.internals import NETCDF_LOCK
from upra_dask.inputs.labels import LARGEST_LOADED_LABELS
from upra_dask.inputs.lazy import Box, lazy_variable

_REMOTE_LOCK = threading.Lock()


def open_netcdf4(file: File, group: str) -> xr.Dataset:
    """A group's raw variables. Small labels and text are read, and nothing stays open."""
    group = "/" + group.strip("/")
    if not file.is_remote:
        _library("netCDF4")
        with xr.backends.NetCDF4DataStore.open(file.path, group=group) as store:
            return _detach(store, partial(_read_local, file, group), partial(_local_fill, store))
    _library("h5netcdf")
    # The metadata is scattered, so the blocks that were read are kept.
    with (
        _remote(file, "blockcache") as stream,
        _library("h5py").File(stream) as plain,
        xr.backends.H5NetCDFStore.open(stream, group=group, phony_dims="sort") as remote,
    ):
        read = partial(_read_remote, file, group)
        return _detach(remote, read, lambda name: _member(plain[group], name).fillvalue)


def _detach(store: Any, read: Callable[..., np.ndarray], fill: Callable[[str], Any]) -> xr.Dataset:
    dataset = xr.open_dataset(store, engine="store", **RAW)
    variables = {}
    for name, variable in dataset.variables.items():
        is_small = variable.size <= LARGEST_LOADED_LABELS
        if variable.dtype.kind not in "biuf" or (is_small and name in dataset.coords):
            variables[name] = variable.compute() if is_small else variable
            continue
        sizes = list(zip(variable.dims, variable.shape, strict=True))
        encoding = variable.encoding | {"fill_value": fill(str(name))}
        variables[name] = lazy_variable(
            partial(read, name), sizes, variable.dtype, variable.attrs, encoding
        )
    coords = xr.Coordinates({name: variables.pop(name) for name in dataset.coords}, indexes={})
    return xr.Dataset(variables, coords)


def _local_fill(store: Any, name: str) -> Any:
    """HDF5's own fill value, which a file that was not written as NetCDF has in no attribute."""
    return store.ds.variables[name].get_fill_value()


def _read_local(file: File, group: str, name: str, box: Box) -> np.ndarray:
    # The library is not thread-safe, and xarray may be using it too.
    with NETCDF_LOCK, _library("netCDF4").Dataset(file.path) as dataset:
        variable = dataset[posixpath.join(group, name)]
        variable.set_auto_maskandscale(False)
        return variable[box or ...]


def _read_remote(file: File, group: str, name: str, box: Box) -> np.ndarray:
    with _remote(file, "readahead") as stream, _library("h5py").File(stream) as plain:
        member = _member(plain[group], name)
        values, fill = np.asarray(member[box]), member.fillvalue
    # A variable may stop short of its unlimited dimension.
    short = [
        (0, part.stop - part.start - size) for part, size in zip(box, values.shape, strict=True)
    ]
    return np.pad(values, short, constant_values=fill) if np.any(short) else values


def _member(group: Any, name: str) -> Any:
    """NetCDF renames a variable that has the name of a dimension without being its labels."""
    renamed = f"_nc4_non_coord_{name}"
    return group[renamed if renamed in group else name]


@contextmanager
def _remote(file: File, cache_type: str) -> Iterator[IO[bytes]]:
    # h5py holds its lock while fsspec's thread fetches bytes. If that thread then collected an
    # h5py object it would wait for the lock for ever, so collection is put off until afterwards.
    with _REMOTE_LOCK, file.open(cache_type=cache_type) as stream:
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield stream
        finally:
            gc.collect(0)
            if collecting:
                gc.enable()


def _library(name: str) -> ModuleType:
    return import_optional(name, extra="netcdf", purpose="reading NetCDF")
