"""Arrays that stay in their files until a box of them is asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing  # xarray's documented interface for writing a backend.

Box = tuple[slice, ...]

RAW: dict[str, Any] = {
    "cache": False,
    "create_default_indexes": False,
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
}
"""How xarray is to open a file: finding its coordinates and text, but leaving the numbers."""


@dataclass(eq=False)
class _Unread(BackendArray):
    read: Callable[[Box], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._basic)

    def _basic(self, key: tuple[int | slice, ...]) -> np.ndarray:
        spans = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        box = tuple(
            slice(span, span + 1) if isinstance(span, int) else slice(span.start, span.stop)
            for span in spans
        )
        within = tuple(0 if isinstance(s, int) else slice(None, None, s.step) for s in spans)
        return np.asarray(np.asarray(self.read(box))[within], self.dtype)


def lazy_variable(
    read: Callable[[Box], np.ndarray],
    sizes: Sequence[tuple[Any, int]],
    dtype: np.dtype,
    attrs: Mapping[Any, Any],
    encoding: Mapping[Any, Any],
) -> xr.Variable:
    """A variable whose values come from ``read``, in this machine's byte order."""
    dims, shape = tuple(dim for dim, _ in sizes), tuple(size for _, size in sizes)
    dtype = dtype.newbyteorder("=")
    values = indexing.LazilyIndexedArray(_Unread(read, shape, dtype))
    return xr.Variable(dims, values, attrs, {**encoding, "dtype": dtype})
