"""NetCDF files, local or remote."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.chunking import LOCAL_RUN_BYTES, REMOTE_RUN_BYTES
from upra_dask.inputs.crs import grid_mappings
from upra_dask.inputs.files import File
from upra_dask.inputs.formats.classic import SIGNATURES, open_classic
from upra_dask.inputs.formats.netcdf4 import open_netcdf4
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.variables import from_variables
from upra_dask.inputs.wording import flag, listed


def read_netcdf(file: File, request: Request) -> Source:
    groups = {name.rpartition("/")[0] for name in request.variables}
    if len(groups) > 1:
        raise InputError(f"variable={listed(request.variables)} spans groups; use one at a time")
    request = replace(
        request,
        variables=[name.rpartition("/")[2] for name in request.variables],
        exclude=[name.rpartition("/")[2] for name in request.exclude],
    )
    dataset = _open(file, next(iter(groups), ""))
    if not dataset.data_vars:
        raise InputError(
            f'there is no variable at the top level; give {flag("variable")} as "group/name"'
        )
    data = {str(name): dataset.variables[name] for name in dataset.data_vars}
    coords = {str(name): labels for name, labels in dataset.coords.variables.items()}
    if "time" not in dataset.dims and "time" in coords and request.dim in (None, "time"):
        data, coords = _as_one_step(data, coords)
    run_bytes = REMOTE_RUN_BYTES if file.is_remote else LOCAL_RUN_BYTES
    return from_variables(data, coords, request, run_bytes)


def netcdf4_object(data: Any) -> tuple[str, list[str]] | None:
    """The path behind a netCDF4.Dataset or Variable, and the variable if it is one."""
    library = sys.modules.get("netCDF4")
    if library is None or type(data) not in (library.Dataset, library.Variable):
        return None
    owner = data.group() if isinstance(data, library.Variable) else data
    if not Path(owner.filepath()).is_file():
        return None
    owner.sync()
    return owner.filepath(), [] if data is owner else [f"{owner.path}/{data.name}".lstrip("/")]


def _open(file: File, group: str) -> xr.Dataset:
    if not file.head.startswith(SIGNATURES):
        return open_netcdf4(file, group)
    if group:
        raise InputError(f"a classic NetCDF file has no groups; drop {group!r} from the variable")
    return open_classic(file)


def _as_one_step(
    data: dict[str, xr.Variable], coords: dict[str, xr.Variable]
) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """Give a file that holds one moment a time dimension, so that it can join the others."""
    if coords["time"].ndim:
        return data, coords
    stepped = {
        name: variable.chunk(
            variable.encoding.get("preferred_chunks") or "auto", name=f"read-{uuid4().hex}"
        ).set_dims(("time", *variable.dims))
        for name, variable in data.items()
        if variable.ndim and variable.dtype.kind != "O"
    }
    return stepped | grid_mappings(data), coords | {"time": coords["time"].set_dims("time")}
