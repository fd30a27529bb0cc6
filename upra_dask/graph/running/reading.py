"""The tasks that bring a block's values to its analysis."""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Protocol

import numpy as np
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.typing import Key

from upra_dask.graph.planning.grid import Box, Index
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.running.schedulers import Wave
from upra_dask.inputs.arrays import unmasked

Graph = dict[Key, Any]


class Reader(Protocol):
    def add_blocks(self, graph: Graph, token: str, blocks: Iterable[Index]) -> dict[Index, Any]:
        """Add what the blocks need to the graph, and return the task argument that gives each."""


@dataclass(frozen=True)
class MemoryReader:
    plan: Plan

    def add_blocks(self, graph: Graph, token: str, blocks: Iterable[Index]) -> dict[Index, Any]:
        values, grid = self.plan.values, self.plan.grid
        return {block: DataNode(None, values[:, *grid.box(block)]) for block in blocks}


@dataclass(frozen=True)
class ChunkReader:
    plan: Plan
    held: dict[Index, np.ndarray] = field(default_factory=dict)
    """Tiles that have been read already."""

    def add_blocks(self, graph: Graph, token: str, blocks: Iterable[Index]) -> dict[Index, Any]:
        grid = self.plan.grid
        tile_of = {block: grid.tile_of(block) for block in blocks}
        unread = [tile for tile in dict.fromkeys(tile_of.values()) if tile not in self.held]
        sources = dict(zip(unread, self._add_whole(graph, token, unread), strict=True))
        sources |= {tile: DataNode(None, values) for tile, values in self.held.items()}
        return {
            block: Task(None, _cut, sources[tile], grid.box_in_tile(block))
            for block, tile in tile_of.items()
        }

    def wave(self, tiles: list[Index]) -> Wave:
        """The graph that gives these tiles' values, in a list."""
        token = uuid.uuid4().hex
        wave = Wave(root=f"tiles-{token}")
        values = List(*self._add_whole(wave.graph, token, tiles))
        wave.graph[wave.root] = Task(wave.root, list, values)
        return wave

    def _add_whole(self, graph: Graph, token: str, tiles: list[Index]) -> list[Any]:
        times = range(len(self.plan.chunks[0]))
        return add_tiles(graph, token, self.plan, [(times, tile) for tile in tiles])


def add_tiles(
    graph: Graph, token: str, plan: Plan, wanted: Sequence[tuple[range, Index]]
) -> list[TaskRef]:
    """Add the chunks of some tiles, each over a range of time chunks, and join each tile's."""
    values: Any = plan.values
    spans = [[times, *plan.grid.chunks_in(tile)] for times, tile in wanted]
    keys = [[(values.name, *index) for index in product(*span)] for span in spans]
    graph.update(values.__dask_optimize__(values.__dask_graph__(), keys))
    tiles = []
    for i, (chunks, span) in enumerate(zip(keys, spans, strict=True)):
        key = chunks[0]
        if len(chunks) > 1:
            key = (f"join-{token}", i)
            graph[key] = Task(key, _join, List(*map(TaskRef, chunks)), tuple(map(len, span)))
        tiles.append(TaskRef(key))
    return tiles


def _join(chunks: list[Any], counts: Index) -> np.ndarray:
    nested = np.empty(len(chunks), object)
    for i, chunk in enumerate(chunks):
        nested[i] = unmasked(chunk)
    return np.block(nested.reshape(counts).tolist())


def _cut(tile: Any, box: Box) -> np.ndarray:
    return unmasked(tile[:, *box])
