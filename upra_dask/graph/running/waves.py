"""The graphs of a pass: a task for each block, or pair of blocks, and a tree that combines them."""

import math
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import groupby
from typing import Any, NamedTuple

from dask.task_spec import DataNode, TaskRef

from upra_dask.graph.planning.plan import FAN_IN, Plan
from upra_dask.graph.planning.resources import MB
from upra_dask.graph.running.reading import Reader
from upra_dask.graph.running.schedulers import Wave
from upra_dask.graph.running.sweeps import Partial, Sweep, Unit
from upra_dask.graph.storage.memos import Memo

WAVE_TASKS = 4096  # Of chunks and blocks. A larger graph would hold up the scheduler for seconds.
_FIRST_WAVE = 128
_MARKS = 256  # At most, in a wave: enough for a progress bar.
_WAVE_BYTES = 128 * MB  # Of an array in memory that is being sent to a cluster.
_TILES_PER_THREAD = 4  # With this many, whole tiles share out the work evenly enough.


def analysis_waves(
    sweep: Sweep,
    plan: Plan,
    reader: Reader,
    units: list[Unit],
    memos: dict[Unit, Memo] | None = None,
) -> Iterator[Wave]:
    for tasks in _group(plan, units, reader.needs_one_wave):
        blocks = [[block for unit in task for block in unit] for task in tasks]
        wave, values = reader.start_wave(blocks)
        own = [{unit: memos[unit] for unit in task if memos and unit in memos} for task in tasks]
        arguments = zip(tasks, values, own, strict=True)
        yield _map_and_reduce(wave, sweep, plan, Sweep.analyse, arguments)


def restoring_waves(sweep: Sweep, plan: Plan, units: list[Unit]) -> Iterator[Wave]:
    for first in range(0, len(units), WAVE_TASKS):
        arguments = [([unit],) for unit in units[first : first + WAVE_TASKS]]
        yield _map_and_reduce(Wave(), sweep, plan, Sweep.restore, arguments)


def _group(plan: Plan, units: list[Unit], one_wave: bool) -> Iterator[list[list[Unit]]]:
    """Cut the units into waves of tasks, never between two that need the same chunk."""
    grid, pairs = plan.grid, plan.settings.kernel.pairs
    inseparable = [[unit] for unit in units]
    most, chunks, together = math.inf if one_wave else WAVE_TASKS, 0, False
    if plan.in_memory and plan.resources.client is not None:
        most = min(max(_WAVE_BYTES * plan.n_blocks // plan.input_bytes, 1), most)
    elif not (plan.in_memory or plan.staged):
        chunks = len(plan.chunks[0]) * math.prod(axis.chunks_per_tile for axis in grid.axes)
        tiles = groupby(units, key=lambda unit: pairs or grid.tile_of(unit[0]))
        inseparable = [list(members) for _, members in tiles]
        together = len(inseparable) >= _TILES_PER_THREAD * plan.all_threads
    tasks: list[list[Unit]] = []
    # A cluster idles while the first wave is built, so that one is small, and the next ones double.
    ramps = plan.resources.client is not None and not one_wave
    size, most_tasks = 0, max(2 * plan.all_threads, _FIRST_WAVE) if ramps else math.inf
    for members in inseparable:
        if tasks and (size + len(members) + chunks > most or len(tasks) >= most_tasks):
            yield tasks
            tasks, size, most_tasks = [], 0, 2 * most_tasks
        tasks += [members] if together else [[unit] for unit in members]
        size += len(members) + chunks
    if tasks:
        yield tasks


class _Part(NamedTuple):
    task: TaskRef
    unmarked: int
    """How many of the units that it covers have not been counted towards progress."""


def _map_and_reduce(
    wave: Wave,
    sweep: Sweep,
    plan: Plan,
    function: Callable[..., Partial],
    arguments: Iterable[tuple[Any, ...]],
) -> Wave:
    """Each task's first argument is its units."""
    token, tasks = uuid.uuid4().hex, list(arguments)
    shared, stride = f"settings-{token}", math.ceil(sum(len(task[0]) for task in tasks) / _MARKS)
    wave.graph[shared] = DataNode(shared, sweep)

    def add(kind: str, units: int, function: Callable[..., Any], *arguments: Any) -> _Part:
        key = (f"{kind}-{token}", len(wave.graph))
        task = wave.add(key, function, TaskRef(shared), *arguments)
        if units >= stride:
            wave.milestones[key], units = units, 0
        return _Part(task, units)

    def combine(*parts: _Part) -> _Part:
        if len(parts) == 1:
            return parts[0]
        units = sum(part.unmarked for part in parts)
        return add("combine", units, Sweep.combine, *(part.task for part in parts))

    level = [add(sweep.step.name, len(task[0]), function, *task) for task in tasks]
    if plan.folds_in_line:
        level = [reduce(combine, level)]
    while len(level) > 1:
        level = [combine(*level[i : i + FAN_IN]) for i in range(0, len(level), FAN_IN)]
    wave.root = level[0].task.key
    if level[0].unmarked:
        wave.milestones[wave.root] = level[0].unmarked
    return wave
