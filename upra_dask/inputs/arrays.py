"""Arrays without labels: NumPy, masked, nested lists and Dask."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.utils import meta_from_array

from upra_dask.errors import InputError
from upra_dask.inputs.dimensions import default_dims
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.wording import flag, listed

_KINDS = {
    "c": ("complex", "pass its real part, imaginary part or magnitude"),
    "M": ("dates", "pass the measurements, with the dates as their labels"),
    "m": ("durations", "divide by a unit such as np.timedelta64(1, 's')"),
    "V": ("records", "pass pandas.DataFrame(data)"),
    "O": ("Python objects", "convert it with astype(float)"),
}


def is_real(values: np.ndarray | da.Array | xr.Variable) -> bool:
    return values.dtype.kind in "biuf"


def require_real(values: np.ndarray | da.Array | xr.Variable, what: str) -> None:
    if not is_real(values):
        kind, remedy = _KINDS.get(values.dtype.kind, ("text", "convert it with astype(float)"))
        raise InputError(
            f"{what} must be real numeric or boolean values, not {kind} ({values.dtype}); {remedy}"
        )


def plain(values: Any) -> np.ndarray | da.Array:
    """A NumPy array, or a Dask array of them with known chunks, with NaN in place of a mask."""
    if not isinstance(values, da.Array):
        return unmasked(values)
    if da.array_expr_enabled():
        raise InputError(
            "Dask's array.query-planning is on, and its arrays cannot be read block by block; "
            "start Python with DASK_ARRAY__QUERY_PLANNING=False"
        )
    if np.isnan(values.shape).any():
        raise InputError(
            "data is a Dask array with unknown chunk sizes; call its compute_chunk_sizes() first"
        )
    if isinstance(meta_from_array(values), np.ma.MaskedArray):
        dtype = np.result_type(values.dtype, np.float32)
        return values.astype(dtype).map_blocks(unmasked, meta=np.empty((0,) * values.ndim, dtype))
    return values


def unmasked(values: Any) -> np.ndarray:
    if np.ma.is_masked(values):
        return values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)
    return np.asarray(values)


def from_array(data: Any, request: Request) -> Source:
    if request.variables:
        raise InputError(
            f"variable={listed(request.variables)} was given, but the data is one unnamed array; "
            "leave it out"
        )
    if request.exclude:
        raise InputError(
            f"{flag('exclude')} was given, but the data is one unnamed array; leave it out"
        )
    values = data if isinstance(data, np.ndarray | da.Array) else _converted(data)
    require_real(values, "data")
    dims = default_dims(values.ndim, request.dim)
    others = tuple(name for name in dims if name != "time")
    return Source(
        values=plain(values).transpose([dims.index(name) for name in ("time", *others)]),
        dim="time",
        coordinate_dims=others,
    )


def _converted(data: Any) -> np.ndarray:
    masked_rows = isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data))
    try:
        values = np.ma.stack(data) if masked_rows else np.asanyarray(data)
    except ValueError:
        raise InputError(
            "data has rows of different lengths; pad the shorter ones with NaN"
        ) from None
    if values.dtype.kind != "O":
        return values
    if values.ndim == 0:
        remedy = "call its toarray()" if hasattr(data, "toarray") else "convert it to one"
        raise InputError(
            "data must be an array, DataArray, Dataset, DataFrame, path or URL, "
            f"not {type(data).__name__}; {remedy}"
        )
    numbers = all(isinstance(item, int | float | np.number | None) for item in values.flat)
    return values.astype(float) if numbers else values
