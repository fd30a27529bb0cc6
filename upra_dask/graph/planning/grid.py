"""How the coordinates are cut up.

A *tile* is a box of whole source chunks, read together. A *block* is a box within one tile, and
is analysed as one. Both hold all their times. Small chunks are merged into a tile that is one
block; a large chunk is a tile of several blocks. Either way, no chunk is read twice in a pass.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

Index = tuple[int, ...]
Box = tuple[slice, ...]


def _edges(sizes: tuple[int, ...] | np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(sizes)])


@dataclass(frozen=True)
class Axis:
    chunk_edges: np.ndarray
    chunks_per_tile: int
    block_extent: int

    def __reduce__(self) -> tuple[Any, ...]:
        """Every worker is sent the grid, so runs of equal chunks travel as their counts."""
        sizes = np.diff(self.chunk_edges)
        starts = np.flatnonzero(np.diff(sizes, prepend=-1))
        counts = np.diff(starts, append=sizes.size)
        return _axis_of_runs, (sizes[starts], counts, self.chunks_per_tile, self.block_extent)

    @cached_property
    def tile_edges(self) -> np.ndarray:
        return np.append(self.chunk_edges[: -1 : self.chunks_per_tile], self.chunk_edges[-1])

    @cached_property
    def block_edges(self) -> np.ndarray:
        starts = [range(a, b, self.block_extent) for a, b in pairwise(self.tile_edges.tolist())]
        return np.array([*(start for tile in starts for start in tile), self.chunk_edges[-1]])

    @cached_property
    def blocks_per_tile(self) -> np.ndarray:
        """Found without listing them, since the planner also tries grids of far too many."""
        return -(-np.diff(self.tile_edges) // self.block_extent)

    @cached_property
    def first_blocks(self) -> list[int]:
        """Each tile's first block, and then the number of blocks."""
        return [0, *np.cumsum(self.blocks_per_tile).tolist()]

    def chunks_in(self, tile: int) -> range:
        first = tile * self.chunks_per_tile
        return range(first, min(first + self.chunks_per_tile, self.chunk_edges.size - 1))


def _axis_of_runs(sizes: np.ndarray, counts: np.ndarray, per_tile: int, extent: int) -> Axis:
    return Axis(_edges(np.repeat(sizes, counts)), per_tile, extent)


@dataclass(frozen=True)
class Grid:
    axes: tuple[Axis, ...]

    @classmethod
    def over(
        cls, chunks: tuple[tuple[int, ...], ...], width: int, whole: int | None = None
    ) -> "Grid":
        """Blocks of at most ``width`` coordinates, as long as can be along the last axes.

        The axis ``whole`` is never cut.
        """
        axes: list[Axis] = []
        if whole is not None:
            uncut = Axis(_edges(chunks[whole]), len(chunks[whole]), size := sum(chunks[whole]))
            rest = cls.over(chunks[:whole] + chunks[whole + 1 :], max(width // size, 1)).axes
            return cls((*rest[:whole], uncut, *rest[whole:]))
        for position in reversed(range(len(chunks))):
            sizes, largest = chunks[position], max(chunks[position])
            outer = math.prod(max(each) for each in chunks[:position])
            merged = min(max(width // (outer * largest), 1), len(sizes))
            tile = min(merged * largest, sum(sizes))
            extent = math.ceil(tile / math.ceil(tile / width))
            axes.insert(0, Axis(_edges(sizes), merged, extent))
            width //= extent
        return cls(tuple(axes))

    @property
    def shape(self) -> Index:
        return tuple(int(axis.chunk_edges[-1]) for axis in self.axes)

    @property
    def block_width(self) -> int:
        return math.prod(axis.block_extent for axis in self.axes)

    @property
    def tile_width(self) -> int:
        return math.prod(int(np.diff(axis.tile_edges).max()) for axis in self.axes)

    @property
    def tile_counts(self) -> Index:
        return tuple(axis.tile_edges.size - 1 for axis in self.axes)

    @property
    def block_counts(self) -> Index:
        return tuple(int(axis.blocks_per_tile.sum()) for axis in self.axes)

    @property
    def block_sizes(self) -> tuple[Index, ...]:
        return tuple(tuple(np.diff(axis.block_edges).tolist()) for axis in self.axes)

    def tiles(self) -> Iterator[Index]:
        return product(*map(range, self.tile_counts))

    def blocks_in(self, tile: Index) -> Iterator[Index]:
        spans = (axis.first_blocks[i : i + 2] for axis, i in zip(self.axes, tile, strict=True))
        return product(*(range(*span) for span in spans))

    def chunks_in(self, tile: Index) -> list[range]:
        return [axis.chunks_in(i) for axis, i in zip(self.axes, tile, strict=True)]

    def tile_of(self, block: Index) -> Index:
        return tuple(
            bisect_right(axis.first_blocks, i) - 1 for axis, i in zip(self.axes, block, strict=True)
        )

    def box(self, block: Index) -> Box:
        return tuple(
            slice(*axis.block_edges[i : i + 2].tolist())
            for axis, i in zip(self.axes, block, strict=True)
        )

    def box_in_tile(self, block: Index) -> Box:
        corner = (a.tile_edges[i] for a, i in zip(self.axes, self.tile_of(block), strict=True))
        return tuple(
            slice(part.start - origin, part.stop - origin)
            for part, origin in zip(self.box(block), corner, strict=True)
        )

    def block_shape(self, block: Index) -> Index:
        return tuple(part.stop - part.start for part in self.box(block))

    def ids(self, block: Index) -> np.ndarray:
        """The flat positions of a block's coordinates among them all."""
        return np.ravel(np.ravel_multi_index(np.ogrid[self.box(block)], self.shape))

    def blocks_holding(self, ids: np.ndarray) -> set[Index]:
        positions = zip(self.axes, np.unravel_index(ids, self.shape), strict=True)
        indices = [(np.searchsorted(a.block_edges, i, "right") - 1).tolist() for a, i in positions]
        return set(zip(*indices, strict=True))
