"""Variables as arrays and names that Zarr can hold and xarray can read, and back again exactly."""

import re
from collections.abc import Iterable
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

_NOTES = "upra_dask"
"""The attribute of an array that says how to restore it."""

_EPOCH = "1970-01-01"
_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
# A reader of CF conventions would act on these, though the labels are already decoded.
_INSTRUCTIONS = {
    *("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "_Encoding"),
    *("coordinates", "bounds", "calendar", "dtype", _NOTES),
}


def stored_names(names: Iterable[str]) -> dict[str, str]:
    """Names that are safe as folders, even where case is ignored, and in a CF coordinate list."""
    stored: dict[str, str] = {}
    for name in dict.fromkeys(names):
        safe = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:100] or "_"
        while safe.lower() in map(str.lower, stored.values()):
            safe += "_"
        stored[name] = safe
    return stored


def time_units(dtype: np.dtype) -> str:
    """The CF units in which times or durations of this type are whole numbers."""
    units = _UNITS[np.datetime_data(dtype)[0]]
    return f"{units} since {_EPOCH}" if dtype.kind == "M" else units


def encode(variable: xr.Variable) -> tuple[Any, dict[str, Any]]:
    """The array to store, lazy if the variable is, and its attributes."""
    data, cf, notes = _encode_values(variable)
    hidden = {
        key: value
        for key, value in variable.attrs.items()
        if key in _INSTRUCTIONS or (key == "units" and (cf or "since" in str(value)))
    }
    attrs = {key: value for key, value in variable.attrs.items() if key not in hidden} | cf
    if hidden:
        notes["attrs"] = hidden
    return data, attrs | ({_NOTES: notes} if notes else {})


def _encode_values(variable: xr.Variable) -> tuple[Any, dict[str, str], dict[str, Any]]:
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        utc = pd.DatetimeIndex(variable.to_index()).tz_convert(None).to_numpy()
        data, cf, notes = _encode_values(xr.Variable(variable.dims, utc))
        return data, cf, notes | {"timezone": str(variable.dtype.tz)}
    data = variable.values if variable.chunks is None else variable.data
    notes = {"dtype": data.dtype.str}
    if data.dtype.kind in "mM":
        cf = {"units": time_units(data.dtype)}
        if data.dtype.kind == "M":
            cf["calendar"] = "proleptic_gregorian"
        else:
            cf["dtype"] = str(data.dtype)
        return data.astype("int64"), cf, notes
    if data.dtype.kind == "O" and isinstance(first := next(data.flat, None), cftime.datetime):
        cf = {"units": f"microseconds since {_EPOCH}", "calendar": first.calendar}
        numbers = cftime.date2num(data, cf["units"], cf["calendar"])
        return numbers, cf, notes | {"has_year_zero": first.has_year_zero}
    return data, {}, notes if data.dtype.kind in "OU" else {}


def decode(data: Any, attrs: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The values and attributes that `encode` was given."""
    attrs = dict(attrs)
    notes = attrs.pop(_NOTES, {})
    if "has_year_zero" in notes:
        units, calendar = attrs.pop("units"), attrs.pop("calendar")
        dates = cftime.num2date(
            np.asarray(data), units, calendar, has_year_zero=notes["has_year_zero"]
        )
        data = np.asarray(dates)
    elif "dtype" in notes:
        data = data.astype(notes["dtype"])
        if data.dtype.kind in "mM":
            attrs = {k: v for k, v in attrs.items() if k not in ("units", "calendar", "dtype")}
    if "timezone" in notes:
        data = pd.DatetimeIndex(np.asarray(data), tz="UTC").tz_convert(notes["timezone"])
    return data, attrs | notes.get("attrs", {})
