"""Turning data that is chunked along time into blocks, through scratch space.

Rechunking in the graph would hold the whole array. Instead each slab, a tile over a few times, is
written as one file with its blocks end to end. A block is then one byte range of each slab.
"""

import math
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile
from typing import Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from upra_dask.errors import InputError
from upra_dask.graph.planning.grid import Grid, Index
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.running.reading import Graph, add_tiles
from upra_dask.graph.running.schedulers import Wave, raise_if_stopped
from upra_dask.graph.running.sweeps import WAVE_TASKS
from upra_dask.graph.storage.folders import Folder
from upra_dask.inputs.arrays import unmasked

Slab = tuple[int, Index]


@dataclass(frozen=True)
class Stage:
    folder: Folder
    grid: Grid
    dtype: np.dtype
    time_edges: tuple[int, ...]
    """Where the slabs start and stop."""

    @classmethod
    def for_plan(cls, folder: Folder, plan: Plan) -> "Stage":
        edges = np.cumsum([0, *plan.chunks[0]]).tolist()
        time_edges = (*edges[: -1 : plan.chunks_per_slab], edges[-1])
        return cls(folder, plan.grid, plan.values.dtype, time_edges)

    @property
    def n_slabs(self) -> int:
        return (len(self.time_edges) - 1) * math.prod(self.grid.tile_counts)

    def unwritten(self) -> list[Slab]:
        sizes, slabs = self.folder.sizes(), range(len(self.time_edges) - 1)
        return [
            (slab, tile)
            for tile, row_bytes in ((each, self._row_bytes(each)) for each in self.grid.tiles())
            for slab in slabs
            if sizes.get(self._name(slab, tile)) != self._rows(slab) * row_bytes
        ]

    def waves(self, plan: Plan, slabs: list[Slab]) -> Iterator[Wave]:
        step, chunks = plan.chunks_per_slab, range(len(plan.chunks[0]))
        per_slab = step * math.prod(axis.chunks_per_tile for axis in self.grid.axes)
        remaining = iter(slabs)
        while group := list(islice(remaining, max(WAVE_TASKS // (per_slab + 1), 1))):
            token = uuid.uuid4().hex
            wave = Wave(root=f"stage-{token}")
            wave.graph[wave.root] = DataNode(wave.root, self)
            wanted = [(chunks[slab * step : (slab + 1) * step], tile) for slab, tile in group]
            for (slab, tile), values in zip(
                group, add_tiles(wave.graph, token, plan, wanted), strict=True
            ):
                key = (f"write-{token}", len(wave.milestones))
                wave.graph[key] = Task(key, Stage._write, TaskRef(wave.root), values, slab, tile)
                wave.milestones[key] = 1
            yield wave

    def add_blocks(self, graph: Graph, token: str, blocks: Iterable[Index]) -> dict[Index, Any]:
        key = f"stage-{token}"
        graph[key] = DataNode(key, self)
        return {block: Task(None, Stage._read, TaskRef(key), block) for block in blocks}

    def _write(self, values: Any, slab: int, tile: Index) -> None:
        values, boxes = unmasked(values), map(self.grid.box_in_tile, self.grid.blocks_in(tile))
        if not np.can_cast(values.dtype, self.dtype, "same_kind"):
            raise InputError(
                f"the Dask array declares {self.dtype}, but a chunk is masked or holds "
                f"{values.dtype}; declare it as it is, or convert it with astype(float)"
            )
        pieces = (np.ascontiguousarray(values[:, *box], self.dtype) for box in boxes)
        self.folder.write(
            self._name(slab, tile), (piece.view(np.uint8).ravel().data for piece in pieces)
        )

    def _read(self, block: Index) -> np.ndarray:
        tile = self.grid.tile_of(block)
        earlier = takewhile(block.__ne__, self.grid.blocks_in(tile))
        offset, row_bytes = sum(map(self._block_row_bytes, earlier)), self._block_row_bytes(block)
        values = np.empty((self.time_edges[-1], row_bytes // self.dtype.itemsize), self.dtype)
        for slab, (start, stop) in enumerate(pairwise(self.time_edges)):
            raise_if_stopped()
            rows = stop - start
            piece = self.folder.read(
                self._name(slab, tile), rows * offset, rows * (offset + row_bytes)
            )
            values[start:stop] = np.frombuffer(piece, self.dtype).reshape(rows, values.shape[1])
        return values

    def _name(self, slab: int, tile: Index) -> str:
        return "-".join(map(str, (*tile, *self.time_edges[slab : slab + 2])))

    def _rows(self, slab: int) -> int:
        return self.time_edges[slab + 1] - self.time_edges[slab]

    def _block_row_bytes(self, block: Index) -> int:
        return math.prod(self.grid.block_shape(block)) * self.dtype.itemsize

    def _row_bytes(self, tile: Index) -> int:
        return sum(map(self._block_row_bytes, self.grid.blocks_in(tile)))
