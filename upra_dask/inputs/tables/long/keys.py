"""The columns that could say which series a row of a long table belongs to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from upra_dask.inputs.dimensions import words
from upra_dask.inputs.request import Request
from upra_dask.inputs.spacing import is_regular
from upra_dask.inputs.tables.long.alignment import Stamps
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, at_the_sides, spread
from upra_dask.inputs.tables.time_column import holds_dates

_SERIES_WORDS = {
    *("tag", "tagname", "sensor", "metric", "variable", "parameter", "series", "channel"),
    *("station", "site", "device", "host", "instance", "meter", "symbol", "ticker", "field"),
}
# Numbers under these names are labels, if they tell the rows of a moment apart.
_PLACE_WORDS = _SERIES_WORDS | {
    *("id", "name", "key", "code", "lat", "latitude", "lon", "longitude", "x", "y", "z"),
    *("depth", "level", "band", "member", "store", "item", "unit", "node", "well"),
    *("gauge", "gage", "probe", "subject", "patient", "account", "cell", "pixel"),
}
_FILLER_WORDS = {"id", "name", "code", "no", "number", "of"}
_NEVER_KEYS = {
    *("quality", "status", "flag", "qc", "comment", "remark", "note", "notes"),
    *("month", "quarter", "week", "weekday", "day", "dow", "season", "hour", "minute"),
}
_SURVEYED_ROWS = 10_000
_MOST_CANDIDATES = 12


def names_series(column: Column) -> bool:
    return _has_word(column, _SERIES_WORDS)


def names_place(column: Column) -> bool:
    return _has_word(column, _PLACE_WORDS) or words(column.name)[-1:] == ["id"]


def series_codes(keys: Sequence[Column]) -> np.ndarray:
    """A number for each row's series, from 0."""
    codes = keys[0].codes
    for column in keys[1:]:
        codes = pd.factorize(codes * len(column.levels) + column.codes)[0]
    return codes


def key_candidates(
    columns: list[Column], times_repeat: bool, numbers: NumberReader, request: Request
) -> list[Column]:
    """The columns whose cells recur as the names of series would, the likeliest first."""
    found = []
    for column in at_the_sides(columns):
        is_data = column.label in request.variables
        if is_data or _has_word(column, _NEVER_KEYS) or holds_dates(column, request):
            continue
        is_numeric = numbers.looks_numeric(column)
        if is_numeric and not (names_place(column) or (times_repeat and recurs(column))):
            continue
        if 1 < len(column.levels) <= len(column.cells) / 2:
            found.append(((not names_series(column), is_numeric, not names_place(column)), column))
    return [column for _, column in sorted(found, key=lambda pair: pair[0])][:_MOST_CANDIDATES]


def recurs(column: Column) -> bool:
    """Whether most cells are repeats, as measurements seldom are. A sample is enough to tell."""
    sample = spread(column.cells, _SURVEYED_ROWS).tolist()
    return 2 * len(set(map(str, sample))) <= len(sample)


def takes_turns(
    column: Column, columns: list[Column], stamps: Stamps, numbers: NumberReader
) -> bool:
    """Whether a column's labels alternate in time and look like the names of series."""
    order = np.argsort(stamps.index, kind="stable")
    turns = np.count_nonzero(np.diff(column.codes[order]))
    others = [other for other in at_the_sides(columns) if other is not column and other.position]
    measured = list(filter(numbers.looks_numeric, others))
    if turns < 3 * len(column.levels) or not measured:
        return False
    if names_series(column) and not numbers.looks_numeric(column):
        return True
    if names_series(column) and not _FILLER_WORDS.isdisjoint(words(column.name)):
        return True
    # A state or a class comes in runs, or at random; series are each read at their own steady rate.
    steps = stamps.steps_within(column.codes)
    if stamps.ticks is None or not steps.size:
        return False
    gaps = np.diff(stamps.ticks)
    steady = is_regular(steps) and np.median(steps) > 1.5 * np.median(gaps)
    # Or else each is logged when it changes, and then the table has no steady rate either.
    by_event = not is_regular(gaps)
    if 4 * turns < order.size or not (steady or (by_event and not numbers.looks_numeric(column))):
        return False
    if names_series(column) or any(words(other.name) == ["value"] for other in measured):
        return True
    # Different quantities in one column lie far apart, as the states of one quantity seldom do.
    values = pd.Series(numbers.read(measured[-1]).values, dtype=float)
    within = values - values.groupby(column.codes).transform("mean")
    return len(measured) <= 3 and within.var() < 0.1 * values.var()


def _has_word(column: Column, among: set[str]) -> bool:
    """Whether the name is such a word, as "Tag" and "sensor_id" are but "sensor 3" is not."""
    found = set(words(column.name))
    return bool(found & among) and found <= among | _FILLER_WORDS and not column.name[-1].isdigit()
