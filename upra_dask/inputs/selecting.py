"""A part of the data, chosen by ranges and values of its labels."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.choices import Choice
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.wording import flag, listed


def select(source: Source, request: Request) -> Source:
    """The source cut to what was asked for. Its rows must still be in stored order."""
    kept: dict[str, np.ndarray] = {}
    for choice in request.options.select:
        if choice.name not in source.selected:
            labels = _labels(source, choice, request)
            dim, mask = str(labels.dims[0]), choice.find(labels.compute().to_index(), request.notes)
            kept[dim] = kept.get(dim, True) & mask
    for dim, mask in kept.items():
        if not mask.any():
            raise InputError(f"nothing along {dim!r} meets all of {flag('select')}; widen it")
        source = _take(source, dim, np.flatnonzero(mask))
    return source


def _labels(source: Source, choice: Choice, request: Request) -> xr.Variable:
    sizes = zip((source.dim, *source.coordinate_dims), source.values.shape, strict=True)
    known = {name: c for name, c in (source.coords | source.row_labels).items() if c.ndim}
    if source.times is not None:
        known |= {"time": known.get("time", source.times), source.dim: source.times}
        # A dimension's own numbers, such as steps, stay selectable beside dates of another name.
        if (own := source.row_labels.get(source.dim)) is not None and own.dtype.kind in "iuf":
            known[source.dim] = own
    size = dict(sizes).get(choice.name)
    if choice.name not in known and size is not None:
        request.notes.append(f"{choice.name!r} has no labels, so it is selected by position from 0")
        return xr.Variable(choice.name, np.arange(size))
    if choice.name not in known:
        names = dict.fromkeys([source.dim, *source.coordinate_dims, *known])
        raise InputError(
            f"{flag('select')} names {choice.name!r}, which is not a label; "
            f"use one of {listed(names)}"
        )
    if (labels := known[choice.name]).ndim > 1:
        raise InputError(
            f"{flag('select')} names {choice.name!r}, which varies over {listed(labels.dims)}; "
            "select along those instead"
        )
    return labels


def _take(source: Source, dim: str, positions: np.ndarray) -> Source:
    first, last = int(positions[0]), int(positions[-1])
    # A slice keeps the store's chunks, and leaves an array in memory uncopied.
    key: Any = slice(first, last + 1) if last - first + 1 == positions.size else positions
    axis = (source.dim, *source.coordinate_dims).index(dim)

    def cut(labels: xr.Variable) -> xr.Variable:
        if labels.ndim or dim == source.dim:
            return labels.isel({dim: key}, missing_dims="ignore")
        # A grid mapping's transform gives the corner of the whole grid.
        return xr.Variable((), 0, {k: v for k, v in labels.attrs.items() if k != "GeoTransform"})

    coords = {name: cut(labels) for name, labels in source.coords.items()}
    times = None if source.times is None else cut(source.times)
    # Without labels, what was kept would be numbered from 0 again.
    if dim == source.dim and times is None:
        times = xr.Variable(dim, positions)
    elif dim != source.dim and not any(labels.dims == (dim,) for labels in coords.values()):
        coords[dim] = xr.Variable(dim, positions)
    return replace(
        source,
        values=source.values[(slice(None),) * axis + (key,)],
        coords=coords,
        times=times,
        row_labels={name: cut(labels) for name, labels in source.row_labels.items()},
    )
