"""Dates that are spread over columns such as year, month and day."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from upra_dask.inputs.tables.cells import clean
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column

Parts = dict[str, tuple[Column, np.ndarray]]

_SPELLINGS = {
    "year": ("year", "yr", "yyyy", "jahr"),
    "quarter": ("quarter", "qtr"),
    "month": ("month", "mo", "mon", "monat"),
    "week": ("week",),
    "day": ("day", "dy", "tag"),
    "day_of_year": ("doy", "dayofyear", "day_of_year"),
    "weekday": ("weekday", "dayofweek", "day_of_week"),
    "hour": ("hour", "hr"),
    "minute": ("minute",),
    "second": ("second",),
}
_PARTS = {spelling: part for part, spellings in _SPELLINGS.items() for spelling in spellings}
_LARGEST = {"year": 9999, "day": 366, "day_of_year": 366, "month": 12, "hour": 24}
_CLOCK_UNITS = ("hour", "minute", "second")


def names_part(name: str) -> bool:
    return name.lower() in _PARTS


def find_parts(columns: Iterable[Column], numbers: NumberReader) -> Parts:
    parts = {}
    for column in columns:
        if part := _PARTS.get(column.name.lower()):
            read = numbers.read(column)
            values = _month_numbers(column) if part == "month" and read.unread.size else read.values
            known = values[~np.isnan(values)].astype(float)
            in_range = (known >= 0) & (known <= _LARGEST.get(part, 60))
            if known.size and in_range.all() and (known % 1 == 0).all():
                parts[part] = (column, values.astype(float))
    return parts


def _month_numbers(column: Column) -> np.ndarray:
    names = [clean(level)[:3] for level in column.levels]
    return pd.to_datetime(names, format="%b", errors="coerce").month.to_numpy(float)[column.codes]


def assemble(parts: Parts) -> tuple[pd.DatetimeIndex, list[Column]] | None:
    """The dates that the parts spell and the columns used, if they say more than the year."""
    values: dict[str, Any] = {part: numbers for part, (_, numbers) in parts.items()}
    if "year" not in values:
        return None
    if "month" in values:
        used, month, day, later = ["month", "day"], values["month"], values.get("day", 1), 0
    elif "day_of_year" in values:
        used, month, day, later = ["day_of_year"], 1, 1, values["day_of_year"] - 1
    elif "quarter" in values:
        used, month, day, later = ["quarter"], 3 * values["quarter"] - 2, 1, 0
    else:
        return None
    fields = pd.DataFrame({"year": values["year"], "month": month, "day": day})
    dates = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce")) + pd.to_timedelta(later, "D")
    return dates, [parts[part][0] for part in ("year", *used) if part in parts]


def clock_of(parts: Parts) -> tuple[pd.TimedeltaIndex, list[Column]] | None:
    """The time of day that the parts spell, and the columns used."""
    if "hour" not in parts:
        return None
    used = {unit: parts[unit] for unit in _CLOCK_UNITS if unit in parts}
    first, *rest = (pd.to_timedelta(values, unit) for unit, (_, values) in used.items())
    return sum(rest, first), [column for column, _ in used.values()]
