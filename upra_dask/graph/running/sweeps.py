"""What the tasks of a pass do: analyse their blocks, or restore them, and combine the results."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations_with_replacement
from typing import Generic, NamedTuple

import numpy as np

from upra_dask.graph.planning.grid import Grid, Index
from upra_dask.graph.planning.plan import LONG_SERIES, Plan
from upra_dask.graph.running.allocator import keeping_freed_memory, return_freed_memory
from upra_dask.graph.running.checksums import checksum
from upra_dask.graph.running.progress import Mark, report
from upra_dask.graph.storage.memos import Memo, MemoKeeper, recall
from upra_dask.graph.storage.records import HeldMaps, Records, SpilledMaps
from upra_dask.runtime.stopping import leave_if_cancelled, raise_if_stopped
from upra_dask.stats.passes import MapPass, Pass, S
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.settings import Settings

Unit = tuple[Index, ...]
"""What is analysed and recorded as one: a block, or two whose coordinates are paired."""


def all_units(plan: Plan) -> list[Unit]:
    blocks = [block for tile in plan.grid.tiles() for block in plan.grid.blocks_in(tile)]
    if plan.settings.kernel.pairs:
        return [
            (a,) if a == b else (a, b) for a, b in combinations_with_replacement(sorted(blocks), 2)
        ]
    return [(block,) for block in blocks]


def unit_name(unit: Unit) -> str:
    return "_".join("-".join(map(str, block)) for block in unit)


class Done(NamedTuple):
    """What a unit gives that is not reduced."""

    maps: np.ndarray | None
    """If they are to be returned."""
    memo: Memo | None
    checksum: int | None


class Partial(NamedTuple, Generic[S]):
    """The reduction of some units."""

    summary: S | None
    units: dict[Unit, Done]


@dataclass(frozen=True)
class Sweep(Generic[S]):
    """What every task of a pass shares."""

    step: Pass[S] | MapPass[S]
    grid: Grid
    settings: Settings
    order: np.ndarray | None
    batch_size: int
    records: Records | None = None
    """Where each task leaves its work."""
    band: int | None = None
    """If the maps stay in the records, how many of their rows will be read at once."""
    keeper: MemoKeeper | None = None
    """Given if later passes are to find the memos that this one leaves."""
    checksums: bool = False
    """Whether to take one of each unit's values."""

    def analyse(
        self,
        units: list[Unit],
        values: Iterable[np.ndarray],
        memos: dict[Unit, Memo],
        marks: Mapping[Unit, Mark] | None = None,
    ) -> Partial[S]:
        """``values`` gives those of each unit's blocks in turn, and none is held past its turn."""
        total, remaining = Partial[S](None, {}), iter(values)
        with keeping_freed_memory():
            for position, unit in enumerate(units):
                if position:
                    leave_if_cancelled()
                if self.settings.n > LONG_SERIES:
                    return_freed_memory()
                block = self._next_block(unit, remaining, memos)
                total = self.combine(total, self._analyse(unit, block))
                del block
                if marks and unit in marks:
                    report(marks[unit])
        return total

    def restore(self, units: list[Unit]) -> Partial[S]:
        return reduce(self.combine, map(self._restore, units))

    def _restore(self, unit: Unit) -> Partial[S]:
        record = self.records and self.records.load(
            unit_name(unit), self.step.blank(), with_maps=not self.band
        )
        if not record:
            return Partial(None, {})
        done = Done(record.maps, self._keep(unit, record.memo), record.checksum)
        return Partial(record.summary, {unit: done})

    def combine(self, *partials: Partial[S]) -> Partial[S]:
        summaries = [partial.summary for partial in partials if partial.summary is not None]
        units = {unit: done for partial in partials for unit, done in partial.units.items()}
        return Partial(reduce(self.step.combine, summaries) if summaries else None, units)

    def _next_block(
        self, unit: Unit, values: Iterator[np.ndarray], memos: dict[Unit, Memo]
    ) -> Block:
        block, *partner = (self._block(index, next(values)) for index in unit)
        block = replace(block, partner=partner[0]) if partner else block
        if unit in memos:
            block.memo.update(recall(unit_name(unit), memos[unit]))
        return block

    def _block(self, index: Index, values: np.ndarray) -> Block:
        n, ids = self.settings.n, self.grid.ids(index)
        times = np.arange(n) if self.order is None else self.order
        return Block(values.reshape(n, -1), ids, times, self.batch_size, poll=raise_if_stopped)

    def _analyse(self, unit: Unit, block: Block) -> Partial[S]:
        maps: HeldMaps | SpilledMaps | None = None
        read = checksum(block) if self.checksums else None
        if isinstance(self.step, MapPass):
            shape = (*self.step.map_shape, SeriesMaker(self.settings).count_slots(block))
            if self.records and self.band and shape[1] > self.band:
                maps = SpilledMaps(shape, self.records.parts, unit_name(unit), self.band)
            else:
                maps = HeldMaps(shape)
            summary = self.step.summarise(block, maps)
        else:
            summary = self.step.summarise(block)
        if self.records:
            self.records.save(
                unit_name(unit), summary, maps, block.memo if self.keeper else {}, read
            )
        returned = maps.values if isinstance(maps, HeldMaps) and not self.band else None
        return Partial(summary, {unit: Done(returned, self._keep(unit, block.memo), read)})

    def _keep(self, unit: Unit, memo: dict[str, np.ndarray]) -> Memo | None:
        if not (memo and self.keeper):
            return None
        return self.keeper.keep(unit_name(unit), memo, self.records)
