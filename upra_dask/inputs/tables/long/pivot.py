"""A long table as the wide one that it stands for."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import filterfalse

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request
from upra_dask.inputs.sentinels import sentinel_warnings
from upra_dask.inputs.source import Source
from upra_dask.inputs.tables.limits import MOST_CELLS, check_memory
from upra_dask.inputs.tables.long.alignment import Stamps
from upra_dask.inputs.tables.long.keys import series_codes
from upra_dask.inputs.tables.long.recognition import Long
from upra_dask.inputs.tables.measurements import measurements
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column
from upra_dask.inputs.wording import flag, listed

# A pivot of more cells than this must have a value in one cell of so many.
_HUGE_CELLS = 10**7
_SPARSEST = 20


def pivot(
    layout: Long,
    stamps: Stamps,
    columns: list[Column],
    aside: dict[Column, str],
    numbers: NumberReader,
    request: Request,
) -> Source:
    """A column for each series and measured column. ``columns`` are those that are not times."""
    keys, moments = layout.keys, layout.moments
    series, labels = _series(keys, numbers)
    _check_size(len(moments.labels), len(labels), series.size, request)
    names = [" ".join(map(str, row)) for row in labels.itertuples(index=False)] if keys else [""]
    columns = [column for column in columns if column not in keys]
    by_column, by_series = _split(request, [column.label for column in columns], names)
    if keys and not by_column.variables:
        facts = [c for c in columns if c not in aside and _describes(c, series, numbers)]
        aside = aside | dict.fromkeys(facts, "the same throughout each series")
    columns = [c for c in columns if c.label in by_column.variables] or columns
    free = [c for c in columns if c not in aside and c.label not in by_column.exclude]
    picked = set(by_series.variables or names) - set(by_series.exclude)
    wanted = np.array([name in picked for name in names])
    wanted &= ~_textual(free, series, names, numbers, request)

    rows = wanted[series]
    values, columns = measurements(columns, aside, numbers, by_column, rows)
    _check_size(len(moments.labels), int(wanted.sum()) * len(columns), values.size, request)
    shape = (len(moments.labels), int(wanted.sum()))
    cells = moments.index[rows] * shape[1] + (np.cumsum(wanted) - 1)[series[rows]]
    if not request.options.step:
        _check_repeats(cells, values[rows], np.flatnonzero(rows), numbers, request)
    wide = np.concatenate([_means(cells, each[rows], shape) for each in values.T], axis=1)

    request.warnings.extend(sentinel_warnings(wide))
    _tell(layout, stamps, shape, cells, request)
    kept = [name for name, keep in zip(names, wanted, strict=True) if keep]
    several = len(columns) > 1 or not keys
    titles = [f"{c.label} {name}".strip() if several else name for c in columns for name in kept]
    coords = {"column": xr.Variable("column", titles)}
    if keys and (several or len(keys) > 1):
        for name, level in labels[wanted].items():
            coords.setdefault(str(name), xr.Variable("column", np.tile(level, len(columns))))
    return Source(wide, "time", ("column",), coords)


def _series(keys: list[Column], numbers: NumberReader) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's series, and the series' labels. They are sorted, so the rows' order is moot."""
    if not keys:
        return np.zeros(len(numbers.table.lines), np.int64), pd.DataFrame(index=[0])
    codes = series_codes(keys)
    examples = np.empty(codes.max() + 1, np.int64)
    examples[codes] = np.arange(codes.size)
    labels = pd.DataFrame({key.label: key.levels[key.codes[examples]] for key in keys})
    for key in keys:
        if (blank := labels[key.label].isna()).any():
            row = int(np.isin(codes, np.flatnonzero(blank)).argmax())
            raise InputError(
                f"{numbers.table.place(row, key)} is empty, so that row belongs to no series; "
                f"fill it in, or pick the others with {flag('select')}"
            )
    labels = labels.sort_values(list(labels))
    return np.argsort(labels.index)[codes], labels


def _split(request: Request, columns: list[str], series: list[str]) -> tuple[Request, Request]:
    """Names and wildcards may pick measured columns, or series as they would in the wide table."""

    def is_column(pattern: str) -> bool:
        return pattern in columns or any(fnmatchcase(name, pattern) for name in columns)

    def part(keep: Callable[..., Iterable[str]], names: list[str]) -> Request:
        variables, exclude = (
            list(keep(is_column, x)) for x in (request.variables, request.exclude)
        )
        return replace(request, variables=variables, exclude=exclude).among(
            names, "a column or series"
        )

    return part(filter, columns), part(filterfalse, series)


def _textual(
    columns: list[Column],
    series: np.ndarray,
    names: list[str],
    numbers: NumberReader,
    request: Request,
) -> np.ndarray:
    """The series that hold no number but words, as a valve's "OPEN" and "SHUT" in a historian."""
    worded, numeric = np.zeros((2, len(names)), bool)
    for column in (column for column in columns if not isinstance(column.cells, pd.Index)):
        read = numbers.read(column)
        if np.isnan(read.values).all():
            continue
        worded[series[read.unread]] = True
        numeric[series[~np.isnan(read.values)]] = True
    if (textual := worded & ~numeric).any():
        request.notes.append(f"left out {listed(np.array(names)[textual])}: text")
    return textual


def _describes(column: Column, series: np.ndarray, numbers: NumberReader) -> bool:
    """Whether a column is a fact about each series, as a station's height is."""
    if isinstance(column.cells, pd.Index) or not numbers.looks_numeric(column):
        return False
    values = numbers.read(column).values
    own = np.empty(series.max() + 1, values.dtype)
    own[series] = values
    return np.array_equal(own[series], values, equal_nan=True)


def _check_size(n: int, d: int, filled: int, request: Request) -> None:
    if n * d > MOST_CELLS or n * d > max(_HUGE_CELLS, _SPARSEST * filled):
        raise InputError(
            f"as {n:,} times by {d:,} series, the table would have {n * d:,} cells for its "
            f"{filled:,} values; give {flag('step')} an interval over which to average each "
            f"series, or check {flag('series')}"
        )
    check_memory(3 * 8 * n * d, request)


def _check_repeats(
    cells: np.ndarray, values: np.ndarray, rows: np.ndarray, numbers: NumberReader, request: Request
) -> None:
    """Rows of one series and moment must agree, as they do where two exports overlap."""
    crowded = np.flatnonzero(np.bincount(cells)[cells] > 1)
    if not crowded.size:
        return
    groups = pd.DataFrame(values[crowded]).groupby(cells[crowded])
    differ = (groups.transform("max") > groups.transform("min")).any(axis=1).to_numpy()
    if differ.any():
        first, second = map(numbers.table.line, rows[cells == cells[crowded[differ][0]]][:2])
        raise InputError(
            f"{first} and {second} give one series different values at one time; name every "
            f"column that tells series apart in {flag('series')}, or to average such rows, "
            f'give {flag("step")} as "exact" or an interval'
        )
    request.notes.append(f"left out {crowded.size - groups.ngroups:,} of the rows: repeats")


def _means(cells: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    known = ~np.isnan(values)
    cells, values, size = cells[known], values[known], shape[0] * shape[1]
    # Averaging differences from one of a cell's own values leaves equal values exactly as they are.
    means = np.full(size, np.nan, np.result_type(values.dtype, np.float32))
    means[cells] = values
    if (differences := values - means[cells]).any():
        means += np.bincount(cells, differences, size) / np.bincount(cells, minlength=size).clip(1)
    return means.reshape(shape)


def _tell(
    layout: Long, stamps: Stamps, shape: tuple[int, int], cells: np.ndarray, request: Request
) -> None:
    if layout.keys:
        request.notes.append(
            f"a long table: its {cells.size:,} rows are read as {shape[1]:,} series, named by "
            + listed(column.label for column in layout.keys)
        )
    if step := request.options.step:
        within = "at equal times" if step == "exact" else f"within each step of {step}"
        request.notes.append(f"the values of a series {within} are averaged")
    elif spread := layout.moments.spread:
        request.notes.append(f"time stamps up to {stamps.spell(spread)} apart are read as one time")
    size = shape[0] * shape[1]
    if absent := size - np.count_nonzero(np.bincount(cells)):
        request.notes.append(
            f"{absent:,} of the {size:,} rows it could have are absent, so missing"
        )
