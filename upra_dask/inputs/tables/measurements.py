"""The columns of a table that are analysed, and the signs that one should not be."""

import re

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request, flag, listed
from upra_dask.inputs.sentinels import sentinel_warnings
from upra_dask.inputs.tables.cells import clean
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column

_IDENTIFIERS = {"id", "chr", "chrom", "chromosome", "pos", "bp"}
_NUMBER_WITH_UNIT = re.compile(r"[-+<>]?[\d.,]+ ?\D*")


def measurements(
    columns: list[Column],
    aside: dict[Column, str],
    numbers: NumberReader,
    request: Request,
) -> tuple[np.ndarray, list[Column]]:
    """The numeric columns that are not set aside, and their values side by side."""
    data = {}
    left_out: dict[str, list[str]] = {}
    for column in columns:
        reason = aside.get(column) or _identifies(column, numbers, request)
        if not reason and (values := _numbers(column, numbers, request)) is not None:
            data[column] = values
        else:
            left_out.setdefault(reason or "text", []).append(column.label)
    if not data:
        raise InputError(
            "the table has no numeric column to analyse, only "
            f"{listed(column.label for column in numbers.table.columns)}; "
            f"if it was misread, give {flag('delimiter')} or {flag('header')}"
        )
    request.notes.extend(f"left out {listed(names)}: {why}" for why, names in left_out.items())
    array = np.stack(list(data.values()), axis=1)
    request.warnings.extend(sentinel_warnings(array))
    return array, list(data)


def _identifies(column: Column, numbers: NumberReader, request: Request) -> str | None:
    if request.variables or column.name.lower() not in _IDENTIFIERS:
        return None
    values = numbers.read(column).values
    return "identifiers" if (values[np.isfinite(values)] % 1 == 0).all() else None


def _numbers(column: Column, numbers: NumberReader, request: Request) -> np.ndarray | None:
    """The column as numbers, or None if it is text. One that is neither is an error."""
    if isinstance(column.cells, pd.Index):
        raise InputError(f"variable={column.label!r} holds times; name it in {flag('dim')} instead")
    read = numbers.read(column)
    if not read.unread:
        return read.values
    first = read.unread[0]
    text = clean(column.cells[first])[:60]
    count = np.count_nonzero(~np.isnan(read.values))
    spellings = {clean(column.cells[row]) for row in read.unread}
    if request.variables or count >= len(read.unread) or (count > 2 and len(spellings) <= 2):
        mark = f"check {flag('decimal')}, " if request.options.decimal else ""
        raise InputError(
            f"{text!r} in {numbers.table.place(first, column)} is not a number; {mark}correct it, "
            f"list it in {flag('missing')}, or pick other columns with {flag('variable')}"
        )
    if count or _NUMBER_WITH_UNIT.fullmatch(text):
        request.warnings.append(
            f"left out {column.label!r}, which holds text such as {text!r}; "
            "make it plain numbers to have it analysed"
        )
    return None
