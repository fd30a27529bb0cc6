"""The input's labels: putting them in types that can be saved, and spelling them as text."""

import datetime
import math
import unicodedata
from collections.abc import Mapping
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from upra_dask.runtime.storage import redact

SMALL_BYTES = 2**25
"""Arrays up to this size are held in memory, so that they outlive the files they came from."""

_DIGITS = 6


def plain(value: Any) -> Any:
    """The value in the types of strict JSON, with no credentials in its URLs."""
    match value:
        case np.ndarray() | np.generic() if value.dtype.kind in "biufUO":
            return plain(
                value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist()
            )
        case Mapping():
            return {str(key): plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
        case float():
            return value if math.isfinite(value) else None
        case None | int():
            return value
    return redact(str(value))


def storable(labels: xr.Variable) -> xr.Variable:
    """The labels as numbers, times or text, so that saving and loading changes nothing."""
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "biufmMU":
        large = labels.chunks is not None and labels.nbytes > SMALL_BYTES
        data = labels.data if large else labels.values
    elif isinstance(labels.dtype, pd.DatetimeTZDtype):
        data = _with_named_zone(pd.DatetimeIndex(labels.to_index()))
    else:
        data = _from_objects(np.asarray(labels.values, dtype=object))
    return xr.Variable(labels.dims, data, plain(labels.attrs))


def _from_objects(objects: np.ndarray) -> np.ndarray | pd.DatetimeIndex:
    flat = objects.ravel()
    kind = pd.api.types.infer_dtype(flat, skipna=False)
    if kind == "string" and not pd.isna(flat).any():
        return objects
    if all(isinstance(item, cftime.datetime) for item in flat):
        return objects
    if kind in ("date", "datetime"):
        zones = {getattr(item, "tzinfo", None) for item in flat}
        if zones == {None}:
            return pd.to_datetime(flat).to_numpy().reshape(objects.shape)
        if None not in zones and objects.ndim == 1:
            zone = zones.pop() if len(zones) == 1 else "UTC"
            return _with_named_zone(pd.to_datetime(flat, utc=True).tz_convert(zone))
    inferred = pd.Series(flat, dtype=object).infer_objects()
    if inferred.dtype.kind in "biufm":
        return inferred.to_numpy().reshape(objects.shape)
    return np.array([_text(item) for item in flat], dtype=object).reshape(objects.shape)


def _with_named_zone(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The same instants in a zone that its name can restore, which at worst is UTC."""
    offset = times.tz.utcoffset(None)
    try:
        return times.tz_convert(str(times.tz if offset is None else datetime.timezone(offset)))
    except (KeyError, ValueError):
        return times.tz_convert("UTC")


def _text(item: Any) -> str:
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    return "" if pd.isna(item) is True else str(item)


def take(labels: xr.Variable, positions: np.ndarray) -> pd.Index:
    """Some of the labels along one dimension, with their time zone or calendar."""
    return labels[np.asarray(positions)].to_index()


def is_text(labels: xr.Variable) -> bool:
    if labels.dtype.kind != "O":
        return labels.dtype.kind in "UT"
    return isinstance(next(labels.values.flat, ""), str)


def spell(labels: xr.Variable, positions: ArrayLike) -> list[str]:
    """Some labels along one dimension as short text that tells each from its neighbours.

    Dates lose their time of day if it is always midnight.
    """
    rows = np.asarray(positions, dtype=int)
    if labels.dtype.kind == "f":
        return [
            _rounded(labels[row].values, labels[max(row - 1, 0) : row + 2].values) for row in rows
        ]
    items = list(take(labels, rows))
    texts = list(map(str, items))
    dated = all(isinstance(item, datetime.datetime | cftime.datetime) for item in items)
    if dated and all(text.endswith(" 00:00:00") for text in texts):
        return [text.removesuffix(" 00:00:00") for text in texts]
    return texts


def _rounded(label: np.ndarray, nearby: np.ndarray) -> str:
    """A number to `_DIGITS` figures, or more where its whole part or its neighbours need them."""
    # Going through text keeps float32 from gaining digits as it widens.
    value, *others = (float(str(number)) for number in (label, *nearby[np.isfinite(nearby)]))
    if math.isfinite(value) and value:
        others = [other for other in others if other != value]
        # Beside its neighbours, a label this small is the rounding error of a zero.
        if others and abs(value) < 1e-12 * min(map(abs, others)):
            return "0"
        decimals = max(0, _DIGITS - 1 - math.floor(math.log10(abs(value))))
        while any(round(other, decimals) == round(value, decimals) for other in others):
            decimals += 1
        value = round(value, decimals)
    return str(value).removesuffix(".0")


def printable(text: str) -> str:
    """The text on one line, with what could steer a terminal or reorder a line spelt out."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp")
        else character
        for character in text
    )
