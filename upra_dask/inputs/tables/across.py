"""Tables with a row for each series, and their times or places across the header."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from upra_dask.inputs.dates import date_form, parse_dates
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.tables.cells import clean
from upra_dask.inputs.tables.counters import role_of
from upra_dask.inputs.tables.measurements import measurements
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, Table
from upra_dask.inputs.wording import listed

_FEWEST_TIMES_ACROSS = 5


def names_across(table: Table, numbers: NumberReader) -> dict[Column, object]:
    """Each column's name, in a table said to have a row for each series."""
    first, *rest = table.columns
    numbered = table.has_header and (not first.name or role_of(first, table, numbers))
    names_rows = first.position == 0 or numbered or numbers.read(first).unread.size
    return {column: column.label for column in (rest if names_rows else table.columns)}


def times_across(table: Table, request: Request) -> dict[Column, object] | None:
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


def from_rows(times: dict[Column, object], numbers: NumberReader, request: Request) -> Source:
    table = numbers.table
    request.notes.append("the header holds the times, so each row is read as one series")
    values, columns = measurements(
        list(times), {}, numbers, replace(request, variables=(), exclude=())
    )
    others = [column for column in table.columns if column not in times]
    if others[1:]:
        request.notes.append(f"left out {listed(column.label for column in others[1:])}: not times")
    labels = [clean(cell) for cell in (others[0].cells if others else table.lines)]
    request = request.among(labels, "a row")
    rows = [labels.index(name) for name in request.variables] or [
        row for row, name in enumerate(labels) if name not in request.exclude
    ]
    return Source(
        values=values[rows].T,
        dim="time",
        coordinate_dims=("row",),
        coords={"row": xr.Variable("row", [labels[row] for row in rows])},
        times=xr.Variable("time", pd.Index([times[column] for column in columns])),
    )
