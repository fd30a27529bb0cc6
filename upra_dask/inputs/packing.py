"""CF packing: between stored numbers and the values that they stand for."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from upra_dask.errors import InputError

PACKING_ATTRS = ("scale_factor", "add_offset", "_Unsigned")
CODE_ATTRS = ("_FillValue", "missing_value", "nodata", "nodatavals")
RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
_NO_NUMBER = ("none", "null", "false")


def numbers_in(attrs: Mapping[Any, Any], key: str) -> list[Any]:
    """An attribute as a list of Python numbers. GDAL writes them as text, such as "0, 100"."""
    value = attrs.get(key)
    if isinstance(value, str):
        value = re.findall(r"[^\s,;()\[\]{}]+", value)
    items = np.ravel(np.array(value, object)).tolist()
    try:
        return [_number(item) for item in items if str(item).lower() not in _NO_NUMBER]
    except (TypeError, ValueError):
        raise InputError(
            f"the attribute {key} must be numbers, not {attrs[key]!r}; correct it"
        ) from None


def _number(item: Any) -> float:
    is_whole = isinstance(item, int | np.integer) or re.fullmatch(r"[-+]?\d+", str(item))
    return int(item) if is_whole else float(item)


@dataclass(frozen=True)
class Packing:
    """value = stored * scale + offset."""

    dtype: np.dtype
    """Of the stored numbers, with the sign that ``_Unsigned`` gives them."""
    scale: float = 1
    offset: float = 0
    wraps: bool = False
    """Whether the attributes may spell a number with the other sign, as -1 for 255."""

    @staticmethod
    def is_declared(attrs: Mapping[Any, Any]) -> bool:
        return any(attrs.get(key) is not None for key in PACKING_ATTRS)

    @classmethod
    def of(cls, stored: np.dtype, attrs: Mapping[Any, Any]) -> Self:
        scales, offsets = numbers_in(attrs, "scale_factor"), numbers_in(attrs, "add_offset")
        if scales[1:] or offsets[1:] or scales == [0]:
            raise InputError(
                f"scale_factor and add_offset must be single numbers, and the scale not 0, but are "
                f"{scales} and {offsets}; correct them"
            )
        kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
        wraps = kind is not None and stored.kind in "iu"
        dtype = np.dtype(f"{kind}{stored.itemsize}") if wraps else stored.newbyteorder("=")
        return cls(dtype, float((scales or [1])[0]), float((offsets or [0])[0]), wraps)

    @property
    def scales(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def alters(self, raw: np.dtype) -> bool:
        return self.scales or raw.kind != self.dtype.kind

    def signed(self, raw: np.ndarray) -> np.ndarray:
        return raw.astype(self.dtype, copy=False) if self.wraps else raw

    def unpack(self, raw: np.ndarray, dtype: np.dtype) -> np.ndarray:
        values = self.signed(raw).astype(dtype)
        if self.scales:
            with np.errstate(over="ignore"):  # A fill may overflow before it is masked.
                values *= self.scale
                values += self.offset
        return values

    def pack(self, values: np.ndarray) -> np.ndarray:
        """The stored numbers that values were unpacked from."""
        if not self.scales:
            return values
        stored = (values.astype(float) - self.offset) / self.scale
        return stored if self.dtype.kind == "f" else np.rint(stored)

    def as_code(self, number: float) -> Any:
        """A number as it would be stored, or None if it cannot be or is NaN already."""
        if self.dtype.kind == "f":
            return None if math.isnan(number) else self._rounded(number)
        if not float(number).is_integer():
            return None
        code, limits = self._wrapped(int(number)), np.iinfo(self.dtype)
        return code if limits.min <= code <= limits.max else None

    def as_range(self, low: float, high: float) -> tuple[Any, Any]:
        """A valid range in stored numbers."""
        if self.dtype.kind == "f":
            return self._rounded(low), self._rounded(high)
        if self.scales and self._are_unpacked([x for x in (low, high) if math.isfinite(x)]):
            ends = self.pack(np.array([low, high])).tolist()
            return tuple(ends if self.scale > 0 else ends[::-1])
        # Unsigned data may well have a lower limit of -1, but never an upper one.
        return (self._wrapped(low) if self.dtype.kind == "i" else low), self._wrapped(high)

    def _are_unpacked(self, ends: list[float]) -> bool:
        """CF wants a range in stored numbers, but one of floats is often in the data's units."""
        if all(isinstance(end, int) for end in ends):
            return False
        could_be_stored = all(self.as_code(end) is not None for end in ends)
        stored, limits = self.pack(np.array(ends)), np.iinfo(self.dtype)
        reach = 0.01 * (float(limits.max) - limits.min)
        in_reach = ((stored >= limits.min - reach) & (stored <= limits.max + reach)).all()
        return bool(in_reach or not could_be_stored)

    def _rounded(self, number: float) -> Any:
        """A float32 1e20 is not the double."""
        with np.errstate(over="ignore"):
            return self.dtype.type(number)

    def _wrapped(self, number: float) -> Any:
        if not self.wraps or not math.isfinite(number):
            return number
        limits, span = np.iinfo(self.dtype), 256**self.dtype.itemsize
        return number + span * ((number < limits.min) - (number > limits.max))
