"""Files that cover the same positions, as series beside each other."""

from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.inputs.dimensions import holds_dates
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source


def shared_positions(parts: list[Source]) -> pd.Index | None:
    """All the parts' positions, if each part holds most of them, and so follows no other."""
    if all(part.loci is not None for part in parts):
        return _shared_loci([part.loci for part in parts])
    indexes: list[pd.Index] = []
    for part in parts:
        index = _positions(part)
        if index is None or (indexes and not _meet(index, indexes[0])):
            return None
        indexes.append(index)
    first = indexes[0]
    if all(map(first.equals, indexes)):
        return first
    every = first.append(indexes[1:]).unique()
    if not all(index.is_unique and 2 * len(index) > len(every) for index in indexes):
        return None
    return every.sort_values()


def _shared_loci(indexes: list[pd.MultiIndex]) -> pd.MultiIndex | None:
    """Samples may each have bins of their own, so it is enough that each spans most of them."""
    first = indexes[0]
    if all(map(first.equals, indexes)):
        return first
    if not all(index.is_unique for index in indexes):
        return None
    every = first.append(indexes[1:]).unique()
    chromosomes = pd.factorize(every.get_level_values(0))[0]  # In the order of the files.
    every = every[np.lexsort((every.get_level_values(1), chromosomes))]

    def span(index: pd.MultiIndex) -> int:
        rows = pd.Series(every.get_indexer(index)).groupby(index.codes[0])
        return int((rows.max() - rows.min() + 1).sum())

    return every if all(2 * span(index) > len(every) for index in indexes) else None


def side_by_side(parts: list[Source], positions: pd.Index, request: Request) -> Source:
    """Named after their files. A position that a file lacks is missing in its series."""
    request.notes.append(
        f"read {len(parts):,} files side by side, since they cover the same positions"
    )
    first, names = parts[0], _short_names([part.name for part in parts])
    rows = [_rows(part, positions) for part in parts]
    dims = (first.dim, *first.coordinate_dims)
    values = [
        _at(xr.Variable(dims, part.values), own) for part, own in zip(parts, rows, strict=True)
    ]
    if is_wide_table(first):
        along, columns = "column", [part.coords["column"].values.tolist() for part in parts]
        alone = all(len(each) == 1 and each == columns[0] for each in columns)
        names = [
            name if alone else f"{name} {column}"
            for name, own in zip(names, columns, strict=True)
            for column in own
        ]
    else:
        along = "file_" if "file" in (*dims, *first.coords) else "file"
    joined = xr.Variable.concat(values, along).transpose(first.dim, ...)
    times = [part.times for part in parts if part.times is not None]
    return replace(
        first,
        values=joined.data,
        coordinate_dims=tuple(map(str, joined.dims[1:])),
        coords=first.coords | {along: xr.Variable(along, names)},
        times=_merged(times, rows) if len(times) == len(parts) else None,
        row_labels={
            name: _merged([part.row_labels[name] for part in parts], rows)
            for name in first.row_labels
            if all(name in part.row_labels for part in parts)
        },
    )


def is_wide_table(part: Source) -> bool:
    return part.coordinate_dims == ("column",) and "column" in part.coords and not part.selection


def _positions(part: Source) -> pd.Index | None:
    """Labels that mean the same in every file. Row numbers and times of day do not."""
    if part.loci is not None:
        return part.loci
    if part.times is None or part.n < 2:
        return None
    index = part.times.to_index()
    if index.dtype.kind in "iuf":
        first, second = np.sort(index.to_numpy(float))[:2]
        return None if abs(first) <= max(second - first, 1) else index
    return index if holds_dates(part.times) else None


def _meet(one: pd.Index, other: pd.Index) -> bool:
    try:
        return one.nlevels == other.nlevels and bool(one.isin(other).any())
    except TypeError:  # Other calendars, which joining will refuse.
        return False


def _rows(part: Source, positions: pd.Index) -> np.ndarray:
    """The part's row at each position, or -1."""
    own = _positions(part)
    assert own is not None
    return np.arange(part.n) if own.equals(positions) else own.get_indexer(positions)


def _at(values: xr.Variable, rows: np.ndarray) -> xr.Variable:
    if np.array_equal(rows, np.arange(values.shape[0])):
        return values
    return values[rows].where(xr.Variable(values.dims[0], rows >= 0))


def _merged(labels: list[xr.Variable], rows: list[np.ndarray]) -> xr.Variable:
    """Each position's label, from the first file that has it."""
    indexes = [each.compute().to_index() for each in labels]
    starts, found = np.cumsum([0, *map(len, indexes)]), np.array(rows)
    owners = (found >= 0).argmax(axis=0)
    chosen = starts[owners] + found[owners, np.arange(owners.size)]
    return xr.Variable(labels[0].dims, indexes[0].append(indexes[1:])[chosen], labels[0].attrs)


def _short_names(locations: list[str]) -> list[str]:
    """The first of these that tells the files apart: stems, folders, paths, numbered paths."""
    paths = list(map(PurePosixPath, locations))
    stems = [PurePosixPath(path.name.removesuffix(".gz")).stem for path in paths]
    numbered = [f"{location} ({i})" for i, location in enumerate(locations, start=1)]
    options = (stems, [path.parent.name for path in paths], locations, numbered)
    return next(names for names in options if len(set(names)) == len(names))
