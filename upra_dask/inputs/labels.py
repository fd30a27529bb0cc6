"""Labels as they are stored, to labels that can be used: unpacked, as dates, and off their file."""

import warnings

import xarray as xr

from upra_dask.inputs.internals import is_loaded
from upra_dask.inputs.missing import decoded_labels
from upra_dask.inputs.packing import CODE_ATTRS, PACKING_ATTRS

LARGEST_LOADED_LABELS = 2**20


def settled(labels: xr.Variable) -> xr.Variable:
    """Labels that need no open file: in memory when small, else a Dask array."""
    labels = labels.to_base_variable()
    if is_loaded(labels) or labels.chunks is not None:
        return labels
    if labels.size <= LARGEST_LOADED_LABELS:
        return labels.compute()
    return labels.chunk(
        dict.fromkeys(labels.dims, LARGEST_LOADED_LABELS if labels.ndim == 1 else 512)
    )


def decode_labels(labels: xr.Variable) -> xr.Variable:
    """Labels unpacked, with "days since ..." as dates where the calendar defines them."""
    if applied := {*CODE_ATTRS, *PACKING_ATTRS} & set(labels.attrs):
        attrs = {key: value for key, value in labels.attrs.items() if key not in applied}
        labels = xr.Variable(labels.dims, decoded_labels(labels), attrs)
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
