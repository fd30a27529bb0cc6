"""Selecting a table's rows by a column other than its times."""

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.dimensions import names_time
from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Table
from upra_dask.inputs.tables.time_column import holds_dates
from upra_dask.inputs.wording import flag


def select_rows(table: Table, request: Request) -> tuple[Table, tuple[str, ...]]:
    """The rows that were asked for, and the names that picked them.

    Times are left for later, when the columns that spell them have been put together.
    """
    numbers = NumberReader(table, request.options)
    kept, used = np.ones(len(table.lines), bool), []
    for choice in request.options.select:
        column = table.find(choice.name)
        if column is None or holds_dates(column, request):
            continue
        if names_time(column.name) and column.name.lower() != "year":
            continue
        is_measured = numbers.looks_numeric(column) and not numbers.read(column).unread.size
        labels = numbers.read(column).values if is_measured else column.labels
        kept &= choice.find(pd.Index(labels), request.notes)
        used.append(choice.name)
    if not kept.any():
        raise InputError(f"no row meets all of {flag('select')}; widen it")
    return table.take(kept), tuple(used)
