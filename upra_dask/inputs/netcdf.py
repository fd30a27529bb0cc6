"""NetCDF files, local or remote."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from upra_dask.errors import InputError, import_optional
from upra_dask.inputs.chunking import LOCAL_RUN_BYTES, REMOTE_RUN_BYTES
from upra_dask.inputs.files import File
from upra_dask.inputs.request import Request, flag, listed
from upra_dask.inputs.source import Source
from upra_dask.inputs.variables import from_variables

# What the library puts in cells that were never written. Bytes have no value to spare for it.
_DEFAULT_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
}


def default_fill(dtype: np.dtype) -> float | None:
    return _DEFAULT_FILLS.get(f"{dtype.kind}{dtype.itemsize}")


def read_netcdf(file: File, request: Request) -> Source:
    groups = {name.rpartition("/")[0] for name in request.variables}
    if len(groups) > 1:
        raise InputError(f"variable={listed(request.variables)} spans groups; use one at a time")
    request = replace(request, variables=[name.rpartition("/")[2] for name in request.variables])
    dataset = _open(file, next(iter(groups), ""))
    if not dataset.data_vars:
        raise InputError(
            f'there is no variable at the top level; give {flag("variable")} as "group/name"'
        )
    data = {str(name): dataset.variables[name] for name in dataset.data_vars}
    coords = {str(name): labels for name, labels in dataset.coords.variables.items()}
    for variable in data.values():
        variable.attrs.setdefault("_FillValue", default_fill(variable.dtype))
    if "time" not in dataset.dims and "time" in coords and request.dim in (None, "time"):
        data, coords = _as_one_step(data, coords)
    run_bytes = REMOTE_RUN_BYTES if file.is_remote else LOCAL_RUN_BYTES
    return from_variables(data, coords, request, run_bytes)


def _open(file: File, group: str) -> xr.Dataset:
    target: Any = file.open() if file.is_remote else file.path
    if not file.is_remote:
        engine, modules = "netcdf4", ["netCDF4"]
    elif file.head().startswith(b"CDF"):
        engine, modules = "scipy", []
    else:
        engine, modules = "h5netcdf", ["h5netcdf", "h5py"]
    for module in modules:
        import_optional(module, extra="netcdf", purpose="reading NetCDF")
    return xr.open_dataset(
        target,
        engine=engine,
        group=group or None,
        cache=False,
        create_default_indexes=False,
        mask_and_scale=False,
        decode_times=False,
        decode_timedelta=False,
    )


def _as_one_step(
    data: dict[str, xr.Variable], coords: dict[str, xr.Variable]
) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """Give a file that holds one moment a time dimension, so that it can join the others."""
    if coords["time"].ndim:
        return data, coords
    stepped = {
        name: variable.chunk(variable.encoding.get("preferred_chunks") or "auto").set_dims(
            ("time", *variable.dims)
        )
        for name, variable in data.items()
        if variable.ndim and variable.dtype.kind != "O"
    }
    return stepped, coords | {"time": coords["time"].set_dims("time")}
