"""Walking through lazy arrays a few blocks at a time."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import get_scheduler
from dask.core import flatten
from dask.optimization import cull

BATCH_BYTES = 2**25


def stream(arrays: Sequence[da.Array]) -> Iterator[tuple[tuple[slice, ...], list[np.ndarray]]]:
    """Each region of arrays that are chunked alike, with their values there.

    The active scheduler computes the blocks, since only its workers may see their files, and this
    process receives them in bounded batches, since only it may see where they are going.
    """
    first = arrays[0]
    graph = {key: task for array in arrays for key, task in array.__dask_graph__().items()}
    compute = get_scheduler(collections=arrays)
    region_bytes = int(math.prod(first.chunksize)) * sum(array.itemsize for array in arrays)
    keys = zip(*(flatten(array.__dask_keys__()) for array in arrays), strict=True)
    work = zip(slices_from_chunks(first.chunks), map(list, keys), strict=True)
    while batch := list(islice(work, max(1, BATCH_BYTES // region_bytes))):
        regions, wanted = map(list, zip(*batch, strict=True))
        yield from zip(regions, compute(cull(graph, wanted)[0], wanted), strict=True)
