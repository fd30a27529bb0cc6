"""A table as a Source: times as labels, numbers as data, and the rest left out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request
from upra_dask.inputs.sentinels import sentinel_warnings
from upra_dask.inputs.source import Source
from upra_dask.inputs.tables.across import from_rows, names_across, times_across
from upra_dask.inputs.tables.filters import select_rows
from upra_dask.inputs.tables.loci import (
    describing_columns,
    leading_position,
    locus_clock,
    locus_columns,
    locus_index,
    locus_labels,
)
from upra_dask.inputs.tables.long.alignment import Stamps
from upra_dask.inputs.tables.long.pivot import pivot
from upra_dask.inputs.tables.long.recognition import find_long_layout, refuse_if_long
from upra_dask.inputs.tables.measurements import measurements
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, Table
from upra_dask.inputs.tables.time_column import Clock, find_clock
from upra_dask.inputs.wording import flag, listed

_FEWEST_ORDERED_ROWS = 20


def from_table(table: Table, request: Request) -> Source:
    table, selected = select_rows(table, request)
    return replace(
        _read(NumberReader(table, request.options), selected, request), selected=selected
    )


def _read(numbers: NumberReader, selected: tuple[str, ...], request: Request) -> Source:
    table = numbers.table
    if request.dim == "column" and all(column.name != "column" for column in table.columns):
        header = times_across(table, request) or names_across(table, numbers)
        return from_rows(header, numbers, request)
    by = table.require(request.by, "by") if request.by else None
    clock, aside = find_clock(table, numbers, request)
    undated = clock is None or clock.labels.dtype.kind in "iu"
    if undated and request.dim in (None, "time") and (across := times_across(table, request)):
        return from_rows(across, numbers, request)

    loci = locus_columns(numbers, undated)
    labels = {table.require(name, "select"): "selects the rows" for name in selected}
    labels |= dict.fromkeys(loci, "places in the genome")
    labels |= {by: "the label of the runs"} if by else {}
    aside |= {c: why for c, why in labels.items() if c.label not in request.variables}
    remarks = replace(request, warnings=[])  # About the order of rows, which a pivot makes moot.
    if undated and request.dim is None and not any(c.label in request.variables for c in loci):
        clock = locus_clock(loci, numbers, remarks) or clock
    columns = [column for column in table.columns if clock is None or column not in clock.columns]
    free = [column for column in columns if column is not by and column not in loci]

    timed = _timed_rows(clock, table, request)
    if clock is not None and (long := _as_long(clock, timed, free, by, aside, numbers, request)):
        return long
    if clock is None:
        refuse_if_long(free, numbers, request)
        aside |= leading_position(columns, aside, numbers, request)
    request.warnings.extend(remarks.warnings)
    if loci and not request.variables:
        beside = [c for c in describing_columns(table) if numbers.looks_numeric(c)]
        aside = dict.fromkeys(beside, "the log2 ratio is the measurement") | aside
    source = _as_wide(columns, aside, numbers, request)
    if undated and (index := locus_index(loci, numbers)) is not None:
        places = {name: at[timed] for name, at in locus_labels(loci, index, numbers).items()}
        source = replace(source, loci=index[timed], row_labels=places)
    runs = by.labels[timed] if by else None
    source = replace(source, values=source.values[timed])
    return _labelled(source, clock, clock.labels[timed] if clock else None, runs, request)


def _as_wide(
    columns: list[Column], aside: dict[Column, str], numbers: NumberReader, request: Request
) -> Source:
    request = request.among((column.label for column in numbers.table.columns), "a column")
    named = {column.label: column for column in reversed(columns)}
    columns = [named[name] for name in request.variables if name in named] or columns
    values, columns = measurements(columns, aside, numbers, request)
    if not request.variables:
        _warn_if_ordered(columns, values, request)
    request.warnings.extend(sentinel_warnings(values))
    labels = xr.Variable("column", [column.label for column in columns])
    return Source(values, "time", ("column",), coords={"column": labels})


def _as_long(
    clock: Clock,
    timed: slice | np.ndarray,
    columns: list[Column],
    by: Column | None,
    aside: dict[Column, str],
    numbers: NumberReader,
    request: Request,
) -> Source | None:
    times = clock.labels[timed]
    if not len(times):
        return None
    table = numbers.table.take(timed)
    twin = dict(zip(numbers.table.columns, table.columns, strict=True))
    numbers = numbers if table is numbers.table else NumberReader(table, request.options)
    columns, aside = [twin[c] for c in columns], {twin[c]: why for c, why in aside.items()}
    stamps = Stamps.of(times, None if clock.ranks is None else clock.ranks[timed])
    layout = find_long_layout(columns, stamps, numbers, request)
    if layout is None:
        return None
    runs = None
    if by is not None:
        examples = np.empty(len(layout.moments.labels), np.int64)
        examples[layout.moments.index] = np.arange(len(times))
        if (twin[by].codes[examples][layout.moments.index] != twin[by].codes).any():
            raise InputError(
                f"by={by.label!r} differs between the rows of one time, so it labels series and "
                f"not times; leave it out, or name it in {flag('series')}"
            )
        runs = twin[by].labels[examples]
    source = pivot(layout, stamps, columns, aside, numbers, request)
    return _labelled(source, clock, layout.moments.labels, runs, request)


def _timed_rows(clock: Clock | None, table: Table, request: Request) -> slice | np.ndarray:
    if clock is None or (timed := np.asarray(pd.notna(clock.labels))).all():
        return slice(None)
    untimed, place = int((~timed).sum()), table.place(int(timed.argmin()), clock.columns[0])
    request.warnings.append(
        f"left out {untimed:,} row{'s' * (untimed > 1)} with no time, the first at {place}; "
        "fill the times in to have them analysed"
    )
    return timed


def _labelled(
    source: Source,
    clock: Clock | None,
    times: pd.Index | None,
    runs: np.ndarray | pd.Index | None,
    request: Request,
) -> Source:
    dim = "time" if clock is None or clock.name in source.coords else clock.name
    if clock is not None:
        request.notes.append(f"time column: {listed(column.label for column in clock.columns)}")
    else:
        request.notes.append("no time column: the rows are taken in order")
        if source.values.shape[1] > source.n:
            request.notes.append(
                "if each row is a series, and the columns are in order, "
                f'give {flag("dim")} as "column"'
            )
    labels = {name: xr.Variable(dim, at.data, at.attrs) for name, at in source.row_labels.items()}
    return replace(
        source,
        dim=dim,
        times=None if times is None else xr.Variable(dim, times.rename(None)),
        row_labels=labels | ({} if runs is None else {str(request.by): xr.Variable(dim, runs)}),
    )


def _warn_if_ordered(columns: list[Column], values: np.ndarray, request: Request) -> None:
    """Name the columns that run one way, perhaps starting again, as counters and positions do."""
    if len(values) < _FEWEST_ORDERED_ROWS or len(columns) == 1:
        return
    rises, falls = (values[1:] > values[:-1]).sum(axis=0), (values[1:] < values[:-1]).sum(axis=0)
    ordered = np.flatnonzero(np.maximum(rises, falls) >= 0.95 * (len(values) - 1))
    if ordered.size:
        verb = "moves" if ordered.size == 1 else "move"
        request.warnings.append(
            f"{listed(columns[position].label for position in ordered)} {verb} one way at nearly "
            "every row, which as data can hide changes elsewhere; name a time in "
            f"{flag('dim')}, or leave it out with {flag('exclude')}"
        )
