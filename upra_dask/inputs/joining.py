"""Several files as one series."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.chunking import check_alignment
from upra_dask.inputs.request import Request
from upra_dask.inputs.side_by_side import is_wide_table, shared_positions, side_by_side
from upra_dask.inputs.source import Source


def join(parts: list[Source], request: Request) -> Source:
    """The parts side by side if they cover the same positions, and otherwise end to end."""
    positions = shared_positions(parts)
    beside_tables = positions is not None and all(map(is_wide_table, parts))
    for part in parts[1:]:
        if beside_tables and part.dim == parts[0].dim:  # Their columns need not be the same.
            continue
        if difference := _difference(parts[0], part):
            raise InputError(
                f"cannot join {parts[0].name} and {part.name} along {part.dim!r}: their "
                f"{difference} differ; pass files that hold the same quantities at different times"
            )
    if lazy := [part.values for part in parts if isinstance(part.values, da.Array)]:
        check_alignment(lazy, range(1 if positions is None else 0, lazy[0].ndim), "files", request)
    if positions is None:
        return _end_to_end(parts, request)
    return _of_all(side_by_side(parts, positions, request), parts)


def _of_all(source: Source, parts: list[Source]) -> Source:
    return replace(
        source,
        locations=tuple(location for part in parts for location in part.locations),
        files=tuple(file for part in parts for file in part.files),
        arrays=tuple(array for part in parts for array in part.arrays),
        loci=None,
    )


def _end_to_end(parts: list[Source], request: Request) -> Source:
    """By their time labels where they have them, else as given."""
    loci = [part.loci.unique() for part in parts if part.loci is not None]
    if loci and loci[0].append(loci[1:]).has_duplicates:
        request.warnings.append(
            "the files share some positions, but too few to be read side by side, so they are "
            "joined end to end; if each is a sample, analyse them apart"
        )
    parts, times = _by_time(parts)
    basis = "the order given, having no time labels" if times is None else "time order"
    request.notes.append(f"joined {len(parts):,} files in {basis}")
    arrays = [part.values for part in parts]
    lazy = any(isinstance(array, da.Array) for array in arrays)
    asked = {request.by, *(choice.name for choice in request.options.select)}
    asked |= set(parts[0].row_labels if loci else ())
    joined = replace(
        parts[0],
        values=da.concatenate(arrays) if lazy else np.concatenate(arrays),
        times=times,
        row_labels={
            name: xr.Variable.concat([part.row_labels[name] for part in parts], parts[0].dim)
            for name in parts[0].row_labels
            if name in asked and all(name in part.row_labels for part in parts)
        },
    )
    return _of_all(joined, parts)


def sharing_labels(part: Source, first: Source) -> Source:
    """A part that holds no copy of the first one's labels, which for many files would add up."""
    return part if _difference(first, part) else replace(part, coords=first.coords)


def _difference(one: Source, other: Source) -> str | None:
    if (one.dim, one.coordinate_dims) != (other.dim, other.coordinate_dims):
        return "dimensions"
    if one.values.shape[1:] != other.values.shape[1:]:
        return f"shapes, {one.values.shape[1:]} and {other.values.shape[1:]},"
    if one.selection != other.selection:
        return "variables"
    if one.units != other.units:
        return f"units, {one.units!r} and {other.units!r},"
    if (one.times is None) != (other.times is None):
        return "time labels"
    for name, labels in one.coords.items():
        twin = other.coords.get(name, labels)
        if labels.attrs.get("crs_wkt") != twin.attrs.get("crs_wkt"):
            return "coordinate reference systems"
        if labels.chunks is None and twin.chunks is None and not labels.equals(twin):
            return f"{name!r} labels"
    return None


def _by_time(parts: list[Source]) -> tuple[list[Source], xr.Variable | None]:
    labelled = [(p.times.to_index(), p) for p in parts if p.times is not None and p.n]
    # Labels that every file repeats, such as row numbers, say nothing about the files' order.
    if not labelled or (labelled[0][0].dtype.kind in "iuf" and _restart(labelled)):
        return parts, None
    try:
        if pd.api.types.infer_dtype(labelled[0][0]) != "string":
            labelled.sort(key=lambda pair: pair[0].min())
    except TypeError:
        raise InputError(
            "cannot join the files: their time labels have different calendars, time zones or "
            "types; convert them to one"
        ) from None
    indexes = [index for index, _ in labelled]
    return [part for _, part in labelled], xr.Variable(parts[0].dim, indexes[0].append(indexes[1:]))


def _restart(labelled: list[tuple[pd.Index, Source]]) -> bool:
    return len({index[0] for index, _ in labelled}) == 1
