"""The graphs of a pass: tasks that analyse blocks, or pairs of blocks, and a tree to combine them.

Each block has a task while they are few. Past that, a task works through several in turn.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import groupby, islice
from typing import Any, NamedTuple, TypeVar

from dask.task_spec import DataNode, TaskRef

from upra_dask.graph.planning.plan import FAN_IN, Plan
from upra_dask.graph.planning.resources import MB
from upra_dask.graph.running.progress import Mark
from upra_dask.graph.running.reading import Reader, ReadInTurn
from upra_dask.graph.running.schedulers import Wave
from upra_dask.graph.running.sweeps import Partial, Sweep, Unit
from upra_dask.graph.storage.memos import Memo

T = TypeVar("T")

WAVE_TASKS = 4096  # Of chunks and blocks. A larger graph would hold up the scheduler for seconds.
EASY_TASKS = 4096  # In a pass. They share out evenly, even to a cluster that has yet to grow.
_FIRST_WAVE = 128
_LONG_TASKS = 512  # At most, in a wave. Few, so that a large cluster is set to work gradually.
_MILESTONES = 256  # At most, in a wave: enough for a progress bar.
_REPORTS = 1000  # In a pass of long tasks, which report their own progress and need few milestones.
_WAVE_BYTES = 128 * MB  # Of an array in memory that is being sent to a cluster.
_TILES_PER_THREAD = 4  # With this many, whole tiles share out the work evenly enough.


def analysis_waves(
    sweep: Sweep,
    plan: Plan,
    reader: Reader,
    units: list[Unit],
    memos: dict[Unit, Memo] | None = None,
) -> Iterator[Wave]:
    many = len(units) > EASY_TASKS and _can_take_turns(plan)
    if many and (turns := reader.in_turn()):
        yield from _waves_of_long_tasks(sweep, plan, *turns, units, memos or {})
        return
    for tasks in _group(plan, units, reader.needs_one_wave):
        blocks = [[block for unit in task for block in unit] for task in tasks]
        wave, values = reader.start_wave(blocks)
        own = [_own(memos or {}, task) for task in tasks]
        arguments = zip(tasks, values, own, strict=True)
        yield _map_and_reduce(wave, sweep, plan, Sweep.analyse, arguments)


def restoring_waves(sweep: Sweep, plan: Plan, units: list[Unit]) -> Iterator[Wave]:
    tasks = share_out([[unit] for unit in units], plan.all_threads)
    while group := list(islice(tasks, WAVE_TASKS)):
        yield _map_and_reduce(Wave(), sweep, plan, Sweep.restore, zip(group))


def share_out(groups: list[list[Unit]], threads: int) -> Iterator[list[Unit]]:
    """Join groups into tasks, by guided self-scheduling: long at first, and shorter at the end.

    None has over half of a thread's share, so a slow worker holds up little, nor under a 32nd.
    That makes at most five for each thread, beside `EASY_TASKS`.
    """
    total, first = len(groups), 0
    shortest, longest = total / (32 * threads), total / max(2 * threads, EASY_TASKS)
    while first < total:
        size = math.ceil(min(max((total - first) / threads, shortest), longest))
        yield [unit for group in groups[first : first + size] for unit in group]
        first += size


def _can_take_turns(plan: Plan) -> bool:
    """Not if tiles are so few that threads must share each."""
    tiles = math.prod(plan.grid.tile_counts)
    return plan.staged or tiles >= min(_TILES_PER_THREAD * plan.all_threads, plan.n_blocks)


def _waves_of_long_tasks(
    sweep: Sweep,
    plan: Plan,
    empty: Wave,
    read: ReadInTurn,
    units: list[Unit],
    memos: dict[Unit, Memo],
) -> Iterator[Wave]:
    groups = [[unit] for unit in units]
    if not plan.staged and plan.n_blocks > math.prod(plan.grid.tile_counts):
        groups = [list(each) for _, each in groupby(units, lambda u: plan.grid.tile_of(u[0]))]
    tasks, size = share_out(groups, plan.all_threads), _FIRST_WAVE
    topic, stride = f"upra-{empty.name}", math.ceil(len(units) / _REPORTS)
    while group := list(islice(tasks, size)):
        wave = Wave(topic=topic, retries=empty.retries)
        members = [unit for task in group for unit in task]
        wave.blocks_per_task = len(members) / len(group)
        marks = {
            unit: Mark(topic, wave.name, i, stride)
            for i, unit in enumerate(members[stride - 1 :: stride])
        }
        reader = f"reader-{wave.name}"
        wave.graph[reader] = DataNode(reader, read)
        arguments = (
            (task, TaskRef(reader), _own(memos, task), _own(marks, task)) for task in group
        )
        yield _map_and_reduce(wave, sweep, plan, _analyse_in_turn, arguments)
        size = min(2 * size, _LONG_TASKS)


def _analyse_in_turn(sweep: Sweep, units: list[Unit], read: ReadInTurn, *rest: Any) -> Partial:
    return sweep.analyse(units, read([block for unit in units for block in unit]), *rest)


def _own(values: dict[Unit, T], task: list[Unit]) -> dict[Unit, T]:
    return {unit: values[unit] for unit in task if unit in values}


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
    token, tasks = wave.name, list(arguments)
    shared, milestones = f"settings-{token}", FAN_IN if wave.topic else _MILESTONES
    stride = math.ceil(sum(len(task[0]) for task in tasks) / milestones)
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
