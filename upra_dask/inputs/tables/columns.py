"""A table's columns as a Source: times as labels, numbers as data, and the rest left out."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.dates import date_form, parse_dates
from upra_dask.inputs.request import Request, flag, listed
from upra_dask.inputs.source import Source
from upra_dask.inputs.tables.cells import clean
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, Table
from upra_dask.inputs.tables.time_column import Clock, find_clock

_IDENTIFIERS = {"id", "chr", "chrom", "chromosome", "pos", "bp"}
_MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -9999, -9999.9, -99999, -32768, 9999, 99999)


def from_table(table: Table, request: Request) -> Source:
    numbers = NumberReader(table, request.options)
    clock, aside = find_clock(table, numbers, request)
    if (clock is None or clock.labels.dtype.kind in "iu") and (
        wide := _with_times_across(table, numbers, aside, request)
    ):
        return wide
    for column in clock.columns if clock else ():
        aside[column] = ""
    data = _data(table, numbers, aside, request)
    values = np.stack(list(data.values()), axis=1)
    _warn_of_codes(values, request)
    source = Source(
        values=values,
        dim=clock.name if clock else "time",
        coordinate_dims=("column",),
        coords={"column": xr.Variable("column", [column.label for column in data])},
    )
    if clock is None:
        request.notes.append("no time column: the rows are taken in order")
        _warn_of_rising(table, data, request)
        return source
    return _with_clock(source, clock, table, request)


def _with_clock(source: Source, clock: Clock, table: Table, request: Request) -> Source:
    request.notes.append(f"time column: {listed(column.label for column in clock.columns)}")
    timed = np.asarray(pd.notna(clock.labels))
    if not timed.all():
        request.warnings.append(
            f"left out {np.count_nonzero(~timed):,} rows that have no time, the first at "
            f"{table.place(int(timed.argmin()), clock.columns[0])}; fill it in to have them analysed"
        )
        source = replace(source, values=source.values[timed])
    dim = "time" if source.dim == "column" else source.dim
    return replace(source, dim=dim, times=xr.Variable(dim, clock.labels[timed].rename(None)))


def _data(
    table: Table, numbers: NumberReader, aside: dict[Column, str], request: Request
) -> dict[Column, np.ndarray]:
    data = {}
    left_out: dict[str, list[str]] = {}
    for column in _picked(table, request):
        reason = aside.get(column)
        if reason is None and not request.variables and column.name.lower() in _IDENTIFIERS:
            reason = "identifiers" if _is_identifier(column, numbers) else None
        if reason is None and (values := _numbers(column, table, numbers, request)) is not None:
            data[column] = values
        elif reason != "":
            left_out.setdefault(reason or "text", []).append(column.label)
    if not data:
        raise InputError(
            f"the table has no numeric column to analyse, only {listed(c.label for c in table.columns)}; "
            f"if it was misread, give {flag('delimiter')} or {flag('header')}"
        )
    request.notes.extend(f"left out {listed(names)}: {why}" for why, names in left_out.items())
    return data


def _picked(table: Table, request: Request) -> list[Column]:
    by_label = {column.label: column for column in reversed(table.columns)}
    if unknown := [name for name in request.variables if name not in by_label]:
        raise InputError(
            f"variable={unknown[0]!r} is not a column; use one of {listed(reversed(by_label))}"
        )
    return [by_label[name] for name in request.variables] or table.columns


def _is_identifier(column: Column, numbers: NumberReader) -> bool:
    return bool((np.nan_to_num(numbers.read(column).values) % 1 == 0).all())


def _numbers(
    column: Column, table: Table, numbers: NumberReader, request: Request
) -> np.ndarray | None:
    """The column as numbers, or None if it is text. One that is neither is an error."""
    if isinstance(column.cells, pd.Index):
        raise InputError(
            f"variable={column.label!r} holds times, not data; name it in {flag('dim')}"
        )
    read = numbers.read(column)
    if not read.unread:
        return read.values
    row = read.unread[0]
    text = clean(column.cells[row])
    count = np.count_nonzero(~np.isnan(read.values))
    spellings = {clean(column.cells[row]) for row in read.unread}
    if request.variables or count >= len(read.unread) or (count > 2 and len(spellings) <= 2):
        mark = f"check {flag('decimal')}, " if request.options.decimal else ""
        raise InputError(
            f"{text[:60]!r} in {table.place(row, column)} is not a number; {mark}correct it, list it in "
            f"{flag('missing')}, or pick other columns with {flag('variable')}"
        )
    if count or re.fullmatch(r"[-+<>]?[\d.,]+ ?[^\d]*", text):
        request.warnings.append(
            f"left out {column.label!r}, which holds text such as {text[:60]!r}; "
            "make it plain numbers to have it analysed"
        )
    return None


def _with_times_across(
    table: Table, numbers: NumberReader, aside: dict[Column, str], request: Request
) -> Source | None:
    """A table with a row for each series, and dates or years as its header."""
    timed = [c for c in table.columns if c not in aside and (date_form(c.name) or _is_year(c.name))]
    if len(timed) < 5 or 2 * len(timed) < len(table.columns) or request.dim not in (None, "time"):
        return None
    names = [column.name for column in timed]
    if all(map(_is_year, names)):
        # Wavelengths and sensor numbers also run through 2000; years come with named rows.
        if len(table.columns) - len(timed) == len(aside) or any(
            c.name.isdecimal() for c in table.columns if c not in timed
        ):
            return None
        times = pd.Index(map(int, names))
    elif (times := parse_dates(names, "the header", request)) is None:
        return None
    data = _data(replace(table, columns=timed), numbers, {}, replace(request, variables=()))
    others = [column for column in table.columns if column not in data]
    labels = [clean(cell) for cell in others[0].cells] if others else list(map(str, table.lines))
    if unknown := [name for name in request.variables if name not in labels]:
        raise InputError(f"variable={unknown[0]!r} is not a row; use one of {listed(labels)}")
    rows = [labels.index(name) for name in request.variables] or list(range(len(labels)))
    request.notes.append("the header holds the times, so each row is read as one series")
    if others[1:]:
        request.notes.append(f"left out {listed(c.label for c in others[1:])}: not times")
    values = np.stack(list(data.values()))[:, rows]
    _warn_of_codes(values, request)
    return Source(
        values=values,
        dim="time",
        coordinate_dims=("row",),
        coords={"row": xr.Variable("row", [labels[row] for row in rows])},
        times=xr.Variable("time", times[[column in data for column in timed]]),
    )


def _is_year(name: str) -> bool:
    return len(name) == 4 and name.isdecimal() and 1700 <= int(name) <= 2200


def _warn_of_codes(values: np.ndarray, request: Request) -> None:
    """Name a customary code for "missing" that lies far outside the rest of its column."""
    if values.dtype.kind not in "if":
        return
    extremes = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)])
    for end, position in zip(*np.nonzero(np.isin(extremes, _MISSING_CODES)), strict=True):
        code, column = float(extremes[end, position]), values[:, position].astype(float)
        rest = column[(column != code) & ~np.isnan(column)]
        if rest.size and np.abs(rest - code).min() > np.ptp(rest):
            request.warnings.append(
                f"{code:g} is analysed as a value but looks like a code for missing data; "
                f"if it is one, list it in {flag('missing')}"
            )
            return


def _warn_of_rising(table: Table, data: dict[Column, np.ndarray], request: Request) -> None:
    first = table.columns[0]
    values = data.get(first)
    if request.variables or values is None or len(data) == 1 or values.size < 20:
        return
    if (values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all():
        request.warnings.append(
            f"{first.label!r} is analysed as data but moves one way at every row; "
            f"if it is the time, name it in {flag('dim')}"
        )
