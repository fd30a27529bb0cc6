"""The outputs that grow with d, put together from their blocks: in memory, or lazily."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import dask.array as da
import numpy as np

from upra_dask.graph.planning.grid import Grid, Index
from upra_dask.graph.running.sweeps import Unit, unit_name
from upra_dask.graph.storage.records import Records
from upra_dask.graph.storage.scratch import Lease
from upra_dask.stats.kernels.catalogue import Kernel


@dataclass(frozen=True)
class StoredMaps:
    records: Records
    lease: Lease | None
    """Keeps the files for as long as any lazy array refers to them."""

    def __call__(self, unit: Unit, rows: slice) -> np.ndarray:
        maps = self.records.load_maps(unit_name(unit), rows)
        if maps is None:
            raise FileNotFoundError(
                f"the result's maps were kept in {self.records.folder}, and are no longer whole; "
                "run the analysis again, and save the result before that folder is removed"
            )
        return maps


@dataclass(frozen=True)
class Maps:
    """An array of shape (layer, row, *series shape)."""

    grid: Grid
    kernel: Kernel
    shape: tuple[int, int]
    """Its layers and rows."""
    band: int
    """The rows in a chunk."""
    fetch: Callable[[Unit, slice], np.ndarray]

    @property
    def chunks(self) -> tuple[Index, ...]:
        levels = ((len(self.kernel.levels),),) if self.kernel.levels else ()
        series = self.grid.block_sizes * (2 if self.kernel.pairs else 1) + levels
        layers, rows = self.shape
        bands = tuple(min(self.band, rows - first) for first in range(0, rows, self.band))
        return ((layers,), bands or (0,), *series)

    def gather(self) -> np.ndarray:
        chunks = self.chunks
        maps = np.empty([sum(sizes) for sizes in chunks])
        edges = [np.cumsum([0, *sizes]) for sizes in chunks]
        for index in product(*(range(len(sizes)) for sizes in chunks)) if maps.size else ():
            box = tuple(slice(*each[i : i + 2]) for each, i in zip(edges, index, strict=True))
            maps[box] = self._piece(index)
        return maps

    def lazy(self) -> da.Array:
        meta = np.empty((0,) * len(self.chunks))
        name = f"maps-{uuid.uuid4().hex}"
        return da.map_blocks(self._piece, chunks=self.chunks, meta=meta, name=name)

    def _piece(self, block_id: Index) -> np.ndarray:
        axes = len(self.grid.axes)
        first, second = block_id[2 : 2 + axes], block_id[2 + axes :]
        rows = slice(block_id[1] * self.band, min((block_id[1] + 1) * self.band, self.shape[1]))
        shape = (self.shape[0], rows.stop - rows.start, *self.grid.block_shape(first))
        if not self.kernel.pairs:
            return self.fetch((first,), rows).reshape(shape + ((-1,) if self.kernel.levels else ()))
        # Each pair was analysed once, and is shown both ways round.
        unit = (first,) if first == second else (min(first, second), max(first, second))
        pairs = self.fetch(unit, rows).reshape(*shape[:2], self.grid.ids(unit[0]).size, -1)
        if first == second:
            pairs = np.where(np.tri(pairs.shape[-1], dtype=bool), pairs.mT, pairs)
        return (pairs.mT if first > second else pairs).reshape(
            shape + self.grid.block_shape(second)
        )
