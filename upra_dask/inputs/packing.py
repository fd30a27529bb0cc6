"""Stored numbers to the values they stand for: fill values, scales and calendars."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from upra_dask.errors import InputError

PACKING_ATTRS = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def unpack(values: Any, attrs: Mapping[Any, Any]) -> Any:
    """Apply the CF packing attributes, lazily for a Dask array. Plain values are not copied."""
    stored = values.dtype
    if stored.kind not in "iuf":
        return values
    try:
        fills = _fill_values(attrs, stored)
        scale = np.asarray(attrs.get("scale_factor", 1), float).item()
        offset = np.asarray(attrs.get("add_offset", 0), float).item()
    except (TypeError, ValueError):
        shown = {key: attrs[key] for key in PACKING_ATTRS if key in attrs}
        raise InputError(f"the attributes {shown} must be numbers; correct them") from None
    unsigned = stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
    packed = (scale, offset) != (1, 0)
    if isinstance(values, np.ndarray):
        fills = [fill for fill in fills if (values == fill).any()]
    if not (fills or packed or unsigned):
        return values
    # In single precision, a large offset would round neighbouring codes to one value.
    dtype = np.result_type(stored, np.float64 if offset else np.float32)
    decode = partial(
        _decode, fills=fills, unsigned=unsigned, scale=scale, offset=offset, result=dtype
    )
    if isinstance(values, da.Array):
        return values.map_blocks(decode, meta=np.empty((0,) * values.ndim, dtype))
    return decode(values)


def _fill_values(attrs: Mapping[Any, Any], stored: np.dtype) -> list[Any]:
    """The codes for a missing value, in the stored type: a float32 1e20 is not the double."""
    fills = []
    for key in ("_FillValue", "missing_value"):
        for code in np.ravel(attrs[key] if attrs.get(key) is not None else []).tolist():
            number = float(code) if isinstance(code, str) else code
            if stored.kind == "f":
                with np.errstate(over="ignore"):
                    fills += [] if np.isnan(number) else [stored.type(number)]
            elif float(number).is_integer():
                # An unsigned code may be given for bytes that are stored as signed.
                wraps = "_Unsigned" in attrs and number > np.iinfo(stored).max
                fills.append(int(number) - wraps * 256**stored.itemsize)
    return fills


def _decode(
    block: np.ndarray,
    *,
    fills: list[Any],
    unsigned: bool,
    scale: float,
    offset: float,
    result: np.dtype,
) -> np.ndarray:
    values = (block.astype(f"u{block.itemsize}") if unsigned else block).astype(result)
    for fill in fills:
        values[block == fill] = np.nan
    if (scale, offset) != (1, 0):
        values *= scale
        values += offset
    return values


def decode_labels(labels: xr.Variable) -> xr.Variable:
    """Labels unpacked, with "days since ..." as dates where the calendar defines them."""
    if any(key in labels.attrs for key in PACKING_ATTRS):
        attrs = {key: value for key, value in labels.attrs.items() if key not in PACKING_ATTRS}
        labels = xr.Variable(labels.dims, unpack(labels.data, labels.attrs), attrs)
    if labels.chunks is not None:
        return labels
    try:
        if str(labels.attrs.get("dtype")).startswith("timedelta64"):
            return xr.coders.CFTimedeltaCoder().decode(labels).load()
        if " since " in str(labels.attrs.get("units")):
            # xarray warns whenever it picks a finer unit or cftime, and both are wanted.
            with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
                return xr.coders.CFDatetimeCoder(time_unit="s").decode(labels).load()
    except (ValueError, OverflowError):
        pass  # "months since" has no fixed length, but its numbers still order the rows.
    return labels
