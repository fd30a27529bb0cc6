"""Turning data that is chunked along time into blocks, through scratch space.

Rechunking in the graph would hold the whole array. Instead each slab, a tile over a few times, is
written as one file with its blocks end to end. A block is then one byte range of each slab.
"""

import math
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile
from typing import Any

import numpy as np
from dask.task_spec import DataNode, List, Task, TaskRef

from upra_dask.errors import InputError
from upra_dask.graph.planning.grid import Grid, Index
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.running import waves
from upra_dask.graph.running.chunks import Chunks
from upra_dask.graph.running.reading import ReadInTurn
from upra_dask.graph.running.schedulers import Wave
from upra_dask.graph.storage.folders import Folder
from upra_dask.runtime.stopping import raise_if_stopped

Slab = tuple[int, Index]


@dataclass(frozen=True)
class Stage:
    folder: Folder
    label: str
    """Starts the name of each file."""
    grid: Grid
    dtype: np.dtype
    time_edges: tuple[int, ...]
    """Where the slabs start and stop."""
    needs_one_wave = False

    @classmethod
    def for_plan(cls, folder: Folder, label: str, plan: Plan) -> "Stage":
        edges = np.cumsum([0, *plan.chunks[0]]).tolist()
        time_edges = (*edges[: -1 : plan.chunks_per_slab], edges[-1])
        return cls(folder, label, plan.grid, plan.values.dtype, time_edges)

    @property
    def n_slabs(self) -> int:
        return (len(self.time_edges) - 1) * math.prod(self.grid.tile_counts)

    def slabs(self) -> list[Slab]:
        times = range(len(self.time_edges) - 1)
        return [(slab, tile) for tile in self.grid.tiles() for slab in times]

    def unwritten(self) -> list[Slab]:
        sizes, slabs = self.folder.sizes(), range(len(self.time_edges) - 1)
        return [
            (slab, tile)
            for tile, row_bytes in ((each, self._row_bytes(each)) for each in self.grid.tiles())
            for slab in slabs
            if sizes.get(self._name(slab, tile)) != self._rows(slab) * row_bytes
        ]

    def writing_waves(self, plan: Plan, chunks: Chunks, slabs: list[Slab]) -> Iterator[Wave]:
        step, times = plan.chunks_per_slab, range(len(plan.chunks[0]))
        per_slab = step * math.prod(axis.chunks_per_tile for axis in self.grid.axes)
        most = None if chunks.are_entangled else max(waves.WAVE_TASKS // (per_slab + 1), 1)
        remaining = iter(slabs)
        while group := list(islice(remaining, most)):
            wave, token = chunks.new_wave(), uuid.uuid4().hex
            stage = self._add_to(wave)
            wanted = [(times[slab * step : (slab + 1) * step], tile) for slab, tile in group]
            for slab, values in zip(group, chunks.add_tiles(wave, wanted), strict=True):
                key = (f"write-{token}", len(wave.milestones))
                wave.add(key, Stage._write, stage, values, *slab)
                wave.milestones[key] = 1
            wave.root = f"staged-{token}"
            wave.add(wave.root, len, List(*map(TaskRef, wave.milestones)))
            yield wave

    def start_wave(self, tasks: list[list[Index]]) -> tuple[Wave, list[Any]]:
        stage = self._add_to(wave := Wave())
        return wave, [Task(None, Stage._read_blocks, stage, blocks) for blocks in tasks]

    def in_turn(self) -> tuple[Wave, ReadInTurn]:
        return Wave(), self._read_blocks

    def _add_to(self, wave: Wave) -> TaskRef:
        key = f"stage-{uuid.uuid4().hex}"
        wave.graph[key] = DataNode(key, self)
        return TaskRef(key)

    def _write(self, values: np.ndarray, slab: int, tile: Index) -> None:
        if not np.can_cast(values.dtype, self.dtype, "same_kind"):
            raise InputError(
                f"the Dask array declares {self.dtype}, but a chunk is masked or holds "
                f"{values.dtype}; declare it as it is, or convert it with astype(float)"
            )
        content = bytearray(values.size * self.dtype.itemsize)
        rest = np.frombuffer(content, self.dtype)
        for block in self.grid.blocks_in(tile):
            piece = values[:, *self.grid.box_in_tile(block)]
            rest[: piece.size].reshape(piece.shape)[...] = piece
            rest = rest[piece.size :]
        self.folder.write(self._name(slab, tile), content)

    def _read_blocks(self, blocks: list[Index]) -> Iterator[np.ndarray]:
        return map(self._read, blocks)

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
            if piece is None or len(piece) != rows * row_bytes:
                raise InputError(
                    f"part of the staged copy in {self.folder} is gone, or this worker cannot see "
                    "it; run again, with a scratch folder that is shared and that nothing cleans"
                )
            values[start:stop] = np.frombuffer(piece, self.dtype).reshape(rows, values.shape[1])
        return values

    def _name(self, slab: int, tile: Index) -> str:
        return self.label + "-".join(map(str, (*tile, *self.time_edges[slab : slab + 2])))

    def _rows(self, slab: int) -> int:
        return self.time_edges[slab + 1] - self.time_edges[slab]

    def _block_row_bytes(self, block: Index) -> int:
        return math.prod(self.grid.block_shape(block)) * self.dtype.itemsize

    def _row_bytes(self, tile: Index) -> int:
        return sum(map(self._block_row_bytes, self.grid.blocks_in(tile)))
