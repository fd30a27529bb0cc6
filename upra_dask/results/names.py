"""Naming series by their labels, and finding the series that a name stands for."""

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.results.contents import Contents
from upra_dask.results.labels import is_text, spell

_LABELS_PER_NAME = 4
_MOST_SUGGESTIONS = 10_000
# The dimensions of a table's columns, whose labels are names already.
_COLUMNS = ("column", "column_2")


def name_series(contents: Contents, indices: np.ndarray) -> list[str]:
    """Series as "pump 3" or "lat=52.5, lon=4", and by position where they have no labels."""
    positions, labels = contents.positions(indices), contents.labels
    unlabelled = positions.keys() - labels.keys()
    others = [name for name, each in labels.items() if unlabelled & set(each.dims)]
    shown = [*positions, *others[: max(0, _LABELS_PER_NAME - len(positions))]]
    worded = {name for name in shown if name in labels and is_text(labels[name])}
    bare = worded if len(worded) == len(shown) else worded.intersection(_COLUMNS)

    def name(position: dict[str, int]) -> str:
        texts = {
            key: _spell_at(labels[key], position) if key in labels else position[key]
            for key in shown
        }
        parts = [
            str(text) if key in bare and text else f"{key}={text}" for key, text in texts.items()
        ]
        return ", ".join(parts) or "the series"

    return [name({dim: at[i] for dim, at in positions.items()}) for i in range(len(indices))]


def _spell_at(labels: xr.Variable, position: Mapping[str, int]) -> str:
    # Of labels over several dimensions, the neighbours are those along the last.
    line = labels.isel({dim: position[str(dim)] for dim in labels.dims[:-1]})
    return spell(line, [position[str(labels.dims[-1])]])[0]


def find_series(contents: Contents, wanted: Any) -> np.ndarray:
    """The flat indices of one series or a list of them, each a name or a mapping of labels."""
    several = pd.api.types.is_list_like(wanted) and not isinstance(wanted, Mapping)
    indices = [_find(contents, each) for each in (wanted if several else [wanted])]
    if not indices:
        raise InputError("series= is empty; name a series, or leave it out")
    return np.array(indices)


def _find(contents: Contents, wanted: Any) -> int:
    dims, labels = contents.dims, contents.labels
    if not dims:
        raise InputError(f"series={wanted!r}, but there is only one series; leave it out")
    chosen = dict(wanted) if isinstance(wanted, Mapping) else _parse(contents, wanted)
    position = {dim: 0 for dim, size in zip(dims, contents.shape, strict=True) if size == 1}
    for key, value in chosen.items():
        if key in labels and labels[key].ndim == 1:
            position[str(labels[key].dims[0])] = _match(key, labels[key], value)
        elif key in dims:
            positions = xr.Variable(key, np.arange(contents.dataset.sizes[key]))
            position[key] = _match(key, positions, value)
        elif key not in labels or not chosen.keys() >= set(labels[key].dims):
            raise _incomplete(wanted, dims)
    if len(position) < len(dims):
        raise _incomplete(wanted, dims)
    return int(np.ravel_multi_index([position[dim] for dim in dims], contents.shape))


def _incomplete(wanted: Any, dims: list[str]) -> InputError:
    example = ", ".join(f"{dim!r}: ..." for dim in dims)
    return InputError(
        f"series={wanted!r} does not pick one series; give a label, or else a position, "
        f"along each dimension, as in {{{example}}}"
    )


def _parse(contents: Contents, name: Any) -> dict[str, Any]:
    """The labels in a name, as `name_series` writes it."""
    dims, labels = contents.dims, contents.labels
    for key, each in labels.items():
        if each.ndim == len(dims) == 1 and is_text(each) and str(name) in each.values:
            return {key: name}
    chosen, parts = {}, str(name).split(", ")
    for place, part in enumerate(parts):
        key, equals, value = part.partition("=")
        if equals and key in (*dims, *labels):
            chosen[key] = value
        elif len(parts) <= len(dims):
            chosen[dims[place]] = part
    return chosen or {dims[0]: name}


def _match(key: str, labels: xr.Variable, value: Any) -> int:
    """The position of a label. A fractional one is matched to the nearest, within its cell."""
    index = labels.to_index()
    label: Any = str(value) if is_text(labels) else value
    if index.dtype.kind in "iuf":
        label = pd.to_numeric(str(value), errors="coerce")
    if index.dtype.kind == "f":
        label = _nearest(labels.values, label)
    matches = np.flatnonzero(index == label)
    if len(matches) == 1:
        return int(matches[0])
    if len(matches):
        raise InputError(f"{len(matches)} series have {key} {value!r}; use a label of one alone")
    if index.dtype.kind in "iuf":
        raise InputError(f"no series has {key} {value!r}; use {index.min()} to {index.max()}")
    texts = list(map(str, index[:_MOST_SUGGESTIONS]))
    similar = difflib.get_close_matches(str(value), texts) or texts
    raise InputError(f"no series has {key} {value!r}; use a label such as {similar[0]!r}")


def _nearest(values: np.ndarray, number: float) -> float:
    distances = np.nan_to_num(abs(values - number), nan=np.inf)
    row = distances.argmin()
    steps = abs(np.diff(values[max(row - 1, 0) : row + 2]))
    reach = np.nanmax([0, *steps / 2, 1e-5 * abs(values[row])])  # A name has six figures.
    return values[row] if distances[row] <= reach else np.nan
