"""A long table that is spread over several files, by period or by series."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.limits import check_size
from upra_dask.inputs.tables.long.keys import names_series
from upra_dask.inputs.tables.table import Column, Table, at_the_sides


def may_be_long(table: Table, request: Request) -> bool:
    """Whether a file must wait for the others: alone, it may lack some series, or hold only one."""
    return request.options.series != ("none",) and bool(_keys(table, request))


def stack(tables: Mapping[str, Table], request: Request) -> Table | None:
    """The files' rows as one table, if they have the same columns and several series."""
    first, *rest = every = list(tables.values())
    if any(_layout(table) != _layout(first) for table in rest):
        return None
    rows = sum(len(table.lines) for table in every)
    check_size(rows, rows * len(first.columns), 0, request)
    stacked = replace(
        first,
        columns=[
            replace(column, cells=_end_to_end([table.columns[index] for table in every]))
            for index, column in enumerate(first.columns)
        ],
        lines=np.concatenate([table.lines for table in every]),
        files=np.repeat(np.array(list(tables), object), [len(table.lines) for table in every]),
    )
    several = any(1 < len(key.levels) <= rows / 2 for key in _keys(stacked, request))
    return stacked if several else None


def _keys(table: Table, request: Request) -> list[Column]:
    named = filter(None, map(table.find, request.options.series))
    return [*named, *filter(names_series, at_the_sides(table.columns))]


def _layout(table: Table) -> list[object]:
    kinds = [
        (c.name, c.is_text, type(c.cells), getattr(c.cells, "tz", None)) for c in table.columns
    ]
    return [table.dots_may_group, *kinds]


def _end_to_end(columns: list[Column]) -> np.ndarray | pd.Index:
    first, *rest = (column.cells for column in columns)
    return first.append(rest) if isinstance(first, pd.Index) else np.concatenate([first, *rest])
