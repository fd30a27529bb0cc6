"""The tasks that read a Dask array's chunks, taken from its own graph.

A chunk that needs nothing but a store is read inside the task that uses it. That spares the
scheduler a task, and the network a copy. Every such read is retried, and named if it fails.
"""

import uuid
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, DataNode, GraphNode, List, Task, TaskRef
from dask.typing import Key

from upra_dask.errors import InputError
from upra_dask.graph.planning.grid import Axis, Index
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.running import upstream
from upra_dask.graph.running.recipes import Recipe
from upra_dask.graph.running.schedulers import Graph, Wave, compute_one
from upra_dask.inputs import Source
from upra_dask.inputs.arrays import unmasked
from upra_dask.runtime.faults import explain, is_passing, retry
from upra_dask.runtime.stopping import raise_if_stopped


@dataclass(frozen=True)
class _Reads:
    """Tasks to run inside another. Dask does not look in here."""

    nodes: list[GraphNode]
    indices: list[Index | None]
    """Which chunk each gives, where that is known."""
    needs: list[Key]


@dataclass(frozen=True)
class Origin:
    """What a task needs to know to say which read failed."""

    name: str
    is_stored: bool
    dims: tuple[str, ...]
    axes: tuple[Axis, ...]
    """That of time, and then the grid's."""

    @classmethod
    def of(cls, source: Source, plan: Plan) -> "Origin":
        axes = (Axis(np.cumsum([0, *plan.chunks[0]]), 1, plan.settings.n), *plan.grid.axes)
        return cls(source.name, bool(source.locations), (source.dim, *source.coordinate_dims), axes)

    def read_one(self, reads: _Reads, needed: list[Any]) -> Any:
        given = dict(zip(reads.needs, needed, strict=True))
        return self._read(reads.nodes[0], reads.indices[0], given)

    def read_tile(self, reads: _Reads, needed: list[Any], counts: Index) -> np.ndarray:
        given = dict(zip(reads.needs, needed, strict=True))
        nested = np.empty(len(reads.nodes), object)
        for i, (node, index) in enumerate(zip(reads.nodes, reads.indices, strict=True)):
            nested[i] = unmasked(self._read(node, index, given))
        return nested[0] if nested.size == 1 else np.block(nested.reshape(counts).tolist())

    def read_by_recipe(self, recipe: Recipe, chunks: list[range]) -> np.ndarray:
        """The tile that these chunks make up, over all times."""
        span = [range(self.axes[0].chunk_edges.size - 1), *chunks]
        indices, formula = list(product(*span)), recipe.formula
        reads = _Reads(formula.tasks(indices), [*indices], list(formula.given))
        return self.read_tile(reads, list(formula.given.values()), tuple(map(len, span)))

    def _read(self, node: GraphNode, index: Index | None, given: dict[Key, Any]) -> Any:
        raise_if_stopped()
        try:
            return retry(lambda: node(given))
        except (CancelledError, MemoryError):
            raise
        except Exception as error:
            failure = f"cannot read {self._describe(index)} of {self.name}"
            # A user's own function, or Dask's, raises what its caller expects.
            from_storage = self.is_stored or isinstance(error, OSError) or is_passing(error)
            if isinstance(error, InputError) and not is_passing(error):
                error.add_note(failure)
            elif from_storage and not type(error).__module__.startswith("distributed"):
                remedy = "if it is damaged, restore it or write it again"
                raise explain(error, failure, remedy) from error
            raise

    def _describe(self, index: Index | None) -> str:
        if index is None:
            return "a chunk"
        spans = (
            f"{dim} {axis.chunk_edges[i]}:{axis.chunk_edges[i + 1]}"
            for dim, axis, i in zip(self.dims, self.axes, index, strict=False)
        )
        return f"the chunk [{', '.join(spans)}]"


class Chunks:
    def __init__(self, plan: Plan, origin: Origin) -> None:
        self._plan, self.origin = plan, origin
        self._values: Any = plan.values
        self._origin_key = f"origin-{uuid.uuid4().hex}"

    @cached_property
    def are_entangled(self) -> bool:
        """Whether distant chunks share work too large to keep, which only one graph can share."""
        return bool(upstream.shared_layers(self._graph, self._plan))

    @cached_property
    def recipe(self) -> Recipe | None:
        values = self._values
        first = (values.name, *(0,) * values.ndim)
        last = (values.name, *(count - 1 for count in values.numblocks))
        return Recipe.of(self._graph, first, self._select(self._graph, [first, last]))

    def new_wave(self) -> Wave:
        return Wave(retries=upstream.annotated_retries(self._values))

    def add_tiles(self, wave: Wave, wanted: Sequence[tuple[range, Index]]) -> list[Task]:
        """Add what some tiles need, each over a range of time chunks. Return a task for each."""
        name = self._values.name
        spans = [[times, *self._plan.grid.chunks_in(tile)] for times, tile in wanted]
        indices = {(name, *index): index for span in spans for index in product(*span)}
        tasks = self._select(self._graph, list(indices))
        reads = _plain_reads(tasks) - {
            key for task in tasks.values() for key in _dependencies(task)
        }
        if not all(isinstance(task, GraphNode) for task in tasks.values()):
            reads.clear()  # Dask was told not to fuse, so there is no telling what others need.
        # With fewer tiles than threads, a tile's chunks are better read side by side.
        enough = len(wanted) >= self._plan.all_threads
        tiles = []
        for span in spans:
            keys = [(name, *index) for index in product(*span)]
            nodes = [
                tasks.pop(key) if key in reads and (enough or len(keys) == 1) else Alias(key, key)
                for key in keys
            ]
            arguments = self._arguments(nodes, [indices[key] for key in keys])
            tiles.append(Task(None, Origin.read_tile, *arguments, tuple(map(len, span))))
        self._add(wave, tasks, indices)
        return tiles

    @cached_property
    def _graph(self) -> HighLevelGraph:
        return upstream.keep_small_layers(self._plan, self._compute_keys)

    def _compute_keys(self, keys: list[Key]) -> list[Any]:
        wave = self.new_wave()
        self._add(wave, self._select(self._values.__dask_graph__(), keys), {})
        wave.root = f"shared-{uuid.uuid4().hex}"
        wave.add(wave.root, list, List(*map(TaskRef, keys)))
        return compute_one(wave, self._plan)

    def _select(self, graph: HighLevelGraph, keys: list[Any]) -> Graph:
        tasks = dict(self._values.__dask_optimize__(graph, keys))
        # Dask renames a chain that it has fused, and leaves an alias under the chunk's own key.
        users = Counter([*keys, *(key for task in tasks.values() for key in _dependencies(task))])
        reads = _plain_reads(tasks)
        for key in keys:
            alias = tasks.get(key)
            if isinstance(alias, Alias) and alias.target in reads and users[alias.target] == 1:
                tasks[key] = tasks.pop(alias.target)
        return tasks

    def _add(self, wave: Wave, tasks: Graph, indices: dict[Any, Index]) -> None:
        wave.graph |= tasks | {self._origin_key: DataNode(self._origin_key, self.origin)}
        reads = _plain_reads(tasks)
        for key in filter(reads.__contains__, tasks):
            wave.add(key, Origin.read_one, *self._arguments([tasks[key]], [indices.get(key)]))

    def _arguments(self, nodes: list[GraphNode], indices: list[Index | None]) -> tuple[Any, ...]:
        needs = list({need: None for node in nodes for need in node.dependencies})
        return TaskRef(self._origin_key), _Reads(nodes, indices, needs), List(*map(TaskRef, needs))


def _plain_reads(tasks: Graph) -> set[Key]:
    """The tasks that need nothing but data, such as an open store."""
    return {
        key
        for key, task in tasks.items()
        if type(task) is Task and all(isinstance(tasks.get(k), DataNode) for k in task.dependencies)
    }


def _dependencies(task: Any) -> frozenset[Key]:
    return task.dependencies if isinstance(task, GraphNode) else frozenset()
