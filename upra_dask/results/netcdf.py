"""A result's dataset as NetCDF can hold it."""

import json
import re
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.results.labels import plain
from upra_dask.results.store.encoding import time_units

# These describe how the input was stored, and xarray would act on them again or refuse them.
_STALE = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "_Encoding"}
_STALE |= {"coordinates", "bounds", "dtype"}


class ResultDataset(xr.Dataset):
    """An `xarray.Dataset` that can be written as NetCDF whatever its attributes and labels."""

    __slots__ = ()

    def to_netcdf(self, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        """As `xarray.Dataset.to_netcdf`.

        Attributes that NetCDF has no type for are written as JSON text, zoned times as UTC, and
        characters that it forbids in a name as underscores.
        """
        return for_netcdf(self).to_netcdf(*args, **options)


def as_result_dataset(dataset: xr.Dataset) -> ResultDataset:
    return ResultDataset(dataset.data_vars.variables, dataset.coords, dataset.attrs)


def for_netcdf(dataset: xr.Dataset) -> xr.Dataset:
    names = _legal_names([str(name) for name in (*dataset.variables, *dataset.dims)])
    variables = {}
    for name, variable in dataset.variables.items():
        attrs = {key: value for key, value in variable.attrs.items() if key not in _STALE}
        data = _values(variable)
        if data.dtype.kind == "O" and name in dataset.data_vars:
            data = _as_text(data)
        if data.dtype.kind in "mMO":  # xarray chooses how to encode times.
            attrs = {k: v for k, v in attrs.items() if k not in ("units", "calendar")}
        if "grid_mapping" in attrs:
            attrs["grid_mapping"] = names.get(attrs["grid_mapping"], attrs["grid_mapping"])
        dims = [names[str(dim)] for dim in variable.dims]
        encoding = ({} if name in dataset.coords else _time_encoding(data)) | variable.encoding
        variables[names[str(name)]] = xr.Variable(dims, data, _attributes(attrs), encoding)
    coords = {names[str(name)]: variables.pop(names[str(name)]) for name in dataset.coords}
    return xr.Dataset(variables, coords, _attributes(dataset.attrs))


def _legal_names(names: list[str]) -> dict[str, str]:
    """A space is legal, but would split the name in the list of a variable's coordinates."""
    legal: dict[str, str] = {}
    for name in dict.fromkeys(names):
        new = re.sub(r"^\W|[/\s\x00-\x1f\x7f]", "_", name) or "_"
        while new != name and (new in names or new in legal.values()):
            new += "_"
        legal[name] = new
    return legal


def _values(variable: xr.Variable) -> Any:
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(variable.to_index()).tz_convert(None).to_numpy()
    return variable.values if variable.chunks is None else variable.data


def _as_text(labels: Any) -> Any:
    """Objects as text of one width, without which xarray would compute a lazy array whole."""
    lengths = np.vectorize(lambda label: len(str(label)), otypes=[int])
    if isinstance(labels, da.Array):
        widths = labels.map_blocks(lengths, dtype=int)
    else:
        widths = lengths(labels)
    return labels.astype(f"U{max(int(widths.max()) if labels.size else 0, 1)}")


def _time_encoding(data: Any) -> dict[str, Any]:
    """Mark missing times for every reader, and not only for xarray."""
    if data.dtype.kind not in "mM":
        return {}
    return {"units": time_units(data.dtype), "dtype": "int64", "_FillValue": np.iinfo("i8").min}


def _attributes(attrs: dict[str, Any]) -> dict[str, Any]:
    names = _legal_names(list(map(str, attrs)))
    return {names[str(key)]: _attribute(value) for key, value in attrs.items()}


def _attribute(value: Any) -> Any:
    if isinstance(value, str | np.ndarray | np.number):
        return value
    items = value if isinstance(value, list) else [value]
    if items and all(type(item) in (int, float) and abs(item) < 2**63 for item in items):
        return value
    return json.dumps(plain(value), ensure_ascii=False)
