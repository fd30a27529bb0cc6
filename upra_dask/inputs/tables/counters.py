"""Numeric columns that label the rows: elapsed times, years and row numbers."""

import re
from enum import IntEnum

import numpy as np

from upra_dask.inputs.dates import numbers_as_dates
from upra_dask.inputs.dimensions import names_time, words
from upra_dask.inputs.spacing import is_regular
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, Table

_INDEX_NAMES = {"", "#", "index", "idx", "id", "row", "rownum", "row number", "row id"}
_COUNTER_NAMES = _INDEX_NAMES | {
    *("no", "nr", "number", "obs", "observation", "sample", "record", "seq", "n", "i"),
    *("step", "period", "frame", "locus", "pos", "position", "epoch", "elapsed"),
    *("second", "seconds", "minute", "minutes", "hour", "hours", "day", "days", "week", "month"),
}
# With this many rows, measurements do not fall into an even sequence by chance.
_CONVINCING_ROWS = 20
_STEP_NAMES = {"step", "period", "frame", "epoch", "elapsed"}
_FEWEST_STEPS = 16


class Role(IntEnum):
    """What a numeric column is. The higher, the better it serves as labels."""

    DATA = 0
    SHUFFLED_ROW_NUMBERS = 1
    ROW_NUMBERS = 2
    TIMES = 3


def role_of(column: Column, table: Table, numbers: NumberReader) -> Role:
    leads = column.position <= 1 or column is table.columns[0]
    # "time3" and "sample 7" are members of a family of measurements.
    name = None if re.search(r"\d", column.name) else " ".join(words(column.name))
    is_counter = table.has_header and name in _COUNTER_NAMES and (leads or bool(column.name))
    suspect = leads or is_counter or names_time(column.name) or _steps_by_one(column)
    if len(table.columns) == 1 or not suspect:
        return Role.DATA
    read = numbers.read(column)
    values = read.values[np.isfinite(read.values)].astype(float)
    if 2 * len(read.unread) > len(read.values) or values.size < 3:
        return Role.DATA

    steps, sorted_steps = np.diff(values), np.diff(np.sort(values))
    monotone = steps.any() and ((steps >= 0).all() or (steps <= 0).all())
    distinct, whole = sorted_steps.all(), (values % 1 == 0).all()
    many = values.size >= _CONVINCING_ROWS
    if names_time(column.name):
        # "Response time" and "T" can be measurements, which rise and fall.
        is_plain = name is not None and " " not in name and name != "t"
        if monotone or is_plain or (leads and distinct and is_regular(sorted_steps)):
            return Role.TIMES
    if leads and numbers_as_dates(values, named=False) is not None:
        return Role.TIMES
    # A long table counts its steps once for each series.
    if (name in _STEP_NAMES or column.name == "t") and _recurs_evenly(values):
        return Role.TIMES
    consecutive = whole and (sorted_steps == 1).all()
    if monotone and distinct:
        even = leads and many and np.allclose(steps, steps[0], atol=0)
        if consecutive or even or is_counter or column.position == 0:
            return Role.ROW_NUMBERS
    elif leads and ((consecutive and many) or (whole and is_counter and name in _INDEX_NAMES)):
        return Role.SHUFFLED_ROW_NUMBERS
    return Role.DATA


def _recurs_evenly(values: np.ndarray) -> bool:
    distinct, counts = np.unique(values, return_counts=True)
    if distinct.size < _FEWEST_STEPS or counts.max() == 1:
        return False
    return is_regular(np.diff(distinct)) and np.median(counts) >= 0.7 * counts.max()


def _steps_by_one(column: Column) -> bool:
    """A quick look at the first cells, so that not every column of a wide table is read twice."""
    try:
        first, second, third = map(float, column.cells[:3])
    except (TypeError, ValueError):
        return False
    return second - first == third - second in (1, -1)
