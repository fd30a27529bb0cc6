"""The arrays of a Zarr or HDF5 group, with or without dimension names, as data and labels."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from upra_dask.inputs.formats.unnamed import infer_layout
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.variables import from_variables
from upra_dask.inputs.wording import listed

Dims = tuple[str, ...]


def from_members(
    arrays: Mapping[str, Any],
    dims: Mapping[str, Dims],
    as_variable: Callable[[str, Dims, bool], xr.Variable],
    group_attrs: Mapping[str, Any],
    request: Request,
) -> Source:
    """``as_variable`` is given an array's name, its dimensions, and whether it holds labels."""
    if any(dims.values()):
        every = (group_attrs, *(array.attrs for array in arrays.values()))
        linked = " ".join(_text(attrs.get("coordinates", "")) for attrs in every).split()
        labels = {name for name in arrays if dims[name] == (name,) or name in linked}
        if unnamed := [name for name, array in arrays.items() if array.ndim and not dims[name]]:
            request.notes.append(f"left out {listed(unnamed)}: no dimension names")
        dims = {name: names for name, names in dims.items() if name not in unnamed}
        if len(dims) == 1:
            labels = set()
    else:
        layout = infer_layout(arrays, request)
        dims, labels = layout.data | layout.labels, set(layout.labels)
        request = layout.settle(request)
    variables = {name: as_variable(name, dims[name], name in labels) for name in dims}
    data = {name: variable for name, variable in variables.items() if name not in labels}
    return from_variables(data, {name: variables[name] for name in sorted(labels)}, request)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
