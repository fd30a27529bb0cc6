"""Chunks for arrays that have none worth keeping, and checks on those that do."""

import math
from collections.abc import Sequence

import dask.array as da
import numpy as np

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request

_CHUNK_BYTES = 16 * 2**20
_SMALL_CHUNK_BYTES = 2**20
# The shortest run of adjacent bytes that is worth a seek, or a request to a server.
LOCAL_RUN_BYTES = 4 * 2**10
REMOTE_RUN_BYTES = 4 * 2**20
_MOST_REREADS = 8


def contiguous_chunks(
    shape: Sequence[int], itemsize: int, time_axis: int, run_bytes: int = LOCAL_RUN_BYTES
) -> tuple[int, ...]:
    """Chunks of a C-ordered array that span as many times as efficient reading allows."""
    fastest_first = range(len(shape) - 1, -1, -1)
    run = _grow([1] * len(shape), shape, fastest_first, run_bytes // itemsize)
    return _grow(run, shape, [time_axis, *fastest_first], _CHUNK_BYTES // itemsize)


def grouped_chunks(
    native: Sequence[int], shape: Sequence[int], itemsize: int, time_axis: int
) -> tuple[int, ...]:
    """A file's own chunks, or whole multiples of them where each is too small to be a task."""
    if math.prod(native) * itemsize >= _SMALL_CHUNK_BYTES:
        return tuple(native)
    axes = [time_axis, *range(len(shape) - 1, -1, -1)]
    return _grow(native, shape, axes, _CHUNK_BYTES // 2 // itemsize)


def window_of_blocks(block: Sequence[int], shape: Sequence[int], items: int) -> tuple[int, ...]:
    """Whole blocks of an image, along its rows and then down, with up to so many pixels."""
    return _grow(block, shape, [1, 0], items)


def shard_chunks(inner: Sequence[int], shard: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """A whole shard, or an equal part of a large one, since each read must fetch its index."""
    chunk = list(inner)
    for axis, extent in enumerate(shard):
        count, room = extent // inner[axis], _CHUNK_BYTES // (math.prod(chunk) * itemsize)
        chunk[axis] *= next((k for k in range(min(count, room), 1, -1) if count % k == 0), 1)
    return tuple(chunk)


def _grow(
    start: Sequence[int], shape: Sequence[int], axes: Sequence[int], items: int
) -> tuple[int, ...]:
    # Doubling gives files of slightly different lengths the same or nested chunks.
    chunk = [max(1, min(size, extent)) for size, extent in zip(start, shape, strict=True)]
    for axis in axes:
        while chunk[axis] < shape[axis]:
            larger = min(2 * chunk[axis], shape[axis])
            if math.prod(chunk) // chunk[axis] * larger > items:
                return tuple(chunk)
            chunk[axis] = larger
    return tuple(chunk)


def check_alignment(
    arrays: Sequence[da.Array], axes: Sequence[int], what: str, request: Request
) -> None:
    """Joining arrays cuts each at the others' chunk edges along ``axes``; refuse if ruinous."""
    pieces = math.prod(
        len(set().union(*(np.cumsum(sizes).tolist() for sizes in {a.chunks[axis] for a in arrays})))
        for axis in axes
    )
    stored = [math.prod(array.numblocks[axis] for axis in axes) for array in arrays]
    if pieces > _MOST_REREADS * max(stored):
        raise InputError(
            f"the {what} are chunked so differently that joining them would read each chunk many "
            "times; analyse them one at a time, or save them with the same chunks"
        )
    if pieces > min(stored):
        request.notes.append(f"the {what} are chunked differently, so some chunks are read again")
