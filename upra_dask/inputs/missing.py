"""Which stored numbers mean "missing". This is decided here for every kind of array.

A variable comes either raw, with its packing in ``attrs``, or decoded by xarray, which moves what
it has applied to ``encoding``. Readers describe their formats in xarray's terms, so both agree.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import dask.array as da
import numpy as np
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.packing import CODE_ATTRS, RANGE_ATTRS, Packing, numbers_in
from upra_dask.inputs.request import Request
from upra_dask.inputs.wording import flag

# What the NetCDF library puts in cells that were never written.
NETCDF_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i1": -127,
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u1": 255,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
}
_EVERYTHING, _NOTHING = (-np.inf, np.inf), (np.inf, -np.inf)
# A code that has been through single precision or through a message keeps seven figures.
_ROUNDING = 5e-7
_MOST_CODES = 10


@dataclass(frozen=True)
class Marks:
    """A variable's codes for a missing value and its valid range, both as they are stored."""

    packing: Packing
    codes: tuple[Any, ...]
    valid: tuple[Any, Any]
    is_raw: bool
    """Whether the values have yet to be unpacked."""

    @classmethod
    def of(cls, dtype: np.dtype, attrs: Mapping[Any, Any], encoding: Mapping[Any, Any]) -> Self:
        is_raw = Packing.is_declared(attrs) or not Packing.is_declared(encoding)
        stored = np.dtype(encoding.get("dtype", dtype))
        if is_raw:
            # xarray widens integers to hold NaN, and then they are still the stored numbers.
            packing = Packing.of(stored if stored.kind == dtype.kind == "f" else dtype, attrs)
        else:
            packing = Packing.of(stored, encoding)
        numbers = [*_declared_codes(attrs), *_fills(stored, attrs, encoding)]
        codes = dict.fromkeys(packing.as_code(number) for number in numbers)
        valid = _valid_range(attrs, packing)
        return cls(packing, tuple(code for code in codes if code is not None), valid, is_raw)

    def find(self, block: np.ndarray) -> np.ndarray:
        stored = self.packing.signed(block) if self.is_raw else self.packing.pack(block)
        missing = np.zeros(block.shape, bool)
        for code in self.codes:
            exact = self.is_raw or self.packing.dtype.kind != "f"
            missing |= stored == code if exact else matches(stored, [code])
        if self.valid != _EVERYTHING:
            missing |= (stored < self.valid[0]) | (stored > self.valid[1])
        return missing

    def decode(self, block: np.ndarray, dtype: np.dtype) -> np.ndarray:
        values = self.packing.unpack(block, dtype) if self.is_raw else block.astype(dtype)
        values[self.find(block)] = np.nan
        return values


def decoded(values: Any, variable: xr.Variable, name: str, request: Request) -> Any:
    """A variable's values unpacked, with NaN where missing. Plain values are not copied."""
    if values.dtype.kind not in "iuf":
        return values
    marks = Marks.of(values.dtype, variable.attrs, variable.encoding)
    if marks.valid != _EVERYTHING:
        marks = _with_checked_range(marks, values, variable, name, request)
    return _apply(marks, values)


def decoded_labels(labels: xr.Variable) -> Any:
    """The same for labels, whose valid ranges are too often wrong, as for longitudes."""
    attrs = {key: value for key, value in labels.attrs.items() if key not in RANGE_ATTRS}
    is_numeric = labels.dtype.kind in "iuf"
    return _apply(Marks.of(labels.dtype, attrs, {}), labels.data) if is_numeric else labels.data


def without_codes(values: Any, spellings: Sequence[str]) -> Any:
    """The values with NaN in place of the numbers that the user calls missing."""
    try:
        codes = [float(text) for text in spellings]
    except ValueError:
        raise InputError(
            f"{flag('missing')} must be numbers for an array, not {list(spellings)}"
        ) from None
    dtype = np.result_type(values.dtype, np.float32)
    return _map(partial(_blank, codes=codes, dtype=dtype), values, dtype)


def matches(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    found = np.zeros(values.shape, bool)
    for code in map(np.float64, codes):
        margin = _ROUNDING * abs(code) if values.dtype.kind == "f" and np.isfinite(code) else 0
        found |= (values >= code - margin) & (values <= code + margin)
    return found


def _blank(block: np.ndarray, codes: Sequence[float], dtype: np.dtype) -> np.ndarray:
    return np.where(matches(block, codes), dtype.type(np.nan), block)


def _apply(marks: Marks, values: Any) -> Any:
    unpacks = marks.is_raw and marks.packing.alters(values.dtype)
    marked = bool(marks.codes) or marks.valid != _EVERYTHING
    if not unpacks and not (marked and (isinstance(values, da.Array) or marks.find(values).any())):
        return values
    # In single precision, a large offset would round neighbouring codes to one value.
    dtype = np.result_type(values.dtype, np.float64 if unpacks and marks.packing.offset else "f4")
    return _map(partial(marks.decode, dtype=dtype), values, dtype)


def _map(function: Callable[[np.ndarray], np.ndarray], values: Any, dtype: np.dtype) -> Any:
    if isinstance(values, da.Array):
        return values.map_blocks(function, meta=np.empty((0,) * values.ndim, dtype))
    return function(values)


def _declared_codes(attrs: Mapping[Any, Any]) -> list[float]:
    if len({repr(float(number)) for number in numbers_in(attrs, "nodatavals")}) > 1:
        raise InputError(
            f"the bands have different nodatavals, {attrs['nodatavals']}; "
            "mask each band with its own, and delete that attribute"
        )
    return [number for key in CODE_ATTRS for number in numbers_in(attrs, key)]


def _fills(stored: np.dtype, attrs: Mapping[Any, Any], encoding: Mapping[Any, Any]) -> list[float]:
    """What the format puts in cells that were never written, which xarray leaves as data."""
    default = NETCDF_FILLS.get(f"{stored.kind}{stored.itemsize}")
    is_netcdf = _is_netcdf(stored, encoding)
    # Zero is the fill that a store gets when nobody chose one, so it marks nothing. Bytes have no
    # value to spare for NetCDF's default.
    unchosen = (0, default) if is_netcdf else (0,)
    fills = [number for number in numbers_in(encoding, "fill_value") if number not in unchosen]
    declared = "_FillValue" in attrs or encoding.get("_FillValue") is not None
    if is_netcdf and default and stored.itemsize > 1 and not declared:
        fills.append(default)
    # xarray misses a missing_value whose type or sign is not the data's.
    return fills + (numbers_in(encoding, "missing_value") if "dtype" in encoding else [])


def _is_netcdf(stored: np.dtype, encoding: Mapping[Any, Any]) -> bool:
    if {"compressors", "rasterio_dtype"} & set(encoding):
        return False
    # The SciPy engine records only the type, and knows no unsigned ones.
    return "original_shape" in encoding or ("dtype" in encoding and stored.kind != "u")


def _valid_range(attrs: Mapping[Any, Any], packing: Packing) -> tuple[Any, Any]:
    try:
        low, high = numbers_in(attrs, "valid_range") or (
            *(numbers_in(attrs, "valid_min") or [-np.inf]),
            *(numbers_in(attrs, "valid_max") or [np.inf]),
        )
    except ValueError:  # They are not two numbers.
        return _NOTHING
    return _EVERYTHING if (low, high) == _EVERYTHING else packing.as_range(low, high)


def _with_checked_range(
    marks: Marks, values: Any, variable: xr.Variable, name: str, request: Request
) -> Marks:
    """Say that a range applies, or drop one that cannot describe these values."""
    attrs = variable.attrs
    shown = ", ".join(f"{key} = {np.asarray(attrs[key])}" for key in RANGE_ATTRS if key in attrs)
    applied = f"values of {name!r} outside its valid range ({shown}) are read as missing"
    # Arithmetic in xarray keeps the attributes, so an anomaly carries the range of its original.
    # It drops the encoding, which tells such a variable from one that is straight from a file.
    derived = "dtype" not in variable.encoding
    outside = np.empty(0)
    if derived and isinstance(values, np.ndarray):
        outside = values[replace(marks, codes=()).find(values)]
    varied = np.unique(outside[:: outside.size // 10_000 + 1]).size > _MOST_CODES
    if marks.valid[0] >= marks.valid[1] or (varied and 3 * outside.size > values.size):
        request.warnings.append(
            f"the valid range of {name!r} ({shown}) does not fit its values and is ignored; "
            "correct or delete that attribute"
        )
        return replace(marks, valid=_EVERYTHING)
    if varied or (derived and isinstance(values, da.Array)):
        request.warnings.append(f"{applied}; delete that attribute if it no longer holds")
    else:
        request.notes.append(applied)
    return marks
