"""NetCDF-4 files, which are HDF5. Each read opens its file and closes it again.

An open file holds a chunk cache for each variable and, behind a URL, a read-ahead buffer. Across
many files those would outgrow any memory limit, and on a worker they would outlive the job.
"""

import gc
import mmap
import posixpath
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import ModuleType
from typing import IO, Any

import numpy as np
import xarray as xr

from upra_dask.errors import import_optional
from upra_dask.inputs.files import File
from upra_dask.inputs.formats.lazy import RAW, Box, lazy_variable
from upra_dask.inputs.internals import NETCDF_LOCK
from upra_dask.inputs.labels import LARGEST_LOADED_LABELS

_REMOTE_LOCK = threading.Lock()


def open_netcdf4(file: File, group: str) -> xr.Dataset:
    """A group's raw variables. Small labels and text are read, and nothing stays open."""
    group = "/" + group.strip("/")
    if not file.is_remote:
        with _private(file) as root:
            store = xr.backends.NetCDF4DataStore(root, group=group)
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
        is_text, is_label = variable.dtype.kind not in "biuf", name in dataset.coords
        if is_text or (is_small and is_label):
            variables[name] = variable.compute() if is_small or is_label else variable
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
    # The libraries are not thread-safe, and xarray may be using them too.
    with NETCDF_LOCK:
        # h5py is preferred since the pages of a mapped file count as memory in use, but it may lack
        # the file's compression filter.
        with suppress(ImportError, OSError):
            return _read_hdf5(file.path, group, name, box)
        with _private(file) as root:
            variable = root[posixpath.join(group, name)]
            variable.set_auto_maskandscale(False)
            return variable[box or ...]


def _read_remote(file: File, group: str, name: str, box: Box) -> np.ndarray:
    with _remote(file, "readahead") as stream:
        return _read_hdf5(stream, group, name, box)


def _read_hdf5(target: str | IO[bytes], group: str, name: str, box: Box) -> np.ndarray:
    with _library("h5py").File(target) as plain:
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
def _private(file: File) -> Iterator[Any]:
    """A netCDF4.Dataset that shares nothing with any that the user holds.

    HDF5 shares its state between the handles of one path, and if the file holds strings, closing
    one handle crashes the next to be opened. A file given as memory is shared with none.
    """
    image = None  # It is unmapped when nothing refers to it.
    with suppress(OSError), file.open() as stream:  # Not every file system can map.
        image = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    with _library("netCDF4").Dataset(file.path, memory=image) as root:
        yield root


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
            gc.collect(_generation_due())
            if collecting:
                gc.enable()


def _generation_due() -> int:
    """The one that Python would collect now. With reads back to back, it gets no chance to."""
    counts, thresholds = gc.get_count(), gc.get_threshold()
    return max((age for age in (1, 2) if counts[age] >= thresholds[age]), default=0)


def _library(name: str) -> ModuleType:
    return import_optional(name, extra="netcdf", purpose="reading NetCDF")
