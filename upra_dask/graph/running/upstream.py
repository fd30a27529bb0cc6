"""Work in a user's own Dask graph that many chunks of the input share.

Each wave takes from that graph only what its chunks need, so shared work would be done again for
every wave. A small shared array, such as the mean in ``x - x.mean()``, is computed once and kept.
"""

import math
from collections.abc import Callable
from typing import Any

import dask.array as da
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode
from dask.typing import Key

from upra_dask.graph.planning.plan import Plan


def shared_layers(graph: HighLevelGraph, plan: Plan) -> set[str]:
    """The arrays upstream of the input that tasks at opposite ends of it both need."""
    values: Any = plan.values
    first = (0,) * values.ndim
    groups = (len(plan.chunks[0]) if plan.staged else 1, *plan.grid.tile_counts)
    ends = [
        (*first[:axis], values.numblocks[axis] - 1, *first[axis + 1 :])
        for axis in range(values.ndim)
        if groups[axis] > 1
    ]

    def needs(*chunks: tuple[int, ...]) -> set[Key]:
        return set(graph.cull({(values.name, *chunk) for chunk in chunks}))

    shared = needs(first) & needs(*ends) if ends else set()
    names = {key[0] for key in shared if isinstance(key, tuple)}
    return {name for name in graph.layers if name in names and _bytes(graph, name) is not None}


def keep_small_layers(plan: Plan, compute: Callable[[list[Key]], list[Any]]) -> HighLevelGraph:
    """The input's graph, with the values of its small shared arrays in place of their tasks."""
    values: Any = plan.values
    graph = values.__dask_graph__()
    shared, room = shared_layers(graph, plan), min(plan.largest_eager_maps, values.nbytes // 4)
    kept: dict[str, list[Key]] = {}
    unseen, seen = [values.name], set()
    while shared and unseen:
        if (name := unseen.pop()) in seen:
            continue
        seen.add(name)
        if name in shared and (size := _bytes(graph, name) or 0) <= room:
            kept[name], room = list(graph.layers[name].get_output_keys()), room - size
        else:
            unseen += graph.dependencies[name]
    if not kept:
        return graph
    keys = [key for name in kept for key in kept[name]]
    nodes = {key: DataNode(key, value) for key, value in zip(keys, compute(keys), strict=True)}
    layers = {name: MaterializedLayer({key: nodes[key] for key in kept[name]}) for name in kept}
    dependencies = {**graph.dependencies, **{name: set() for name in kept}}
    return HighLevelGraph({**graph.layers, **layers}, dependencies).cull_layers([values.name])


def annotated_retries(values: da.Array) -> int:
    """The most that `dask.annotate` asked for, anywhere in the array's graph."""
    layers = getattr(values.__dask_graph__(), "layers", {}).values()
    asked = ((layer.annotations or {}).get("retries") for layer in layers)
    return max((count for count in asked if isinstance(count, int)), default=0)


def _bytes(graph: HighLevelGraph, name: str) -> int | None:
    """None unless the layer is an array of known size."""
    about = graph.layers[name].collection_annotations or {}
    if "shape" not in about or math.isnan(size := math.prod(about["shape"])):
        return None
    return int(size) * about["dtype"].itemsize
