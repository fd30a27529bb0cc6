"""Which columns say when, or merely count the rows, and so must never be analysed."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.dates import date_form, numbers_as_dates, parse_dates, time_of_day
from upra_dask.inputs.dimensions import names_time, words
from upra_dask.inputs.request import Request, flag, listed
from upra_dask.inputs.spacing import is_regular
from upra_dask.inputs.tables.cells import clean, is_missing, kind_of
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, Table

_CALENDAR_PARTS = {
    **{name: name for name in ("year", "month", "day", "hour", "minute", "second")},
    **{"yr": "year", "yyyy": "year", "mo": "month", "mon": "month", "dy": "day", "hr": "hour"},
    **{"jahr": "year", "monat": "month", "tag": "day"},
    **{name: name for name in ("week", "quarter", "doy", "weekday", "dayofyear")},
}
_COUNTERS = {
    *("", "#", "index", "idx", "id", "row", "rownum", "row number", "row id", "no", "nr", "number"),
    *(
        "obs",
        "observation",
        "sample",
        "record",
        "step",
        "period",
        "frame",
        "locus",
        "seq",
        "n",
        "i",
    ),
    *("epoch", "elapsed", "seconds", "minutes", "hours", "days", "pos", "position", "level"),
}
_EXCEL_EPOCH = "1899-12-30"


@dataclass(frozen=True)
class Clock:
    """Labels for the rows, and the columns that they come from."""

    name: str
    labels: pd.Index
    columns: list[Column]


def find_clock(
    table: Table, numbers: NumberReader, request: Request
) -> tuple[Clock | None, dict[Column, str]]:
    """The best labels for the rows, and why each other column of that sort is not data."""
    columns = [c for c in table.columns if c.label not in request.variables]
    if (named := _named_column(table, request)) is not None:
        columns = [named, *(column for column in columns if column is not named)]
    dated = [c for c in columns if _holds_dates(c, table, request)]
    parts = _calendar_parts([c for c in columns if c not in dated], numbers)
    counted = {c: rank for c in columns if c not in dated and (rank := _counts(c, table, numbers))}
    aside = (
        dict.fromkeys(counted, "row numbers or times")
        | dict.fromkeys([*dated, *(column for column, _ in parts.values())], "dates or times")
        | {column: "the index" for column in columns if column.position == 0}
    )
    whole_dates = [c for c in dated if not _is_time_of_day(c, request)] or dated
    if named is not None and (
        named in dated or "year" not in parts or named is not parts["year"][0]
    ):
        chosen = whole_dates[0] if named in dated and named not in whole_dates else named
    elif whole_dates:
        chosen = min(whole_dates, key=lambda column: not names_time(column.name))
    elif {"year", "month"} <= set(parts):
        return _from_parts(parts), aside
    elif counted:
        chosen = max(counted, key=counted.__getitem__)
        if not chosen.name and table.has_header and not _rises(numbers.read(chosen).values):
            return None, aside  # An index that sorting left behind does not order the rows.
    else:
        return None, aside

    labels = _labels(chosen, table, numbers, request)
    name = chosen.name or "time"
    hours = [c for c in dated if c is not chosen and _is_time_of_day(c, request)]
    if (
        isinstance(labels, pd.DatetimeIndex)
        and (labels.dropna() == labels.dropna().normalize()).all()
    ):
        if hours:
            return Clock(
                name, labels + time_of_day(_texts(hours[0], request)), [chosen, hours[0]]
            ), aside
        if "hour" in parts:
            column, values = parts["hour"]
            return Clock(name, labels + pd.to_timedelta(values, unit="h"), [chosen, column]), aside
    return Clock(name, labels, [chosen]), aside


def _named_column(table: Table, request: Request) -> Column | None:
    if request.dim is None:
        return None
    wanted = clean(str(request.dim))
    for fold in (str, str.casefold):
        for column in table.columns:
            if fold(column.label) == fold(wanted):
                return column
    if wanted in ("time", "0", "index"):
        return None
    raise InputError(
        f"dim={request.dim!r} is not a column; name the time column as one of "
        + listed(column.label for column in table.columns)
    )


def _texts(column: Column, request: Request) -> pd.Series:
    texts = map(clean, column.cells.tolist())
    return pd.Series(
        ["" if is_missing(t, request.options.missing) else t for t in texts], dtype=object
    )


def _sampled(column: Column) -> list[object]:
    return column.cells[:: len(column.cells) // 8 + 1].tolist()


def _holds_dates(column: Column, table: Table, request: Request) -> bool:
    if not column.is_text:
        return isinstance(column.cells, pd.Index)
    if kind_of(column.cells[len(column.cells) // 2], request.options) == "number":
        return False
    kinds = [kind_of(cell, request.options) for cell in _sampled(column)]
    return 2 * kinds.count("date") > len(kinds) - kinds.count("missing")


def _is_time_of_day(column: Column, request: Request) -> bool:
    if not column.is_text:
        return isinstance(column.cells, pd.TimedeltaIndex)
    return any(date_form(clean(cell)) == "clock" for cell in _sampled(column))


def _calendar_parts(
    columns: list[Column], numbers: NumberReader
) -> dict[str, tuple[Column, np.ndarray]]:
    parts = {}
    for column in columns:
        if part := _CALENDAR_PARTS.get(column.name.lower()):
            read = numbers.read(column)
            values = _month_numbers(column) if part == "month" and read.unread else read.values
            known = values[~np.isnan(values)]
            if known.size and (known % 1 == 0).all():
                parts[part] = (column, values.astype(float))
    return parts


def _month_numbers(column: Column) -> np.ndarray:
    names = [clean(cell)[:3] for cell in column.cells]
    return pd.to_datetime(names, format="%b", errors="coerce").month.to_numpy(float)


def _from_parts(parts: dict[str, tuple[Column, np.ndarray]]) -> Clock:
    units = [u for u in ("year", "month", "day", "hour", "minute", "second") if u in parts]
    fields = pd.DataFrame({unit: parts[unit][1] for unit in units})
    dates = pd.to_datetime(fields.assign(day=fields.get("day", 1)), errors="coerce")
    return Clock("time", pd.DatetimeIndex(dates), [parts[unit][0] for unit in units])


def _counts(column: Column, table: Table, numbers: NumberReader) -> int:
    """How plainly a numeric column labels the rows: 2 for times, 1 for row numbers, else 0."""
    leads = column.position <= 1 or column is table.columns[0]
    name = " ".join(words(column.name)) or column.name
    is_counter = (name in _COUNTERS or name in _CALENDAR_PARTS) and not re.search(
        r"\d", column.name
    )
    is_counter &= table.has_header
    if len(table.columns) == 1 or not (
        leads or is_counter or names_time(column.name) or _steps_by_one(column)
    ):
        return 0
    read = numbers.read(column)
    values = read.values[~np.isnan(read.values)].astype(float)
    if 2 * len(read.unread) > len(read.values) or values.size < 3:
        return 0
    steps = np.diff(values)
    monotone = np.ptp(values) > 0 and ((steps >= 0).all() or (steps <= 0).all())
    whole = (values % 1 == 0).all()
    if names_time(column.name):
        # "Response time" and "T" are measurements, which rise and fall.
        is_bare = len(words(column.name)) == 1 and name != "t"
        return 2 * bool(monotone or is_bare or (leads and is_regular(np.diff(np.unique(values)))))
    if leads and numbers_as_dates(values, named=False) is not None:
        return 2
    if whole and (np.diff(np.sort(values)) == 1).all():
        return int(monotone or is_counter or values.size >= 20)
    if is_counter:
        return int(
            (monotone and steps.all())
            or (
                leads
                and whole
                and np.unique(values).size == values.size
                and name in ("", "index", "id", "row")
            )
        )
    return int(leads and monotone and values.size >= 20 and np.allclose(steps, steps[0], atol=0))


def _steps_by_one(column: Column) -> bool:
    """A quick look at the first cells, so that not every column of a wide table is read twice."""
    try:
        first, second, third = map(float, column.cells[:3])
    except (TypeError, ValueError):
        return False
    return second - first == third - second in (1, -1)


def _rises(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all())


def _labels(column: Column, table: Table, numbers: NumberReader, request: Request) -> pd.Index:
    if isinstance(column.cells, pd.Index):
        return column.cells
    texts = _texts(column, request)
    labels = parse_dates(texts.to_numpy(), column.label, request)
    if labels is None:
        if request.options.date_format:
            raise InputError(
                f"{flag('date_format')} is {request.options.date_format!r}, which does not read "
                f"{texts[0]!r} in {table.place(0, column)}; correct it or leave it out"
            )
        read = numbers.read(column)
        if 2 * len(read.unread) > len(texts):
            return pd.Index(texts)
        labels = _numeric_labels(read.values.astype(float), column)
    if (unread := np.flatnonzero(pd.isna(labels) & (texts != ""))).size:
        raise InputError(
            f"{texts[unread[0]]!r} in {table.place(unread[0], column)} is not a time like the "
            f"others; correct it, or give {flag('date_format')}"
        )
    return labels


def _numeric_labels(values: np.ndarray, column: Column) -> pd.Index:
    named = names_time(column.name) or column.name.lower() == "epoch"
    if (dates := numbers_as_dates(values, named=named)) is not None:
        return dates
    is_date = not {"date", "datetime", "datum"}.isdisjoint(words(column.name))
    if is_date and np.nanmin(values) > 10_000 and np.nanmax(values) < 80_000:
        return pd.to_datetime(values, unit="D", origin=_EXCEL_EPOCH).round("s")
    return pd.Index(values.astype(np.int64) if (values % 1 == 0).all() else values)
