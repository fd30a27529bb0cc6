"""Which columns say when, or merely count the rows, and so must never be analysed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.dates import (
    date_form,
    numbers_as_dates,
    parse_dates,
    plain_iso_dates,
    time_of_day,
)
from upra_dask.inputs.dimensions import names_time
from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.calendar_parts import Parts, assemble, clock_of, find_parts
from upra_dask.inputs.tables.cells import clean, is_missing, kind_of
from upra_dask.inputs.tables.counters import Role, role_of
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, Table, factorize
from upra_dask.inputs.wording import flag, listed

_EXCEL_EPOCH = "1899-12-30"


@dataclass(frozen=True)
class Clock:
    """Labels for the rows, and the columns that they come from."""

    name: str
    labels: pd.Index
    columns: list[Column]
    ranks: np.ndarray | None = None
    """What sorts the labels, if they are text that does not sort itself."""


def find_clock(
    table: Table, numbers: NumberReader, request: Request
) -> tuple[Clock | None, dict[Column, str]]:
    """The best labels for the rows, and the reason why each column of that sort is not data."""
    named = _named_column(table, request)
    columns = [column for column in table.columns if column.label not in request.variables]
    labels = [table.find(name) for name in (request.by, *request.options.series) if name]
    columns = [column for column in columns if column not in labels]
    dated = [column for column in columns if holds_dates(column, request)]
    hours = [column for column in dated if _is_time_of_day(column)]
    numeric = [column for column in columns if column not in dated]
    parts = find_parts(numeric, numbers)
    roles = {column: role for column in numeric if (role := role_of(column, table, numbers))}
    aside = (
        dict.fromkeys(roles, "row numbers or times")
        | dict.fromkeys([*dated, *(column for column, _ in parts.values())], "dates or times")
        | {column: "the index" for column in columns if column.position == 0}
    )

    days = sorted(set(dated) - set(hours), key=lambda c: (not _is_prominent(c), c.position))
    assembled = assemble(parts)
    # Naming one piece of the time, such as the year or the hour, means the whole of it.
    if (named in hours and days) or (assembled and named in assembled[1]):
        named = None
    if named is None and not days and assembled:
        clock = Clock("time", *assembled)
    elif chosen := named or next(iter(days), None) or _best_of_the_rest(hours, roles, request):
        clock = Clock(chosen.name or "time", _labels(chosen, table, numbers, request), [chosen])
        # A reversed index is what remains of a deliberate sort, which must not be undone.
        if not chosen.name and table.has_header and roles.get(chosen) is Role.ROW_NUMBERS:
            return clock if clock.labels.is_monotonic_increasing else None, aside
    else:
        return None, aside
    return _with_time_of_day(clock, hours, parts, request), aside


def _is_prominent(column: Column) -> bool:
    return column.position == 0 or names_time(column.name)


def _best_of_the_rest(
    hours: list[Column], roles: dict[Column, Role], request: Request
) -> Column | None:
    # Elsewhere than first, and under another name, 1:30 is more likely a duration.
    if clocks := [column for column in hours if column.position == 1 or _is_prominent(column)]:
        return clocks[0]
    best = max(roles, key=roles.__getitem__, default=None)
    if best is None or roles[best] is not Role.SHUFFLED_ROW_NUMBERS:
        return best
    if best.name:
        request.warnings.append(
            f"{best.label!r} is not in order, and the rows are analysed as they stand; "
            f"to sort by it, name it in {flag('dim')}"
        )
    return None


def _with_time_of_day(clock: Clock, hours: list[Column], parts: Parts, request: Request) -> Clock:
    labels = clock.labels
    if not isinstance(labels, pd.DatetimeIndex) or not labels.equals(labels.normalize()):
        return clock
    found = (_times_of_day(hours[0], request), hours[:1]) if hours else clock_of(parts)
    if found is None:
        return clock
    offsets, columns = found
    # A duration column beside dates that already tell the rows apart is no part of the time.
    if offsets.hasnans and labels.is_unique:
        return clock
    return Clock(clock.name, labels + offsets, clock.columns + columns)


def _times_of_day(column: Column, request: Request) -> pd.TimedeltaIndex:
    return time_of_day(_texts(column.levels, request))[column.codes]


def _named_column(table: Table, request: Request) -> Column | None:
    if request.dim is None:
        return None
    wanted = clean(str(request.dim))
    if column := table.find(wanted):
        return column
    if wanted in ("time", "0", "index"):
        return None
    raise InputError(
        f"dim={request.dim!r} is not a column; name the time column as one of "
        + listed(column.label for column in table.columns)
    )


def _texts(cells: np.ndarray | pd.Index, request: Request) -> pd.Series:
    if isinstance(cells, pd.TimedeltaIndex):
        cells = (pd.Timestamp(0) + cells).time
    texts = map(clean, cells.tolist())
    missing = request.options.missing
    return pd.Series(["" if is_missing(text, missing) else text for text in texts], dtype=object)


def _sampled(column: Column) -> list[object]:
    return column.cells[:: len(column.cells) // 8 + 1].tolist()


def holds_dates(column: Column, request: Request) -> bool:
    if not column.is_text:
        return isinstance(column.cells, pd.Index)
    if kind_of(column.cells[len(column.cells) // 2], request.options) == "number":
        return False
    kinds = [kind_of(cell, request.options) for cell in _sampled(column)]
    return 2 * kinds.count("date") > len(kinds) - kinds.count("missing")


def _is_time_of_day(column: Column) -> bool:
    if not column.is_text:
        return isinstance(column.cells, pd.TimedeltaIndex)
    return any(date_form(clean(cell)) == "clock" for cell in _sampled(column))


def _labels(column: Column, table: Table, numbers: NumberReader, request: Request) -> pd.Index:
    if isinstance(column.cells, pd.Index):
        return column.cells
    if not column.is_text and not request.options.date_format:
        return _numeric_labels(numbers.read(column).values, column)
    if not request.options.date_format and (dates := plain_iso_dates(column.cells)) is not None:
        return dates
    # A long table repeats each time, so only the distinct ones are read.
    codes, cells = factorize(column.cells)
    if _is_time_of_day(column):  # These recur each day, and only their order tells the days apart.
        codes, cells = np.arange(len(codes)), column.cells
    texts = _texts(cells, request)
    labels = parse_dates(texts.to_numpy(), column.label, request)
    if labels is None:
        if pattern := request.options.date_format:
            raise InputError(
                f"{flag('date_format')} is {pattern!r}, which does not read {texts[0]!r} in "
                f"{table.place(0, column)}; correct it or leave it out"
            )
        read = numbers.read(column)
        if 2 * len(read.unread) > len(codes):
            request.warnings.append(
                f"{column.label!r} is not read as times, so the rows are analysed as they stand; "
                f"if it holds dates, give {flag('date_format')}"
            )
            return pd.Index(texts)[codes]
        labels = _numeric_labels(read.values, column)
    else:
        labels = labels[codes]
    if (unread := np.flatnonzero(pd.isna(labels) & (texts != "").to_numpy()[codes])).size:
        raise InputError(
            f"{texts[codes[unread[0]]]!r} in {table.place(unread[0], column)} is not a time "
            f"like the others; correct it, or give {flag('date_format')}"
        )
    return labels


def _numeric_labels(values: np.ndarray, column: Column) -> pd.Index:
    named = names_time(column.name) or column.name.lower() == "epoch"
    if (dates := numbers_as_dates(values, named=named)) is not None:
        return dates
    is_date = column.name.lower() in ("date", "datetime", "datum", "timestamp")
    if is_date and ((values > 10_000) & (values < 80_000) | np.isnan(values)).all():
        return pd.to_datetime(values, unit="D", origin=_EXCEL_EPOCH).round("s")
    whole = np.isfinite(values).all() and (values % 1 == 0).all()
    return pd.Index(values.astype(np.int64 if whole else float))
