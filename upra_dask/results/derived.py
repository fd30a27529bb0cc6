"""The variables and attributes that follow from the others. Those of lazy maps are lazy."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.results.contents import Contents
from upra_dask.results.names import name_series
from upra_dask.results.variables import FLAGS

TIME_MAPS = {"change_time": "change_point", "largest_change_time": "largest_change_point"}
"""Each map of time labels, and the map of locations that it labels."""

_CRS_ATTRIBUTES = {"grid_mapping_name", "crs_wkt", "spatial_ref"}


def derive(contents: Contents) -> Contents:
    """The contents with every derived variable that they lack, their units and their CRS."""
    recipes: dict[str, Callable[[Contents], Any]] = {
        "level_after": _level_after,
        "leader_label": partial(_names, "leader_index"),
    }
    if not contents.is_each:
        recipes["leading_label"] = partial(_names, "leading_index")
    else:
        recipes["largest_change_point"] = partial(_at_largest_change, "change_point")
        recipes["largest_shift"] = partial(_at_largest_change, "shift")
    contents = _with_lacking(contents, recipes)
    if contents.is_each and contents.times is not None:
        labelled = {name: partial(_time_labels, of) for name, of in TIME_MAPS.items()}
        contents = _with_lacking(contents, labelled)
    _add_units(contents)
    _add_flags(contents)
    _add_grid_mapping(contents)
    return contents


def _with_lacking(contents: Contents, recipes: Mapping[str, Callable[[Contents], Any]]) -> Contents:
    """All at once, since xarray aligns the whole dataset each time that it grows."""
    return contents.adding({k: make(contents) for k, make in recipes.items() if k not in contents})


def _level_after(contents: Contents) -> Any:
    return contents.variable("level_before").data + contents.variable("shift").data


def _names(of: str, contents: Contents) -> np.ndarray:
    indices = contents[of]
    names = np.full(indices.shape, "", object)
    names[indices >= 0] = name_series(contents, indices[indices >= 0])
    return names


def _at_largest_change(of: str, contents: Contents) -> Any:
    shift, values = contents.variable("shift").data, contents.variable(of).data
    largest = np.fmax(abs(shift), -1).argmax(axis=0)
    slots = np.arange(contents.n_changes).reshape(-1, *[1] * len(contents.dims))
    return np.where(largest == slots, values, 0).sum(axis=0, dtype=values.dtype)


def _time_labels(of: str, contents: Contents) -> Any:
    assert contents.times is not None
    return look_up(contents.variable(of).data, _then_missing(contents.times))


def look_up(points: Any, lookup: np.ndarray) -> Any:
    """``lookup[points]``, lazily if the points are lazy."""
    if not isinstance(points, da.Array):
        return lookup[points, ...]
    meta = np.empty((0,) * points.ndim, lookup.dtype)
    # As a task of its own, the lookup is in the graph once and not once for each block.
    shared = dask.delayed(lookup, traverse=False)
    return da.map_blocks(_look_up, points, shared, meta=meta, dtype=lookup.dtype)


def _look_up(points: np.ndarray, lookup: np.ndarray) -> np.ndarray:
    return lookup[points, ...]


def _then_missing(times: xr.Variable) -> np.ndarray:
    """The labels and then a missing one, which is the one that a location of -1 picks."""
    if isinstance(times.dtype, pd.DatetimeTZDtype):  # NumPy has no time zones.
        values = pd.DatetimeIndex(times.to_index()).tz_convert(None).to_numpy()
    else:
        values = times.values
    if values.dtype.kind in "mM":
        return np.append(values, np.array("NaT", values.dtype))
    if values.dtype.kind in "biuf":
        return np.append(
            values, np.array(np.nan, values.dtype if values.dtype.kind == "f" else float)
        )
    return np.append(values.astype(object), "")


def _add_units(contents: Contents) -> None:
    units: dict[str, str] = {}
    if shift := contents.units("shift"):
        kernel = contents.attrs["kernel"]
        series = shift.removesuffix(" per step") if kernel == "slope" else shift
        series = f"({series})^2" if kernel in ("square", "sign_square") else series
        units |= dict.fromkeys(
            ("level_before", "level_after", "leading_shift", "largest_shift"), shift
        )
        values = shift.removesuffix(" per step")
        units |= dict.fromkeys(("segment_level", "mean_level", "leader_values"), values)
        units |= {"leader_series": series, "leader_fit": series, "slope": f"{series} per step"}
    ours = [name for name in units if contents.name(name) in contents.dataset.data_vars]
    for name in ours:
        contents.variable(name).attrs["units"] = units[name]


def _add_flags(contents: Contents) -> None:
    """Say what the codes of a map mean, as CF does."""
    for name, listed in FLAGS.items() if contents.is_each else ():
        variable, meanings = contents.variable(name), ["none", *contents.attrs[listed]]
        variable.attrs["flag_values"] = np.arange(-1, len(meanings) - 1, dtype=variable.dtype)
        variable.attrs["flag_meanings"] = " ".join(meanings)


def _add_grid_mapping(contents: Contents) -> None:
    """Point each map at the input's coordinate reference system, as CF and rioxarray expect."""
    mappings = (
        name
        for name, labels in contents.labels.items()
        if not labels.dims and _CRS_ATTRIBUTES & labels.attrs.keys()
    )
    if contents.dims and (mapping := next(mappings, None)):
        for name in contents.dataset.data_vars:
            variable = contents.dataset.variables[name]
            if set(contents.dims) <= set(variable.dims):
                variable.attrs["grid_mapping"] = mapping
