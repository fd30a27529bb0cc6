"""A Dask array that is one formula of a chunk's index, from which a task can make any chunk.

A store, with any decoding or arithmetic on single chunks, is such an array. Its graph then need not
be spelt out for the scheduler, which for a wide store would take longer than the analysis.
"""

import pickle
import zlib
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import cloudpickle
from dask.blockwise import Blockwise, optimize_blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, GraphNode
from dask.typing import Key

from upra_dask.graph.planning.grid import Index


class Formula(NamedTuple):
    layer: Blockwise
    given: dict[Key, Any]
    """The data that every chunk needs, such as an open store."""

    def tasks(self, indices: Iterable[Index]) -> list[GraphNode]:
        keys: list[Any] = [(self.layer.output, *index) for index in indices]
        layer, _ = self.layer.cull(set(keys), ())
        return [layer[key] for key in keys]


class Recipe:
    """A formula that travels as bytes, so that it is pickled once and opened only where used."""

    @classmethod
    def of(cls, graph: HighLevelGraph, first: Any, tasks: dict[Key, Any]) -> "Recipe | None":
        """``tasks`` is the optimised graph of a few chunks, among them the ``first``."""
        layers = dict(optimize_blockwise(graph, keys=[first]).layers)
        layer = layers.pop(first[0], None)
        given = {key: task() for key, task in tasks.items() if isinstance(task, DataNode)}
        if not isinstance(layer, Blockwise) or any(len(each) > 1 for each in layers.values()):
            return None
        if any(each.produces_keys for each in layer.io_deps.values()):
            return None
        recipe = cls()
        recipe.formula = Formula(layer, given)
        (task,) = recipe.formula.tasks([first[1:]])
        return recipe if isinstance(task, GraphNode) and task.dependencies <= given.keys() else None

    @cached_property
    def formula(self) -> Formula:
        return pickle.loads(zlib.decompress(self._packed))

    @cached_property
    def _packed(self) -> bytes:
        return zlib.compress(cloudpickle.dumps(self.formula), 1)

    def __getstate__(self) -> dict[str, bytes]:
        return {"_packed": self._packed}
