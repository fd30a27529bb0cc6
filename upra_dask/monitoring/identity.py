"""Whether a source's series are those that a monitor watches."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs import Source
from upra_dask.results.labels import storable

_LONG = "a long table"


def _with_absent_series(source: Source, labels: Mapping[str, xr.Variable]) -> Source:
    """A long table's series in the monitor's order. One that has no line in it is missing."""
    (dim,) = source.coordinate_dims
    if dim not in labels:
        return source
    given, kept = (storable(each[dim]).to_index() for each in (source.coords, labels))
    if given.equals(kept) or not given.isin(kept).all():
        return source
    places = given.get_indexer(kept)
    values = np.where(places < 0, np.nan, source.values[:, places])
    return replace(source, values=values, coords=dict(labels))


def same_series(
    source: Source, manifest: Mapping[str, Any], labels: Mapping[str, xr.Variable]
) -> Source:
    """The source with its dimensions in the monitor's order. Raises if its series are others."""
    dims, shape = tuple(manifest["dims"]), tuple(manifest["shape"])
    if source.coordinate_dims != dims and sorted(source.coordinate_dims) == sorted(dims):
        axes = (0, *(1 + source.coordinate_dims.index(dim) for dim in dims))
        source = replace(source, values=source.values.transpose(axes), coordinate_dims=dims)
    if any(note.startswith(_LONG) for note in source.notes):
        source = _with_absent_series(source, labels)
    difference = None
    if source.values.shape[1:] != shape:
        sizes = (" × ".join(map(str, each or [1])) for each in (source.values.shape[1:], shape))
        difference = "there are {} of them, and it has {}".format(*sizes)
    elif source.units and manifest["units"] not in (None, source.units):
        difference = f"their units are {source.units!r}, and it has {manifest['units']!r}"
    else:
        for dim, own in zip(dims, source.coordinate_dims, strict=True):
            difference = difference or _differing(source.coords, labels, own, dim)
    if difference:
        raise InputError(
            f"these are not the series that the monitor watches: {difference}; give the same "
            f"series in the same order, with missing values for any that are absent, "
            "or start a new state"
        )
    return source


def _differing(
    given: Mapping[str, xr.Variable], kept: Mapping[str, xr.Variable], given_dim: str, dim: str
) -> str | None:
    """How the labels along one dimension differ. A reader may name the dimension otherwise."""
    if (given_dim in given) != (dim in kept):
        return f"only {'they have' if given_dim in given else 'it has'} labels along {dim!r}"
    pairs = [(given_dim, dim)] * (dim in kept)
    if not pairs:  # Several keys may name a series together.
        pairs = [(name, name) for name in kept if name in given and kept[name].dims == (dim,)]
    for theirs, ours in pairs:
        new, old = storable(given[theirs]).values, kept[ours].values
        if new.dtype.kind == old.dtype.kind == "f" and new.dtype != old.dtype:
            new, old = new.astype(np.float32), old.astype(np.float32)
        elif (new.dtype.kind in "OU") != (old.dtype.kind in "OU"):
            new, old = new.astype(str), old.astype(str)
        if (wrong := np.flatnonzero((new != old) & ~(pd.isna(new) & pd.isna(old)))).size:
            i = wrong[0]
            return f"{ours} {i} is {str(new[i])!r}, and it has {str(old[i])!r}"
    return None
