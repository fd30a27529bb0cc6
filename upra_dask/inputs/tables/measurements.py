"""The columns of a table that are analysed, and the signs that one should not be."""

import re

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.cells import clean
from upra_dask.inputs.tables.numbers import NumberReader, Numbers
from upra_dask.inputs.tables.statuses import Statuses
from upra_dask.inputs.tables.table import Column, Table, factorize
from upra_dask.inputs.wording import flag, listed

_IDENTIFIERS = {"id", "chr", "chrom", "chromosome", "pos", "bp"}
_LARGEST_VALUE = np.float64(1e70)
_NUMBER_WITH_UNIT = re.compile(r"[-+<>]?[\d.,]+ ?\D*")


def measurements(
    columns: list[Column],
    aside: dict[Column, str],
    numbers: NumberReader,
    request: Request,
    rows: np.ndarray | None = None,
) -> tuple[np.ndarray, list[Column]]:
    """The numeric columns that are not set aside, and their values side by side.

    What lies outside the mask ``rows`` counts as missing.
    """
    data = {}
    left_out: dict[str, list[str]] = {}
    statuses = Statuses(numbers.table, request)
    for column in (column for column in columns if column.label not in request.exclude):
        if reason := aside.get(column) or _identifies(column, numbers, request):
            left_out.setdefault(reason, []).append(column.label)
            continue
        if isinstance(column.cells, pd.Index):
            raise InputError(
                f"variable={column.label!r} holds times; name it in {flag('dim')} instead"
            )
        read = numbers.read(column) if rows is None else numbers.read(column).within(rows)
        if read.unread.size and _is_text(column, read, request):
            left_out.setdefault("text", []).append(column.label)
            continue
        if read.unread.size:
            statuses.add(column, read)
        data[column] = read.values
    statuses.report()
    if not data:
        raise InputError(
            "the table has no numeric column to analyse, only "
            f"{listed(column.label for column in numbers.table.columns)}; "
            f"if it was misread, give {flag('delimiter')} or {flag('header')}"
        )
    request.notes.extend(f"left out {listed(names)}: {why}" for why, names in left_out.items())
    array = np.stack(list(data.values()), axis=1)
    _refuse_infinite(array, list(data), numbers.table)
    return array, list(data)


def _identifies(column: Column, numbers: NumberReader, request: Request) -> str | None:
    if request.variables or column.name.lower() not in _IDENTIFIERS:
        return None
    values = numbers.read(column).values
    return "identifiers" if (values[np.isfinite(values)] % 1 == 0).all() else None


def _is_text(column: Column, read: Numbers, request: Request) -> bool:
    """Whether a column is text, rather than numbers with some text among them."""
    count = np.count_nonzero(~np.isnan(read.values))
    if request.variables or count >= read.unread.size:
        return False
    if count > 2 and len(set(map(clean, factorize(column.cells[read.unread])[1]))) <= 2:
        return False
    text = clean(column.cells[read.unread[0]])[:60]
    if count or _NUMBER_WITH_UNIT.fullmatch(text):
        request.warnings.append(
            f"left out {column.label!r}, which holds text such as {text!r}; "
            "make it plain numbers to have it analysed"
        )
    return True


def _refuse_infinite(values: np.ndarray, columns: list[Column], table: Table) -> None:
    if values.dtype.kind != "f":
        return
    if (bad := (values > _LARGEST_VALUE) | (values < -_LARGEST_VALUE)).any():
        row, position = np.unravel_index(bad.argmax(), bad.shape)
        kind = "infinite" if np.isinf(values[row, position]) else "too large to be a measurement"
        codes = " ".join(f"--missing {code:.7g}" for code in np.unique(values[bad])[:4])
        raise InputError(
            f"{values[row, position]:.7g} in {table.place(int(row), columns[position])} is {kind}; "
            f'correct it, or if it means missing, give {codes} (read_options["missing"])'
        )
