"""Uncompressed arrays at known offsets in a file, read without mapping or loading the rest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from upra_dask.errors import InputError
from upra_dask.inputs.files import File
from upra_dask.inputs.formats.lazy import Box
from upra_dask.runtime.storage import redact

# A gap shorter than this is cheaper to read through than to skip.
_LOCAL_GAP_BYTES = 4 * 2**10
_REMOTE_GAP_BYTES = 256 * 2**10
_LONGEST_READ_BYTES = 4 * 2**20
_REQUESTS_AT_ONCE = 8


@dataclass(frozen=True)
class Strided:
    """Where an array's items lie in a file."""

    file: File
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype

    @property
    def end(self) -> int:
        """The size that the file must have to hold the array."""
        last = sum((size - 1) * step for size, step in zip(self.shape, self.strides, strict=True))
        return self.offset + last + self.dtype.itemsize if all(self.shape) else 0

    def read(self, box: Box) -> np.ndarray:
        """A box, in as few reads as it lies in. The strides must descend."""
        block = np.empty([part.stop - part.start for part in box], self.dtype)
        if not block.size:
            return block
        outer, run = block.ndim, self.dtype.itemsize
        while outer and self.strides[outer - 1] == run:
            outer -= 1
            run *= block.shape[outer]
        corner = sum(part.start * step for part, step in zip(box, self.strides, strict=True))
        starts = np.array([self.offset + corner])
        for size, step in zip(block.shape[:outer], self.strides, strict=False):
            starts = np.add.outer(starts, step * np.arange(size)).ravel()

        gap = _REMOTE_GAP_BYTES if self.file.is_remote else _LOCAL_GAP_BYTES
        apart = (np.diff(starts) > run + gap) | (np.diff(starts // _LONGEST_READ_BYTES) > 0)
        groups = list(pairwise([0, *(np.flatnonzero(apart) + 1).tolist(), starts.size]))
        spans = [(int(starts[first]), int(starts[stop - 1]) + run) for first, stop in groups]
        runs = block.reshape(-1).view(np.uint8).reshape(starts.size, run)
        for (first, stop), (start, end), raw in zip(groups, spans, self._fetch(spans), strict=True):
            if len(raw) != end - start:
                raise InputError(
                    f"{redact(self.file.location)} has become shorter than its header says; "
                    "run again when nothing is writing to it"
                )
            windows = np.ndarray((len(raw) - run + 1, run), np.uint8, raw, strides=(1, 1))
            runs[first:stop] = windows[starts[first:stop] - start]
        return block

    def _fetch(self, spans: list[tuple[int, int]]) -> Iterator[bytes]:
        if not self.file.is_remote:
            with self.file.open() as stream:
                for start, end in spans:
                    stream.seek(start)
                    yield stream.read(end - start)
            return
        for index in range(0, len(spans), _REQUESTS_AT_ONCE):
            starts, ends = map(list, zip(*spans[index : index + _REQUESTS_AT_ONCE], strict=True))
            replies = self.file.filesystem.cat_ranges([self.file.path] * len(ends), starts, ends)
            for start, end, reply in zip(starts, ends, replies, strict=True):
                if isinstance(reply, Exception):
                    raise reply
                # A web server that knows no ranges sends the whole file.
                yield reply[start:end] if len(reply) > end - start else reply


def c_strides(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    return tuple(math.prod(shape[axis + 1 :]) * itemsize for axis in range(len(shape)))
