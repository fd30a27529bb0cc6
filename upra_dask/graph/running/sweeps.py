"""The graph of a pass: a task for each block, or pair of blocks, and a tree that combines them."""

import math
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations_with_replacement, groupby
from typing import Any, Generic, NamedTuple

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from upra_dask.graph.planning.grid import Grid, Index
from upra_dask.graph.planning.plan import FAN_IN, Plan
from upra_dask.graph.planning.resources import MB
from upra_dask.graph.running.allocator import keep_freed_memory
from upra_dask.graph.running.reading import Reader
from upra_dask.graph.running.schedulers import Wave, raise_if_stopped
from upra_dask.graph.storage.checkpoint import Records
from upra_dask.stats.passes import MapPass, Pass, S
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.settings import Settings

WAVE_TASKS = 8192  # Keeps each graph well under the size at which Dask warns.
_MARKS = 512  # At most, in a wave: enough for a progress bar.
_WAVE_BYTES = 256 * MB  # Of an array in memory that is being sent to a cluster.

Unit = tuple[Index, ...]
"""What one task analyses: a block, or two different blocks whose coordinates are paired."""


def all_units(plan: Plan) -> list[Unit]:
    blocks = [block for tile in plan.grid.tiles() for block in plan.grid.blocks_in(tile)]
    if plan.settings.kernel.pairs:
        return [
            (a,) if a == b else (a, b) for a, b in combinations_with_replacement(sorted(blocks), 2)
        ]
    return [(block,) for block in blocks]


def unit_name(unit: Unit) -> str:
    return "_".join("-".join(map(str, block)) for block in unit)


class Partial(NamedTuple, Generic[S]):
    """The reduction of some units."""

    summary: S | None
    units: dict[Unit, np.ndarray | None]
    """Those that it covers, each with its maps if they are to be returned."""


class _BlockMaps:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.values = np.full(shape, np.nan)

    def write(self, slots: np.ndarray, values: np.ndarray | float) -> None:
        self.values[:, :, slots] = values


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
    returns_maps: bool = True

    def analyse(self, unit: Unit, *values: np.ndarray) -> Partial[S]:
        keep_freed_memory()
        n = self.settings.n
        times = np.arange(n) if self.order is None else self.order
        block, *partner = (
            Block(each.reshape(n, -1), self.grid.ids(index), times, self.batch_size)
            for index, each in zip(unit, values, strict=True)
        )
        block = replace(block, partner=partner[0] if partner else None, poll=raise_if_stopped)
        if isinstance(self.step, MapPass):
            slots = SeriesMaker(self.settings).count_slots(block)
            writer = _BlockMaps((*self.step.map_shape, slots))
            summary, maps = self.step.summarise(block, writer), writer.values
        else:
            summary, maps = self.step.summarise(block), None
        if self.records:
            self.records.save(unit_name(unit), summary, maps)
        return self._partial(unit, summary, maps)

    def restore(self, unit: Unit) -> Partial[S]:
        record = self.records.load(unit_name(unit), self.step.blank()) if self.records else None
        return Partial(None, {}) if record is None else self._partial(unit, *record)

    def combine(self, *partials: Partial[S]) -> Partial[S]:
        summaries = [partial.summary for partial in partials if partial.summary is not None]
        units = {unit: maps for partial in partials for unit, maps in partial.units.items()}
        return Partial(reduce(self.step.combine, summaries) if summaries else None, units)

    def _partial(self, unit: Unit, summary: S, maps: np.ndarray | None) -> Partial[S]:
        return Partial(summary, {unit: maps if self.returns_maps else None})


def analysis_waves(sweep: Sweep, plan: Plan, reader: Reader, units: list[Unit]) -> Iterator[Wave]:
    for group in _group(plan, units):
        wave, token = Wave(), uuid.uuid4().hex
        values = reader.add_blocks(
            wave.graph, token, dict.fromkeys(b for unit in group for b in unit)
        )
        arguments = [(unit, *(values[block] for block in unit)) for unit in group]
        yield _map_and_reduce(wave, token, sweep, plan, Sweep.analyse, arguments)


def restoring_waves(sweep: Sweep, plan: Plan, units: list[Unit]) -> Iterator[Wave]:
    for first in range(0, len(units), WAVE_TASKS):
        arguments = [(unit,) for unit in units[first : first + WAVE_TASKS]]
        yield _map_and_reduce(Wave(), uuid.uuid4().hex, sweep, plan, Sweep.restore, arguments)


def _group(plan: Plan, units: list[Unit]) -> Iterator[list[Unit]]:
    """Cut the units into waves, never between two that need the same chunk."""
    grid, most = plan.grid, WAVE_TASKS
    inseparable: Iterable[list[Unit]] = ([unit] for unit in units)
    chunks = 0
    if plan.in_memory and plan.resources.client is not None:
        most = max(_WAVE_BYTES * plan.n_blocks // plan.input_bytes, 1)
    elif not (plan.in_memory or plan.staged):
        chunks = len(plan.chunks[0]) * math.prod(axis.chunks_per_tile for axis in grid.axes)
        tiles = groupby(units, key=lambda unit: plan.settings.kernel.pairs or grid.tile_of(unit[0]))
        inseparable = (list(members) for _, members in tiles)
    group: list[Unit] = []
    tasks = 0
    for members in inseparable:
        if group and tasks + len(members) + chunks > most:
            yield group
            group, tasks = [], 0
        group += members
        tasks += len(members) + chunks
    if group:
        yield group


class _Part(NamedTuple):
    task: TaskRef
    unmarked: int
    """How many of the units that it covers have not been counted towards progress."""


def _map_and_reduce(
    wave: Wave,
    token: str,
    sweep: Sweep,
    plan: Plan,
    function: Callable[..., Partial],
    arguments: list[tuple[Any, ...]],
) -> Wave:
    shared, stride = f"settings-{token}", math.ceil(len(arguments) / _MARKS)
    wave.graph[shared] = DataNode(shared, sweep)

    def add(kind: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"{kind}-{token}", len(wave.graph))
        wave.graph[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def combine(*parts: _Part) -> _Part:
        task = add("combine", Sweep.combine, TaskRef(shared), *(part.task for part in parts))
        return mark(_Part(task, sum(part.unmarked for part in parts)))

    def mark(part: _Part, least: int = stride) -> _Part:
        """A mark must wait for all that it counts, or Dask would run the marked tasks first."""
        if part.unmarked < least:
            return part
        wave.milestones[add("done", bool, part.task).key] = part.unmarked
        return _Part(part.task, 0)

    name = sweep.step.name
    level = [mark(_Part(add(name, function, TaskRef(shared), *each), 1)) for each in arguments]
    if plan.folds_in_line:
        level = [reduce(combine, level)]
    while len(level) > 1:
        level = [combine(*level[i : i + FAN_IN]) for i in range(0, len(level), FAN_IN)]
    wave.root = mark(level[0], least=1).task.key
    return wave
