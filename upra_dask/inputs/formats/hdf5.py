"""Datasets, groups and files that the user opened with h5py."""

import posixpath
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from upra_dask.errors import import_optional
from upra_dask.inputs.formats.lazy import Box, lazy_variable
from upra_dask.inputs.formats.members import from_members
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source

_BOOKKEEPING = ("DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST", "CLASS", "NAME")


def is_hdf5(data: Any) -> bool:
    h5py = sys.modules.get("h5py")
    return h5py is not None and isinstance(data, h5py.Dataset | h5py.Group)


def from_hdf5(node: Any, request: Request) -> Source:
    dataset = sys.modules["h5py"].Dataset
    if isinstance(node, dataset):
        found = [node, *(axis[0] for axis in node.dims if len(axis))]
        members = {_name(each): each for each in found}
    else:
        members = {name: each for name, each in node.items() if isinstance(each, dataset)}
    members = {name: each for name, each in members.items() if not _is_bare_dimension(each)}
    source = from_members(
        members,
        {name: _dims(each) for name, each in members.items()},
        lambda name, dims, _: _variable(members[name], dims),
        node.attrs,
        request,
    )
    path = Path(node.file.filename)
    return replace(
        source,
        name=f"{path.name}:{node.name}",
        # The listing of a file that is open for writing says nothing of what is in it.
        locations=(str(path.resolve()),) if node.file.mode == "r" and path.is_file() else (),
        selection=repr((source.selection, node.name)),
    )


def _name(dataset: Any) -> str:
    return posixpath.basename(dataset.name or "array")


def _is_bare_dimension(dataset: Any) -> bool:
    return _attrs(dataset, ("NAME",)).get("NAME", "").startswith("This is a netCDF dimension")


def _dims(dataset: Any) -> tuple[str, ...]:
    if dataset.is_scale and dataset.ndim == 1:
        return (_name(dataset),)
    names = [_name(axis[0]) if len(axis) else axis.label for axis in dataset.dims]
    return tuple(name or f"dim_{axis}" for axis, name in enumerate(names)) if any(names) else ()


def _attrs(dataset: Any, keys: Any) -> dict[str, Any]:
    found = {key: dataset.attrs[key] for key in keys if key in dataset.attrs}
    return {
        key: value.decode(errors="replace") if isinstance(value, bytes) else value
        for key, value in found.items()
    }


def _variable(dataset: Any, dims: tuple[str, ...]) -> xr.Variable:
    keys = [key for key in dataset.attrs if key not in _BOOKKEEPING and "_Netcdf4" not in key]
    attrs = _attrs(dataset, keys)
    if dataset.dtype.kind in "SO":
        return xr.Variable(dims, dataset.asstr(errors="replace")[...], attrs)
    encoding = {"original_shape": dataset.shape, "fill_value": dataset.fillvalue}
    if dataset.chunks:
        preferred = dict(zip(dims, dataset.chunks, strict=True))
        encoding |= {"chunksizes": dataset.chunks, "preferred_chunks": preferred}
    sizes = list(zip(dims, dataset.shape, strict=True))
    return lazy_variable(_Reader(dataset), sizes, dataset.dtype, attrs, encoding)


class _Reader:
    """Reads through the user's handle in this process, and by the file's path in any other."""

    def __init__(self, dataset: Any) -> None:
        self.dataset = dataset
        self.path, self.name = Path(dataset.file.filename).resolve(), dataset.name

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"dataset": None}

    def __call__(self, box: Box) -> np.ndarray:
        if self.dataset is not None:
            return self.dataset[box]
        with import_optional("h5py", extra="netcdf", purpose="reading HDF5").File(
            self.path
        ) as file:
            return file[self.name][box]
