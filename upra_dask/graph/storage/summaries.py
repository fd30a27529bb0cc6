"""A pass's summary as named arrays, and back. The pass's blank summary supplies the types."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from upra_dask.graph.storage.archives import Arrays
from upra_dask.stats.passes import S


def flatten(summary: Any, path: str = "") -> Arrays:
    """Each array or number, under a name such as ``leaders.top_ids``."""
    if (parts := _parts(summary, path)) is None:
        return {path or "value": np.asarray(summary)}
    return {name: leaf for at, part in parts.items() for name, leaf in flatten(part, at).items()}


def rebuild(blank: S, find: Callable[[str], np.ndarray], path: str = "") -> S:
    """A summary like this one, with the arrays that ``find`` gives for each name."""
    kind: Any = type(blank)
    if (parts := _parts(blank, path)) is None:
        leaf: Any = find(path or "value")
        return leaf if isinstance(blank, np.ndarray) else leaf.item()
    values = [rebuild(part, find, at) for at, part in parts.items()]
    if is_dataclass(kind):
        kind = type(blank)
        return kind(**{each.name: x for each, x in zip(fields(kind), values, strict=True)})
    return kind(*values) if hasattr(kind, "_fields") else kind(values)


def _parts(summary: Any, path: str) -> dict[str, Any] | None:
    """Its members by path, or None if it is one array or number."""
    if isinstance(summary, np.ndarray | np.generic | int | float):
        return None
    if is_dataclass(summary):
        members = {each.name: getattr(summary, each.name) for each in fields(summary)}
    elif isinstance(summary, tuple):
        names = getattr(summary, "_fields", map(str, range(len(summary))))
        members = dict(zip(names, summary, strict=True))
    else:
        raise TypeError(f"a summary cannot hold a {type(summary).__name__}, as it does at {path!r}")
    return {f"{path}.{name}" if path else name: member for name, member in members.items()}
