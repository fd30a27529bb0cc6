"""Named variables and their labels: choosing among them and stacking them into one array."""

import re
from collections.abc import Mapping
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.arrays import is_real, plain, require_real
from upra_dask.inputs.chunking import (
    LOCAL_RUN_BYTES,
    check_alignment,
    contiguous_chunks,
    grouped_chunks,
)
from upra_dask.inputs.crs import grid_mappings, mapping_of
from upra_dask.inputs.dimensions import choose_dim, holds_dates, names_time
from upra_dask.inputs.internals import is_loaded
from upra_dask.inputs.labels import decode_labels, settled
from upra_dask.inputs.missing import decoded
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.wording import flag, listed

Variables = Mapping[str, xr.Variable]
_BOUNDS_SUFFIXES = ("_bnds", "_bounds")
_FLAG_ATTRS = {"flag_values", "flag_masks", "flag_meanings"}
_MEASUREMENT_ATTRS = {"ancillary_variables", "scale_factor"}
_ANCILLARY_NAME = re.compile(
    r"(status|quality)_flag$| (standard_error|number_of_observations|detection_minimum)$"
)


def from_variables(
    data: Variables, coords: Variables, request: Request, run_bytes: int = LOCAL_RUN_BYTES
) -> Source:
    """The variables asked for, else all that fit together, with the ordered dimension first."""
    mappings = grid_mappings({**data, **coords})
    asked = {request.by, *(choice.name for choice in request.options.select)}
    named = {name: each for name, each in data.items() if name in asked and each.ndim == 1}
    data = {name: each for name, each in data.items() if name not in {*mappings, *named}}
    clocks = {name: labels for name, labels in data.items() if _is_clock(name, labels, data)}
    coords = {
        name: decode_labels(settled(labels))
        for name, labels in {**clocks, **named, **coords}.items()
        if name not in mappings
    }
    request = request.among(data, "in the data")
    chosen = _named(data, request) if request.variables else _measurements(data, coords, request)
    largest_first = sorted(chosen.values(), key=lambda variable: -variable.size)
    dims = list(dict.fromkeys(str(name) for each in largest_first for name in each.dims))
    if not dims:
        raise InputError("data is a single value; pass an array with one row per observation")
    dim = choose_dim(dims, coords, request.dim)
    if request.variables and request.dim is None and not names_time(dim):
        _refuse_static(chosen, data, dim)
    chosen = _on_one_grid(chosen, dim, request)

    first = next(iter(chosen.values()))
    others = tuple(str(name) for name in first.dims if name != dim)
    arrays = [
        decoded(_values(each, dim, run_bytes), each, name, request).transpose(
            each.get_axis_num((dim, *others))
        )
        for name, each in chosen.items()
    ]
    labels = {name: c for name, c in coords.items() if c.ndim and set(c.dims) <= set(others)}
    if len(data) > 1 or request.variables:
        request.notes.append(f"variable{'s' * (len(chosen) > 1)}: {listed(chosen)}")
    if len(chosen) > 1:
        stacked = "variable_" if "variable" in dims else "variable"
        others = (stacked, *others)
        labels[stacked] = xr.Variable(stacked, list(chosen))
    units = {str(each.attrs.get("units", "")) for each in chosen.values()}
    return Source(
        values=_stack(arrays, request) if len(arrays) > 1 else arrays[0],
        dim=dim,
        coordinate_dims=others,
        coords=labels | mapping_of(chosen.values(), mappings),
        row_labels={name: c for name, c in coords.items() if c.dims == (dim,)},
        times=_times(coords, dim, request),
        units=(units.pop() or None) if len(units) == 1 else None,
        selection=repr((list(chosen), first.get_axis_num(dim))),
    )


def _is_clock(name: str, variable: xr.Variable, data: Variables) -> bool:
    """Whether a variable stored among the data really holds their times."""
    if variable.ndim != 1 or len(data) == 1:
        return False
    dated = holds_dates(variable) or " since " in str(variable.attrs.get("units"))
    return dated or name.lower() in ("time", "date", "year", "timestamp")


def _named(data: Variables, request: Request) -> Variables:
    for name in request.variables:
        require_real(data[name], f"variable {name!r}")
    return {name: data[name] for name in request.variables}


def _measurements(data: Variables, coords: Variables, request: Request) -> Variables:
    if len(data) == 1:
        require_real(next(iter(data.values())), "data")
        return data
    bounds = {str(c.attrs.get(key)) for c in coords.values() for key in ("bounds", "climatology")}
    describing = _describing(data, request)
    kept: dict[str, xr.Variable] = {}
    left_out: dict[str, list[str]] = {}
    for name, variable in data.items():
        if name in request.exclude:
            continue
        if name in bounds or name.endswith(_BOUNDS_SUFFIXES):
            left_out.setdefault("cell bounds", []).append(name)
        elif name in coords:
            left_out.setdefault("time labels", []).append(name)
        elif not is_real(variable):
            left_out.setdefault("not real numbers", []).append(name)
        elif name in describing:
            left_out.setdefault("flags or ancillary data", []).append(name)
        else:
            kept[name] = variable
    if not kept:
        found = f"only {listed(data)}" if data else "none at all"
        raise InputError(f"the data has no numeric variable to analyse: it has {found}")
    request.notes.extend(f"left out {listed(names)}: {why}" for why, names in left_out.items())
    return kept


def _describing(data: Variables, request: Request) -> set[str]:
    """CF's flags and ancillary variables, which say how good the others are, if there are any."""
    wanted = {n: each for n, each in data.items() if n not in request.exclude and is_real(each)}
    links = (str(each.attrs.get("ancillary_variables", "")) for each in wanted.values())
    names = set(re.findall(r"[^\s,'\[\]]+", " ".join(links)))
    for name, variable in wanted.items():
        standard_name = str(variable.attrs.get("standard_name"))
        # A measurement may have flags among its values, as for land in a map of sea ice.
        measures = _MEASUREMENT_ATTRS & {*variable.attrs, *variable.encoding}
        is_flag = _FLAG_ATTRS & set(variable.attrs) and not measures
        if is_flag or _ANCILLARY_NAME.search(standard_name):
            names.add(name)
    # A product may be nothing but classes, such as land cover, beside its bounds and times.
    flags = [set(each.dims) for name, each in wanted.items() if name in names]
    rest = [set(each.dims) for name, each in wanted.items() if name not in names]
    return names if any(dims >= flag_dims for dims in rest for flag_dims in flags) else set()


def _refuse_static(chosen: Variables, data: Variables, dim: str) -> None:
    """A mask or a map, picked from data that runs in time, is no series along its first axis."""
    own = {name for variable in chosen.values() for name in variable.dims}
    if any("time" in variable.dims for variable in data.values()) and "time" not in own:
        raise InputError(
            f"variable={listed(chosen)} has no 'time' dimension; pick another, or to look for "
            f"changes along {dim!r}, name that in {flag('dim')}"
        )


def _on_one_grid(chosen: Variables, dim: str, request: Request) -> Variables:
    """The largest group that shares its dimensions: others could be joined only by a rechunk."""
    grids: dict[frozenset[Any], dict[str, xr.Variable]] = {}
    for name, variable in chosen.items():
        if dim in variable.dims:
            grids.setdefault(frozenset(variable.sizes.items()), {})[name] = variable
    kept = max(grids.values(), key=lambda grid: sum(each.size for each in grid.values()))
    static = [name for name, variable in chosen.items() if dim not in variable.dims]
    apart = [name for name in chosen if name not in kept and name not in static]
    if request.variables and (static or apart):
        raise InputError(
            f"variable={listed(static + apart)} does not have the dimensions of {listed(kept)}; "
            "analyse them in separate runs"
        )
    if static:
        request.notes.append(f"left out {listed(static)}: no {dim!r} dimension")
    if apart:
        request.warnings.append(
            f"left out {listed(apart)}, on other dimensions than {listed(kept)}; "
            f"analyse them in another run with {flag('variable')}"
        )
    return kept


def _values(variable: xr.Variable, dim: str, run_bytes: int) -> Any:
    if variable.chunks is None and not is_loaded(variable) and variable.size:
        variable = _chunked(variable, variable.dims.index(dim), run_bytes)
    values = variable.data
    if isinstance(values, pd.api.extensions.ExtensionArray):
        values = values.to_numpy(dtype=float, na_value=np.nan)
    return plain(values)


def _chunked(variable: xr.Variable, time_axis: int, run_bytes: int) -> xr.Variable:
    """A variable that xarray would load whole from its file, as a Dask array."""
    shape, itemsize = variable.shape, variable.dtype.itemsize
    native = variable.encoding.get("preferred_chunks") or {}
    if all(isinstance(native.get(name), int) for name in variable.dims):
        chunks = tuple(native[name] for name in variable.dims)
        if "chunksizes" in variable.encoding:
            chunks = grouped_chunks(chunks, shape, itemsize, time_axis)
    else:
        chunks = contiguous_chunks(shape, itemsize, time_axis, run_bytes)
    # A name made from the path would not change when the file is overwritten.
    return variable.chunk(dict(zip(variable.dims, chunks, strict=True)), name=f"read-{uuid4().hex}")


def _stack(arrays: list[Any], request: Request) -> np.ndarray | da.Array:
    lazy = [array for array in arrays if isinstance(array, da.Array)]
    if not lazy:
        return np.stack(arrays, axis=1)
    check_alignment(lazy, range(lazy[0].ndim), "variables", request)
    return da.stack(
        [a if isinstance(a, da.Array) else da.from_array(a, lazy[0].chunks) for a in arrays], axis=1
    )


def _times(coords: Variables, dim: str, request: Request) -> xr.Variable | None:
    along = {name: labels for name, labels in coords.items() if labels.dims == (dim,)}
    along.pop(str(request.by), None)
    dated = [name for name, labels in along.items() if holds_dates(labels)]
    own = [dim] if dim in dated else []
    preferred = [str(request.dim), *own, *dated, dim, *filter(names_time, along)]
    name = next((name for name in preferred if name in along), None)
    if name is None:
        return None
    if name != dim:
        request.notes.append(f"time labels: {name!r}")
    return decode_labels(along[name].compute())
