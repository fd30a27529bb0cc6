"""Choosing blocks that fit in memory, before anything is read."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np

from upra_dask.errors import InputError
from upra_dask.graph import footprint
from upra_dask.graph.grid import Grid
from upra_dask.graph.resources import MB, Resources
from upra_dask.stats.pilot import sample_ids
from upra_dask.stats.settings import Settings

_BLOCK_VALUES = 2**22  # About a tenth of a second of work.
_SMALLEST_BLOCK_VALUES = 2**17
_BATCH_VALUES = 2**17  # Small enough for the processor's cache.
_ROOMY_BLOCKS = 20_000  # Past this many blocks they grow, up to four times, to spare the scheduler.
_LARGEST_GATHERED_TILE = 1000 * MB
_READ_OVERHEAD = 2  # A chunk's compressed bytes and its undecoded form, beside the chunk.
_HEAVY_SUMMARY = 4 * MB
FAN_IN = 4


def show_bytes(size: float) -> str:
    exponent = min(int(math.log10(max(size, 1))) // 3, 5)
    return f"{size / 1000**exponent:.3g} {' kMGTP'[exponent].strip()}B".replace("1e+03", "1000")


@dataclass(frozen=True)
class Plan:
    values: np.ndarray | da.Array
    """With at least one coordinate axis."""
    settings: Settings
    resources: Resources
    width: int
    """The most coordinates in a block."""
    staged: bool
    threads: int

    @property
    def in_memory(self) -> bool:
        return isinstance(self.values, np.ndarray)

    @cached_property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        if isinstance(self.values, np.ndarray):
            return tuple((size,) for size in self.values.shape)
        return self.values.chunks  # type: ignore[no-any-return]

    @cached_property
    def grid(self) -> Grid:
        return Grid.over(self.chunks[1:], self.width)

    @property
    def batch_size(self) -> int:
        series = self.settings.kernel.count_series(self.grid.block_width)
        return max(min(_BATCH_VALUES // self.settings.n, series), 1)

    @property
    def chunks_per_slab(self) -> int:
        """How many chunks along time are staged together."""
        return max(self._block_bytes // (max(self.chunks[0]) * self._tile_row_bytes), 1)

    @property
    def folds_in_line(self) -> bool:
        """Large summaries are combined as they come, since a tree would hold several at once."""
        return footprint.summary_bytes(self.settings) > _HEAVY_SUMMARY

    @property
    def n_blocks(self) -> int:
        return math.prod(self.grid.block_counts)

    @property
    def n_tasks(self) -> int:
        blocks = self.n_blocks
        return blocks * (blocks + 1) // 2 if self.settings.kernel.pairs else blocks

    @property
    def largest_eager_maps(self) -> int:
        """Maps of more bytes than this go to scratch, and stay lazy."""
        return min(self.resources.budget // 16, 256 * MB)

    @property
    def scratch_bytes(self) -> int:
        return int(self.values.nbytes) if self.staged else 0

    @property
    def chunk_bytes(self) -> int:
        return math.prod(map(max, self.chunks)) * self.values.itemsize  # type: ignore[no-any-return]

    @property
    def _tile_row_bytes(self) -> int:
        return self.grid.tile_width * self.values.itemsize  # type: ignore[no-any-return]

    @property
    def _block_bytes(self) -> int:
        return self.settings.n * self.grid.block_width * self.values.itemsize  # type: ignore[no-any-return]

    @cached_property
    def peak_bytes(self) -> int:
        """The projected peak of one process, apart from the runtime and any input it was given."""
        settings, width = self.settings, self.grid.block_width
        threads = min(self.threads, self.n_tasks)
        work = footprint.working_bytes(settings, self.batch_size)
        work += footprint.map_bytes(settings, width) + self._block_bytes
        if settings.kernel.pairs:
            work += 2 * 48 * settings.n * width
        waiting = (
            2 if self.folds_in_line else FAN_IN * math.ceil(math.log(self.n_tasks + 1, FAN_IN))
        )
        held = min(waiting, self.n_tasks) * footprint.summary_bytes(settings)
        held += footprint.sample_bytes(settings)
        held += 2 * min(
            self.largest_eager_maps, self.n_tasks * footprint.map_bytes(settings, width)
        )
        if self.in_memory:
            return threads * work + held
        reading = _READ_OVERHEAD * self.chunk_bytes
        if self.staged:
            rows = min(self.chunks_per_slab * max(self.chunks[0]), settings.n)
            staging = 2 * rows * self._tile_row_bytes + reading
            return max(self.threads * staging, threads * (work + self._block_bytes) + held)
        tile = settings.n * self._tile_row_bytes
        gathering = max(reading, tile if tile > self.chunk_bytes else 0)
        tiles = math.prod(self.grid.tile_counts)
        if settings.kernel.pairs:  # Every block meets every other, so all are kept.
            held += self.values.nbytes
        return threads * work + min(self.threads, tiles) * (tile + gathering) + held

    @property
    def passes(self) -> list[tuple[str, int]]:
        """Each pass, with the bytes that it reads before compression."""
        total, settings = int(self.values.nbytes), self.settings
        blocks = self.grid.blocks_holding(sample_ids(settings.n, settings.n_coordinates))
        tiles = {self.grid.tile_of(block) for block in blocks}
        whole_tiles = not (self.staged or self.in_memory)
        sampled = (
            len(tiles) * settings.n * self._tile_row_bytes
            if whole_tiles
            else len(blocks) * self._block_bytes
        )
        repeats = self.n_blocks if self.staged and settings.kernel.pairs else 1
        staging = [("stage", total)] if self.staged else []
        sweeps = [(name, repeats * total) for name in ("scan", "jumps")]
        return [*staging, ("sample", min(sampled, total)), *sweeps]

    def to_dict(self) -> dict[str, Any]:
        return {
            "n": self.settings.n,
            "coordinates": self.settings.n_coordinates,
            "bandwidths": list(self.settings.bandwidths),
            "blocks": self.n_blocks,
            "block_width": self.grid.block_width,
            "tasks_per_pass": self.n_tasks,
            "passes": [name for name, _ in self.passes],
            "bytes_to_read": sum(size for _, size in self.passes),
            "staged": self.staged,
            "scratch_bytes": self.scratch_bytes,
            "workers": self.resources.workers,
            "threads": self.threads,
            "memory_bytes": self.peak_bytes,
            "memory_budget": self.resources.budget,
            "memory_limit": self.resources.limit,
        }

    def describe(self) -> str:
        plan, resources = self.to_dict(), self.resources
        staging = "to stage the input by coordinate" if self.staged else "needed for the input"
        lines = {
            "data": f"{plan['n']:,} times × {plan['coordinates']:,} coordinates",
            "bandwidths": ", ".join(map(str, plan["bandwidths"])),
            "blocks": f"{plan['blocks']:,}, of up to {plan['block_width']:,} coordinates",
            "passes": ", ".join(f"{name} ({show_bytes(size)})" for name, size in self.passes),
            "bytes to read": f"{show_bytes(plan['bytes_to_read'])}, uncompressed",
            "scratch space": f"{show_bytes(self.scratch_bytes)} {staging}",
            "workers": f"{resources.workers}, with {self.threads} thread(s)",
            "memory": f"{show_bytes(self.peak_bytes)} of the {show_bytes(resources.budget)} that "
            f"a limit of {show_bytes(resources.limit)} leaves for data",
        }
        return "\n".join(f"{name:<14} {text}" for name, text in lines.items())


def make_plan(
    values: np.ndarray | da.Array, settings: Settings, resources: Resources, width: int | None
) -> Plan:
    """The quickest plan that fits. A checkpoint fixes the ``width``."""
    values = values[:, None] if values.ndim == 1 else values
    if isinstance(values, da.Array) and any(0 in sizes for sizes in values.chunks):
        values = values.rechunk([tuple(filter(None, sizes)) for sizes in values.chunks])
    tried = []
    for plan in _options(Plan(values, settings, resources, 1, False, 1), width):
        if plan.peak_bytes <= resources.budget:
            return plan
        tried.append(plan)
    raise InputError(_explain_refusal(min(tried, key=lambda plan: plan.peak_bytes), width))


def _options(base: Plan, fixed_width: int | None) -> Iterator[Plan]:
    """Plans from the quickest to the leanest."""
    settings, resources = base.settings, base.resources
    # Staging helps where a tile's times lie in many chunks, or where all tiles are needed at once.
    can_stage = not base.in_memory and (len(base.chunks[0]) > 1 or settings.kernel.pairs)
    # A worker's threads are the cluster's to set.
    fewest = 1 if resources.client is None else resources.threads
    for threads in _halvings(resources.threads, fewest):
        for staged in (False, True) if can_stage else (False,):
            widest = fixed_width or _preferred_width(settings, threads * resources.workers, staged)
            for width in _halvings(widest, fixed_width or 1):
                plan = replace(base, width=width, staged=staged, threads=threads)
                tile = settings.n * plan.grid.tile_width * plan.values.itemsize
                if staged or not can_stage or tile <= _LARGEST_GATHERED_TILE:
                    yield plan


def _halvings(start: int, stop: int) -> Iterator[int]:
    while start > stop:
        yield start
        start //= 2
    yield stop


def _preferred_width(settings: Settings, threads: int, staged: bool) -> int:
    n, kernel = settings.n, settings.kernel
    work = n * kernel.count_series(settings.n_coordinates)
    # Wider blocks mean fewer, longer reads from scratch.
    largest = (
        4 * _BLOCK_VALUES
        if staged
        else np.clip(work // _ROOMY_BLOCKS, _BLOCK_VALUES, 4 * _BLOCK_VALUES)
    )
    share = work // (4 * threads) if threads > 1 else work
    series = int(np.clip(share, _SMALLEST_BLOCK_VALUES, largest)) // n
    return max(math.isqrt(series) if kernel.pairs else series // kernel.count_series(1), 1)


def _explain_refusal(leanest: Plan, fixed_width: int | None) -> str:
    resources = leanest.resources
    # The maps' share grows with the budget, so the remedy is found for a roomy one.
    roomy = replace(
        leanest, resources=replace(resources, limit=resources.limit_for(2 * leanest.peak_bytes))
    )
    needed = show_bytes(1.02 * resources.limit_for(roomy.peak_bytes))
    remedies = [
        f"a memory_limit of {needed}" if resources.client is None else f"workers of {needed}"
    ]
    if leanest.threads > 1:
        remedies.append("fewer threads in each worker")
    if fixed_width:
        remedies.append("a new checkpoint, since this one fixes the blocks")
    elif not leanest.in_memory and 6 * leanest.threads * leanest.chunk_bytes > resources.budget:
        fitting = show_bytes(resources.budget / (8 * leanest.threads))
        remedies.append(
            f"chunks of at most {fitting} rather than {show_bytes(leanest.chunk_bytes)}"
        )
    return (
        f"the analysis does not fit in memory: it needs {show_bytes(leanest.peak_bytes)} for data, "
        f"and a limit of {show_bytes(resources.limit)} leaves {show_bytes(resources.budget)}; "
        f"use {', or '.join(remedies)}"
    )
