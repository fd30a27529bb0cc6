"""Walking through lazy arrays a few blocks at a time, to read them or to save them."""

import math
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import dask.array as da
import numpy as np
import zarr
from dask.array.core import slices_from_chunks
from dask.base import get_scheduler
from dask.core import flatten
from dask.optimization import cull
from dask.task_spec import DataNode, List, Task, TaskRef

from upra_dask.results.store.folder import Folder
from upra_dask.runtime.faults import retry
from upra_dask.runtime.waiting import wait_for_result

BATCH_BYTES = 2**25
_WRITES_PER_GRAPH = 2048

Region = tuple[slice, ...]
Work = tuple[Region, list[Any]]
"""A region, and the key of each array's block there."""


def stream(arrays: Sequence[da.Array]) -> Iterator[tuple[Region, list[np.ndarray]]]:
    """Each region of arrays that are chunked alike, with their values there.

    The active scheduler computes the blocks, since only its workers may see their files, and this
    process receives them in bounded batches.
    """
    return _stream(arrays, _regions(arrays))


def store(arrays: Sequence[da.Array], targets: Sequence[zarr.Array], draft: Folder) -> None:
    """Write arrays that are chunked alike. A cluster's workers do it, if they see the draft."""
    work = _regions(arrays)
    left = _store_from_workers(arrays, targets, draft, work) if _client(arrays) else work
    for region, blocks in _stream(arrays, left):
        _write(targets, region, blocks)


def _client(arrays: Sequence[da.Array]) -> Any:
    """The cluster's client, if that is the active scheduler."""
    owner = getattr(get_scheduler(collections=arrays), "__self__", None)
    return owner if hasattr(owner, "nthreads") else None


def _compute(arrays: Sequence[da.Array], graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
    if (client := _client(arrays)) is None:
        return get_scheduler(collections=arrays)(graph, keys)
    root = f"gather-{uuid.uuid4().hex}"
    graph = graph | {root: Task(root, list, List(*map(TaskRef, keys)))}
    return wait_for_result(client.get(graph, [root], sync=False)[0])


def _regions(arrays: Sequence[da.Array]) -> Iterator[Work]:
    keys = zip(*(flatten(array.__dask_keys__()) for array in arrays), strict=True)
    return zip(slices_from_chunks(arrays[0].chunks), map(list, keys), strict=True)


def _graph(arrays: Sequence[da.Array]) -> dict[Any, Any]:
    return {key: task for array in arrays for key, task in array.__dask_graph__().items()}


def _stream(arrays: Sequence[da.Array], work: Iterable[Work]) -> Iterator[tuple[Region, list]]:
    graph, work = _graph(arrays), iter(work)
    region_bytes = int(math.prod(arrays[0].chunksize)) * sum(array.itemsize for array in arrays)
    while batch := list(islice(work, max(1, BATCH_BYTES // region_bytes))):
        wanted = [key for _, keys in batch for key in keys]
        blocks = iter(_compute(arrays, cull(graph, wanted)[0], wanted))
        yield from ((region, list(islice(blocks, len(arrays)))) for region, _ in batch)


def _store_from_workers(
    arrays: Sequence[da.Array], targets: Sequence[zarr.Array], draft: Folder, work: Iterator[Work]
) -> Iterator[Work]:
    """Yields what is left for this process to write."""
    graph = _graph(arrays)
    size = 1  # To learn cheaply if the workers cannot see the draft.
    while batch := list(islice(work, size)):
        name = f"save-{uuid.uuid4().hex}"
        tasks: dict[Any, Any] = cull(graph, [keys for _, keys in batch])[0]
        tasks[f"targets-{name}"] = DataNode(f"targets-{name}", (draft, targets))
        for i, (region, keys) in enumerate(batch):
            needs = map(TaskRef, [f"targets-{name}", *keys])
            tasks[name, i] = Task((name, i), _write_if_visible, region, *needs)
        written = _compute(arrays, tasks, [(name, i) for i in range(len(batch))])
        yield from (each for each, done in zip(batch, written, strict=True) if not done)
        if not any(written):
            yield from work
        size = _WRITES_PER_GRAPH


def _write_if_visible(
    region: Region, destination: tuple[Folder, Sequence[zarr.Array]], *blocks: np.ndarray
) -> bool:
    """On a disk of its own, a worker would make the same path, and the chunks would be lost."""
    draft, targets = destination
    with suppress(Exception):  # The calling process tries instead, and reports any failure.
        if retry(partial(draft.filesystem.exists, (draft / "zarr.json").path)):
            _write(targets, region, blocks)
            return True
    return False


def _write(targets: Sequence[zarr.Array], region: Region, blocks: Sequence[np.ndarray]) -> None:
    for target, block in zip(targets, blocks, strict=True):
        target[region] = block
