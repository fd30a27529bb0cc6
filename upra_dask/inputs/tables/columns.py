"""A table as a Source: times as labels, numbers as data, and the rest left out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.dates import date_form, parse_dates
from upra_dask.inputs.request import Request, flag, listed
from upra_dask.inputs.source import Source
from upra_dask.inputs.tables.cells import clean
from upra_dask.inputs.tables.counters import role_of
from upra_dask.inputs.tables.loci import locus_clock, locus_columns
from upra_dask.inputs.tables.measurements import measurements
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, Table
from upra_dask.inputs.tables.time_column import Clock, find_clock

_FEWEST_TIMES_ACROSS = 5
_FEWEST_ORDERED_ROWS = 20


def from_table(table: Table, request: Request) -> Source:
    numbers = NumberReader(table, request.options)
    if request.dim == "column" and all(column.name != "column" for column in table.columns):
        header = _times_across(table, request) or _names_across(table, numbers)
        return _from_rows(header, numbers, request)
    by = _by_column(table, request)
    clock, aside = find_clock(table, numbers, request)
    undated = clock is None or clock.labels.dtype.kind in "iu"
    if undated and request.dim in (None, "time") and (across := _times_across(table, request)):
        return _from_rows(across, numbers, request)

    loci = locus_columns(table)
    aside |= {c: "places in the genome" for c in loci if c.label not in request.variables}
    if by is not None:
        aside[by] = "the label of the runs"
    if undated and request.dim is None and not any(c.label in request.variables for c in loci):
        clock = locus_clock(loci, numbers, request) or clock
    picked = _positions([column.label for column in table.columns], "column", request)
    columns = [table.columns[position] for position in picked]
    columns = [column for column in columns if clock is None or column not in clock.columns]
    values, columns = measurements(columns, aside, numbers, request)
    labels = xr.Variable("column", [column.label for column in columns])
    source = Source(values, "time", ("column",), coords={"column": labels})
    if by is not None:
        source = replace(
            source, row_labels={str(request.by): xr.Variable("time", numbers.labels(by))}
        )
    if not request.variables:
        _warn_if_ordered(columns, values, request)
    if clock is not None:
        return _with_clock(source, clock, table, request)
    request.notes.append("no time column: the rows are taken in order")
    if len(columns) > len(values):
        request.notes.append(
            f'if each row is a series, and the columns are in order, give {flag("dim")} as "column"'
        )
    return source


def _by_column(table: Table, request: Request) -> Column | None:
    if request.by is None:
        return None
    if column := table.find(request.by):
        return column
    names = listed(column.label for column in table.columns)
    raise InputError(f"by={request.by!r} is not a column; use one of {names}")


def _positions(labels: list[str], what: str, request: Request) -> list[int]:
    if unknown := [name for name in request.variables if name not in labels]:
        raise InputError(f"variable={unknown[0]!r} is not a {what}; use one of {listed(labels)}")
    return [labels.index(name) for name in request.variables] or list(range(len(labels)))


def _with_clock(source: Source, clock: Clock, table: Table, request: Request) -> Source:
    request.notes.append(f"time column: {listed(column.label for column in clock.columns)}")
    timed = np.asarray(pd.notna(clock.labels))
    if untimed := int((~timed).sum()):
        place = table.place(int(timed.argmin()), clock.columns[0])
        request.warnings.append(
            f"left out {untimed:,} row{'s' * (untimed > 1)} with no time, the first at {place}; "
            "fill the times in to have them analysed"
        )
        source = replace(source, values=source.values[timed])
    dim = "time" if clock.name == "column" else clock.name
    return replace(
        source,
        dim=dim,
        times=xr.Variable(dim, clock.labels[timed].rename(None)),
        row_labels={name: xr.Variable(dim, c.data[timed]) for name, c in source.row_labels.items()},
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
            f"{flag('dim')}, or pick the other columns with {flag('variable')}"
        )


def _names_across(table: Table, numbers: NumberReader) -> dict[Column, object]:
    """Each column's name, in a table said to have a row for each series."""
    first, *rest = table.columns
    numbered = table.has_header and (not first.name or role_of(first, table, numbers))
    names_rows = first.position == 0 or numbered or numbers.read(first).unread
    return {column: column.label for column in (rest if names_rows else table.columns)}


def _times_across(table: Table, request: Request) -> dict[Column, object] | None:
    """Each column's time, in a table with a row for each series and times as its header."""
    enough = max(_FEWEST_TIMES_ACROSS, len(table.columns) / 2)
    dated = [column for column in table.columns if date_form(column.name)]
    if len(dated) >= enough:
        times = parse_dates([column.name for column in dated], "the header", request)
        return None if times is None else dict(zip(dated, times, strict=True))
    # Wavelengths and sensor numbers also run through 2000, but they run on, and name no rows.
    years = {column: int(column.name) for column in table.columns if column.name.isdecimal()}
    first = table.columns[0]
    named_rows = first.is_text and not clean(first.cells[0]).lstrip("-")[:1].isdecimal()
    are_years = len(years) >= enough and all(1700 <= year <= 2200 for year in years.values())
    return dict(years) if named_rows and are_years else None


def _from_rows(times: dict[Column, object], numbers: NumberReader, request: Request) -> Source:
    table = numbers.table
    request.notes.append("the header holds the times, so each row is read as one series")
    values, columns = measurements(list(times), {}, numbers, replace(request, variables=()))
    others = [column for column in table.columns if column not in times]
    if others[1:]:
        request.notes.append(f"left out {listed(column.label for column in others[1:])}: not times")
    labels = [clean(cell) for cell in (others[0].cells if others else table.lines)]
    rows = _positions(labels, "row", request)
    return Source(
        values=values[rows].T,
        dim="time",
        coordinate_dims=("row",),
        coords={"row": xr.Variable("row", [labels[row] for row in rows])},
        times=xr.Variable("time", pd.Index([times[column] for column in columns])),
    )
