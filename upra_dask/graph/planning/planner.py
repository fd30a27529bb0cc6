"""Choosing a plan that fits in memory, or refusing, before anything is read."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import dask.array as da
import numpy as np

from upra_dask.errors import InputError
from upra_dask.graph.planning.plan import BATCH_VALUES, Plan
from upra_dask.graph.planning.resources import MB, Resources, show_bytes
from upra_dask.stats.settings import Settings

_BLOCK_VALUES = 2**22  # About a fifth of a second of work.
_SMALLEST_BLOCK_VALUES = BATCH_VALUES
_BLOCK_OVERHEAD = 5  # What it costs to start a block, in starts of a batch.
_MANY_BLOCKS = 20_000  # Past this many they grow, up to four times, so that their files are fewer.
_LARGEST_GATHERED_TILE = 1000 * MB


def make_plan(
    values: np.ndarray | da.Array, settings: Settings, resources: Resources, width: int | None
) -> Plan:
    """The quickest plan that fits. A checkpoint fixes the ``width``."""
    values = values[:, None] if values.ndim == 1 else values
    if isinstance(values, da.Array) and any(0 in sizes for sizes in values.chunks):
        values = values.rechunk(tuple(tuple(filter(None, sizes)) for sizes in values.chunks))
    tried = []
    for plan in _options(Plan(values, settings, resources, 1, False, 1), width):
        if all(on.peak_bytes <= on.resources.budget for on in plan.on_each_worker()):
            return plan
        tried.append(plan)
    leanest = min(tried, key=lambda plan: plan.peak_bytes)
    tightest = min(leanest.on_each_worker(), key=lambda on: on.resources.budget - on.peak_bytes)
    raise InputError(_explain_refusal(tightest, width))


def _options(base: Plan, fixed_width: int | None) -> Iterator[Plan]:
    """Plans from the quickest to the leanest."""
    settings, resources = base.settings, base.resources
    # Staging helps where a tile's times lie in many chunks, or where all tiles are needed at once.
    can_stage = not base.in_memory and (len(base.chunks[0]) > 1 or settings.kernel.pairs)
    # A worker's threads are the cluster's to set.
    fewest = 1 if resources.client is None else resources.threads
    for threads in _halvings(resources.threads, fewest):
        for staged in (False, True) if can_stage else (False,):
            widest = fixed_width or _preferred_width(settings, resources, threads, staged)
            for width, batch in _sizes(settings, widest, fixed_width or 1):
                plan = replace(
                    base, width=width, staged=staged, threads=threads, batch_values=batch
                )
                if staged or not can_stage or plan.tile_bytes <= _LARGEST_GATHERED_TILE:
                    yield plan


def _sizes(settings: Settings, widest: int, narrowest: int) -> list[tuple[int, int]]:
    """Block widths with batch sizes, from the least overhead to the most."""

    def overhead(sizes: tuple[int, int]) -> float:
        block = settings.n * settings.kernel.count_series(sizes[0])
        return _BLOCK_OVERHEAD / block + 1 / min(sizes[1], block)

    batches = _halvings(BATCH_VALUES, BATCH_VALUES // 32)
    return sorted(product(_halvings(widest, narrowest), batches), key=overhead)


def _halvings(start: int, stop: int) -> Iterator[int]:
    while start > stop:
        yield start
        start //= 2
    yield stop


def _preferred_width(settings: Settings, resources: Resources, threads: int, staged: bool) -> int:
    n, kernel, threads = settings.n, settings.kernel, resources.cluster_threads or threads
    work = n * kernel.count_series(settings.n_coordinates)
    largest = min(max(work // _MANY_BLOCKS, _BLOCK_VALUES), 4 * _BLOCK_VALUES)
    if staged:  # Wider blocks mean fewer, longer reads from scratch.
        largest = 4 * _BLOCK_VALUES
    share = work // (4 * threads) if threads > 1 else work
    series = min(max(share, _SMALLEST_BLOCK_VALUES), largest) // n
    return max(math.isqrt(series) if kernel.pairs else series // kernel.count_series(1), 1)


def _explain_refusal(leanest: Plan, fixed_width: int | None) -> str:
    resources = leanest.resources
    # The maps' share grows with the budget, so the remedy is found for a roomy one.
    roomy = replace(resources, limit=resources.limit_for(2 * leanest.peak_bytes))
    needed = show_bytes(1.02 * resources.limit_for(replace(leanest, resources=roomy).peak_bytes))
    remedies = [f"{'workers' if resources.client else 'a memory_limit'} of {needed}"]
    if leanest.threads > 1:
        remedies.append("fewer threads in each worker")
    if fixed_width:
        remedies.append("a new checkpoint, since this one fixes the blocks")
    elif not leanest.in_memory and 6 * leanest.threads * leanest.chunk_bytes > resources.budget:
        fitting, actual = resources.budget / (8 * leanest.threads), leanest.chunk_bytes
        remedies.append(f"chunks of at most {show_bytes(fitting)} rather than {show_bytes(actual)}")
    return (
        f"the analysis does not fit in memory: it needs {show_bytes(leanest.peak_bytes)} for data, "
        f"and a limit of {show_bytes(resources.limit)} leaves {show_bytes(resources.budget)}; "
        f"use {', or '.join(remedies)}"
    )
