"""The arguments that bring the values of its blocks to a task."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any, Protocol

import numpy as np
from dask.task_spec import DataNode, List, Task

from upra_dask.graph.planning.grid import Box, Grid, Index
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.running.chunks import Chunks, Origin
from upra_dask.graph.running.recipes import Recipe
from upra_dask.graph.running.schedulers import Wave


class Reader(Protocol):
    @property
    def needs_one_wave(self) -> bool: ...

    def start_wave(self, tasks: list[list[Index]]) -> tuple[Wave, list[Any]]:
        """A wave with what these tasks need, and the argument that gives each its blocks."""

    def in_turn(self) -> "tuple[Wave, ReadInTurn] | None":
        """An empty wave, and a way for its tasks to read for themselves, if there is one."""


ReadInTurn = Callable[[list[Index]], Iterator[np.ndarray]]
"""Gives the values of some blocks, reading each only when it is asked for."""


@dataclass(frozen=True)
class MemoryReader:
    plan: Plan
    needs_one_wave = False

    def start_wave(self, tasks: list[list[Index]]) -> tuple[Wave, list[Any]]:
        values, grid = self.plan.values, self.plan.grid
        views = {block: values[:, *grid.box(block)] for blocks in tasks for block in blocks}
        return Wave(), [DataNode(None, [views[block] for block in blocks]) for blocks in tasks]

    def in_turn(self) -> None:
        return None


@dataclass(frozen=True)
class ChunkReader:
    plan: Plan
    chunks: Chunks
    held: dict[Index, np.ndarray] = field(default_factory=dict)
    """Tiles that have been read already."""

    @property
    def needs_one_wave(self) -> bool:
        return self.chunks.are_entangled

    def start_wave(self, tasks: list[list[Index]]) -> tuple[Wave, list[Any]]:
        grid, wave = self.plan.grid, self.chunks.new_wave()
        homes = [[grid.tile_of(block) for block in blocks] for blocks in tasks]
        users = Counter(tile for tiles in homes for tile in dict.fromkeys(tiles))
        unread = [tile for tile in users if tile not in self.held]
        sources = self._add_tiles(wave, unread, [tile for tile in unread if users[tile] > 1])
        sources |= {tile: DataNode(None, values) for tile, values in self.held.items()}
        arguments = []
        for blocks, tiles in zip(tasks, homes, strict=True):
            distinct = list(dict.fromkeys(tiles))
            cuts = [
                (distinct.index(tile), grid.box_in_tile(block))
                for block, tile in zip(blocks, tiles, strict=True)
            ]
            arguments.append(Task(None, _cut, List(*(sources[tile] for tile in distinct)), cuts))
        return wave, arguments

    def in_turn(self) -> tuple[Wave, ReadInTurn] | None:
        recipe, origin = self.chunks.recipe, self.chunks.origin
        if recipe is None or self.plan.settings.kernel.pairs:
            return None
        read = partial(_read_in_turn, self.plan.grid, origin, recipe, dict(self.held))
        return self.chunks.new_wave(), read

    def wave_of_tiles(self, tiles: list[Index]) -> Wave:
        """The graph that gives these tiles' values, in a list."""
        wave = self.chunks.new_wave()
        wave.root = f"tiles-{uuid.uuid4().hex}"
        sources = self._add_tiles(wave, tiles, tiles)
        wave.add(wave.root, list, List(*sources.values()))
        return wave

    def _add_tiles(self, wave: Wave, tiles: list[Index], apart: list[Index]) -> dict[Index, Any]:
        """The argument that gives each tile. Those that are ``apart`` get a task of their own."""
        times, name = range(len(self.plan.chunks[0])), f"read-{uuid.uuid4().hex}"
        reads = self.chunks.add_tiles(wave, [(times, tile) for tile in tiles])
        sources: dict[Index, Any] = dict(zip(tiles, reads, strict=True))
        for i, tile in enumerate(apart):
            sources[tile] = wave.add((name, i), sources[tile].func, *sources[tile].args)
        return sources


def _read_in_turn(
    grid: Grid, origin: Origin, recipe: Recipe, held: dict[Index, np.ndarray], blocks: list[Index]
) -> Iterator[np.ndarray]:
    for tile, members in groupby(blocks, grid.tile_of):
        values = held[tile] if tile in held else origin.read_by_recipe(recipe, grid.chunks_in(tile))
        for block in members:
            yield values[:, *grid.box_in_tile(block)]
        del values  # Before the next is read.


def _cut(tiles: list[np.ndarray], cuts: list[tuple[int, Box]]) -> list[np.ndarray]:
    return [tiles[i][:, *box] for i, box in cuts]
