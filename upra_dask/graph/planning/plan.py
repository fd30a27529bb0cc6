"""A way to cut up and read the data, and what it would cost."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np

from upra_dask.graph.planning import footprint
from upra_dask.graph.planning.grid import Grid, Index
from upra_dask.graph.planning.resources import MB, Resources, show_bytes
from upra_dask.stats.sample import sample_ids
from upra_dask.stats.settings import Settings

FAN_IN = 4
BATCH_VALUES = 2**19  # At half this, NumPy's overhead slows the search by a sixth. More gains none.
LONG_SERIES = 2**18  # The arrays of one with more rows leave large holes in the heap.
KEPT_BYTES = 64 * 2**20  # Of freed memory, by each thread, for its next batch.
MAP_PART_BYTES = 4 * MB  # The most of a block's lazy maps that a task holds at once.
_READ_OVERHEAD = 2  # A chunk's compressed bytes and its undecoded form, beside the chunk.
_HEAVY_SUMMARY = 4 * MB
_MOST_HELD = 64 * MB
_MOST_SENT = 8 * MB  # Of memos in a cluster's graph. Dask warns of a graph of 10 MB.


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
    batch_values: int = BATCH_VALUES
    """The most values that a task works on at once."""
    dims: tuple[str, ...] = ()
    """The names of the coordinate axes."""

    @property
    def in_memory(self) -> bool:
        return isinstance(self.values, np.ndarray)

    @cached_property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        return getattr(self.values, "chunks", None) or tuple((size,) for size in self.values.shape)

    @cached_property
    def grid(self) -> Grid:
        return Grid.over(self.chunks[1:], self.width, self.settings.joint_axis)

    @property
    def n_blocks(self) -> int:
        return math.prod(self.grid.block_counts)

    @property
    def n_units(self) -> int:
        """Blocks, or pairs of them."""
        blocks = self.n_blocks
        return blocks * (blocks + 1) // 2 if self.settings.kernel.pairs else blocks

    @property
    def batch_size(self) -> int:
        kernel, width = self.settings.kernel, self.grid.block_width
        return max(
            min(self.batch_values // self.settings.n, kernel.count_series(width)),
            self.settings.group_size,
        )

    @property
    def chunks_per_slab(self) -> int:
        """How many chunks along time are staged together: about a block's worth."""
        return max(len(self.chunks[0]) * self.block_bytes // self.tile_bytes, 1)

    @property
    def folds_in_line(self) -> bool:
        """Large summaries are combined as they come, since a tree would hold several at once."""
        return max(each.summary for each in self.footprints.values()) > _HEAVY_SUMMARY

    @property
    def largest_eager_maps(self) -> int:
        """Maps of more bytes than this go to scratch, and stay lazy."""
        return min(self.resources.least_budget // 64, 256 * MB)

    @property
    def held_memo_bytes(self) -> int:
        """The most of the blocks' memos that the driver holds, in all."""
        most = _MOST_HELD if self.resources.client is None else _MOST_SENT
        return min(self.largest_eager_maps // 2, most)

    @property
    def input_bytes(self) -> int:
        return int(self.values.nbytes)

    @property
    def chunk_bytes(self) -> int:
        return math.prod(map(max, self.chunks)) * self.values.itemsize

    @property
    def tile_bytes(self) -> int:
        return self.settings.n * self.grid.tile_width * self.values.itemsize

    @property
    def block_bytes(self) -> int:
        return self.settings.n * self.grid.block_width * self.values.itemsize

    @property
    def scratch_bytes(self) -> int:
        return self.input_bytes if self.staged else 0

    @cached_property
    def peak_bytes(self) -> int:
        """The projected peak of one process, apart from the runtime and any input it was given."""
        if self.in_memory:
            return self._analysis_bytes
        reading = _READ_OVERHEAD * self.chunk_bytes
        if self.staged:
            slab = self.tile_bytes * self.chunks_per_slab * max(self.chunks[0]) // self.settings.n
            return max(self.threads * (2 * slab + reading), self._analysis_bytes)
        joining = self.tile_bytes if self.tile_bytes > self.chunk_bytes else 0
        tiles = min(self.threads, math.prod(self.grid.tile_counts))
        # With pairs, every block meets every other, so all are kept.
        kept = self.input_bytes if self.settings.kernel.pairs else 0
        return self._analysis_bytes + tiles * (self.tile_bytes + max(reading, joining)) + kept

    def on_each_worker(self) -> list["Plan"]:
        """The plan as each kind of worker would follow it, with its own threads and memory."""
        resources = self.resources
        return [self] + [
            replace(self, threads=threads, resources=replace(resources, limit=limit))
            for threads, limit in resources.kinds
            if (threads, limit) != (self.threads, resources.limit)
        ]

    @property
    def all_threads(self) -> int:
        return self.resources.cluster_threads or self.threads

    @cached_property
    def footprints(self) -> dict[str, footprint.Footprint]:
        return footprint.of_passes(self.settings, self.batch_size, self.grid.block_width)

    def map_bytes(self, shape: tuple[int, int], width: int | None = None) -> int:
        """Of maps with these layers and rows, over this many coordinates or all of them."""
        kernel, width = self.settings.kernel, width or self.settings.n_coordinates
        return 8 * math.prod(shape) * (width**2 if kernel.pairs else kernel.count_series(width))

    @property
    def _analysis_bytes(self) -> int:
        largest = held = 0
        for needs in self.footprints.values():
            # Maps are held twice as they are put together, and a summary outlives its pass.
            held += 2 * min(self.largest_eager_maps, self.map_bytes(needs.map_shape))
            largest = max(largest, self._pass_bytes(needs) + held)
            held += needs.summary - needs.transient
        return int(largest + footprint.sample_bytes(self.settings))

    def _pass_bytes(self, needs: footprint.Footprint) -> int:
        tasks, threads = self.n_units, min(self.threads, self.n_units)
        thread = needs.working + needs.summary + self.block_bytes
        # Lazy maps leave a part at a time, and each is copied as it is written.
        thread += 2 * min(self.map_bytes(needs.map_shape, self.grid.block_width), MAP_PART_BYTES)
        if self.settings.n <= LONG_SERIES:  # Freed, but kept for the next batch, unless so long.
            thread += min(KEPT_BYTES, thread // 2)
        waiting = threads if self.folds_in_line else FAN_IN * math.ceil(math.log(tasks + 1, FAN_IN))
        return threads * thread + min(waiting, tasks) * needs.summary

    @cached_property
    def sampled_ids(self) -> np.ndarray:
        """The same coordinates in any order of the axes, which are taken by size and then name."""
        ids, shape = sample_ids(self.settings.n, self.settings.n_coordinates), self.grid.shape
        if self.settings.method == "paper":  # Its released checkpoints digest this sample.
            return ids
        axes = sorted(range(len(shape)), key=lambda i: (shape[i], self.dims[i : i + 1]))
        positions = np.array(np.unravel_index(ids, [shape[i] for i in axes]))
        return np.sort(np.ravel_multi_index(tuple(positions[np.argsort(axes)]), shape))

    @cached_property
    def sampled_blocks(self) -> list[Index]:
        return sorted(self.grid.blocks_holding(self.sampled_ids), key=self.grid.tile_of)

    @property
    def sampled_tiles(self) -> list[Index]:
        return list(dict.fromkeys(map(self.grid.tile_of, self.sampled_blocks)))

    @property
    def sampled_bytes(self) -> int:
        if self.staged or self.in_memory:
            return min(len(self.sampled_blocks) * self.block_bytes, self.input_bytes)
        return min(len(self.sampled_tiles) * self.tile_bytes, self.input_bytes)

    @property
    def held_bytes(self) -> int:
        """What the sample reads is held for the scan, if it is small and in this process."""
        if self.staged or self.in_memory or self.resources.client is not None:
            return 0
        room = min(_MOST_HELD, self.resources.budget - self.peak_bytes)
        return self.sampled_bytes if self.sampled_bytes <= room else 0

    @property
    def passes(self) -> dict[str, int]:
        """The bytes that each pass reads, before compression."""
        total = self.input_bytes
        sweep = total * (self.n_blocks if self.staged and self.settings.kernel.pairs else 1)
        first, *later = self.footprints
        reads = {"sample": self.sampled_bytes, first: sweep - self.held_bytes}
        reads |= dict.fromkeys(later, sweep)
        return ({"stage": total} if self.staged else {}) | reads

    def to_dict(self) -> dict[str, Any]:
        return {
            "n": self.settings.n,
            "coordinates": self.settings.n_coordinates,
            "bandwidths": list(self.settings.bandwidths),
            "blocks": self.n_blocks,
            "block_width": self.grid.block_width,
            "tasks_per_pass": self.n_units,
            "passes": list(self.passes),
            "bytes_to_read": sum(self.passes.values()),
            "staged": self.staged,
            "scratch_bytes": self.scratch_bytes,
            "workers": self.resources.workers,
            "threads": self.threads,
            "memory_bytes": self.peak_bytes + self.held_bytes,
            "memory_budget": self.resources.budget,
            "memory_limit": self.resources.limit,
        }

    def describe(self) -> str:
        settings, resources, passes = self.settings, self.resources, self.passes
        staging = f"{show_bytes(self.scratch_bytes)}, to stage the input by coordinate"
        lines = {
            "data": f"{settings.n:,} times × {settings.n_coordinates:,} coordinates",
            "bandwidths": ", ".join(map(str, settings.bandwidths)),
            "blocks": f"{self.n_blocks:,}, of up to {self.grid.block_width:,} coordinates",
            "passes": ", ".join(f"{name} ({show_bytes(size)})" for name, size in passes.items()),
            "bytes to read": f"{show_bytes(sum(passes.values()))}, uncompressed",
            "scratch space": staging if self.staged else "none for the input",
            "workers": f"{resources.workers}, with {self.threads} thread(s)",
            "memory": f"{show_bytes(self.peak_bytes + self.held_bytes)} of the "
            f"{show_bytes(resources.budget)} that a limit of {show_bytes(resources.limit)} "
            "leaves for data",
        }
        return "\n".join(f"{name:<14} {text}" for name, text in lines.items())
