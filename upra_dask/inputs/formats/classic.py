"""NetCDF's classic formats: CDF-1, CDF-2 (64-bit offsets) and CDF-5 (64-bit data).

The NetCDF library reads zeros past the end of such a file, and cannot read one behind a URL; SciPy
loads that whole and knows no CDF-5. The header gives every value's offset, which settles both.
"""

import math
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.files import File
from upra_dask.inputs.formats.lazy import RAW, lazy_variable
from upra_dask.inputs.formats.strided import Strided, c_strides

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_TYPES = dict(
    enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], start=1)
)
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_DAMAGED = "the NetCDF header is damaged or cut short; copy or download the file again"


@dataclass(frozen=True)
class _Entry:
    dims: list[str]
    attrs: dict[str, Any]
    stored: Strided
    is_record: bool
    """Whether its first dimension is the unlimited one, along which such variables take turns."""


def open_classic(file: File) -> xr.Dataset:
    """The file's raw variables, unread. A file that is shorter than its header says is refused."""
    size = file.size()
    with file.open() as stream:
        attrs, entries = _Header(file, stream, size).read()
    if (needed := max((entry.stored.end for entry in entries.values()), default=0)) > size:
        raise InputError(
            f"the file is shorter than its header says, {size:,} bytes of {needed:,}; "
            "copy or download it again"
        )
    variables = {
        name: lazy_variable(
            entry.stored.read,
            list(zip(entry.dims, entry.stored.shape, strict=True)),
            entry.stored.dtype,
            entry.attrs,
            {"original_shape": entry.stored.shape},
        )
        for name, entry in entries.items()
    }
    return xr.open_dataset(_Store(variables, attrs), engine="store", **RAW)


@dataclass
class _Store(xr.backends.AbstractDataStore):
    variables: dict[str, xr.Variable]
    attrs: dict[str, Any]

    def get_variables(self) -> dict[str, xr.Variable]:
        return self.variables

    def get_attrs(self) -> dict[str, Any]:
        return self.attrs


class _Header:
    """A cursor over the header, following the grammar in the NetCDF format specification."""

    def __init__(self, file: File, stream: IO[bytes], size: int) -> None:
        self.file, self.stream, self.size = file, stream, size
        version = self._bytes(4)[3]
        self.count_bytes, self.offset_bytes = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[version]

    def read(self) -> tuple[dict[str, Any], dict[str, _Entry]]:
        n_records = self._count()
        dims = [(self._name(), self._count()) for _ in self._list(_DIMENSIONS)]
        attrs = self._attributes()
        entries = {self._name(): self._variable(dims) for _ in self._list(_VARIABLES)}

        records = {name: entry for name, entry in entries.items() if entry.is_record}
        sizes = [entry.stored.strides[0] for entry in records.values()]
        # Each variable's part of a record is padded to four bytes, unless it is the only one.
        stride = sum(size + -size % 4 for size in sizes) if sizes[1:] else sum(sizes)
        if stride and n_records == 256**self.count_bytes - 1:  # Streamed, so never counted.
            start = min(entry.stored.offset for entry in records.values())
            n_records = max(math.ceil((self.size - start) / stride), 0)
        for name, entry in records.items():
            shape, strides = entry.stored.shape[1:], entry.stored.strides[1:]
            stored = replace(entry.stored, shape=(n_records, *shape), strides=(stride, *strides))
            entries[name] = replace(entry, stored=stored)
        return attrs, entries

    def _variable(self, dims: list[tuple[str, int]]) -> _Entry:
        ids = [self._count() for _ in range(self._count())]
        if any(each >= len(dims) for each in ids):
            raise InputError(_DAMAGED)
        attrs, dtype = self._attributes(), self._type()
        self._count()  # Its size, which overflows past 4 GB.
        shape = tuple(dims[each][1] for each in ids)
        offset = self._integer(self.offset_bytes)
        stored = Strided(self.file, offset, shape, c_strides(shape, dtype.itemsize), dtype)
        return _Entry([dims[each][0] for each in ids], attrs, stored, shape[:1] == (0,))

    def _attributes(self) -> dict[str, Any]:
        return {self._name(): self._value() for _ in self._list(_ATTRIBUTES)}

    def _value(self) -> Any:
        dtype = self._type()
        raw = self._bytes(self._count() * dtype.itemsize)
        if dtype.kind == "S":
            return raw.rstrip(b"\0").decode(errors="replace")
        numbers = np.frombuffer(raw, dtype).astype(dtype.newbyteorder("="))
        return numbers[0] if numbers.size == 1 else numbers

    def _list(self, tag: int) -> range:
        found, count = self._integer(4), self._count()
        if count and found != tag:
            raise InputError(_DAMAGED)
        return range(count)

    def _type(self) -> np.dtype:
        if (code := self._integer(4)) not in _TYPES:
            raise InputError(_DAMAGED)
        return np.dtype(_TYPES[code])

    def _name(self) -> str:
        return self._bytes(self._count()).rstrip(b"\0").decode(errors="replace")

    def _count(self) -> int:
        return self._integer(self.count_bytes)

    def _integer(self, size: int) -> int:
        return int.from_bytes(self._bytes(size), "big")

    def _bytes(self, size: int) -> bytes:
        padded = size + -size % 4
        if self.stream.tell() + padded > self.size:
            raise InputError(_DAMAGED)
        return self.stream.read(padded)[:size]
