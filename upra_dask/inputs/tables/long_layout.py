"""Telling a long table, with a row for each time and series, from a wide one.

A table is long if rows share a moment and some columns tell those rows apart.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.dimensions import words
from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.alignment import Moments, Stamps
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, spread
from upra_dask.inputs.wording import flag, listed

_SERIES_WORDS = {
    *("tag", "tagname", "sensor", "metric", "variable", "parameter", "series", "channel", "signal"),
    *("station", "site", "device", "host", "instance", "meter", "symbol", "ticker", "field"),
}
# Numbers under these names are labels, if they tell the rows of a moment apart.
_PLACE_WORDS = _SERIES_WORDS | {
    *("id", "name", "key", "code", "lat", "latitude", "lon", "longitude", "x", "y", "z"),
    *("depth", "level", "band", "member", "store", "item", "unit", "node", "well"),
}
_QUALITY_WORDS = {"quality", "status", "flag", "qc", "comment", "remark", "note", "notes"}
_CALENDAR_WORDS = {"month", "quarter", "week", "weekday", "day", "dow", "season", "hour", "minute"}
# The share of rows that must share a moment, and that may then still be alike.
_FEWEST_SHARING = 0.05
_MOST_REPEATS = 0.02
_SURVEYED_ROWS = 10_000
_MOST_CANDIDATES = 12
_IF_WIDE = 'if each row is one observation of all the columns, give --series as "none"'


@dataclass(frozen=True)
class Long:
    """The columns that name the series, and the moment of each row."""

    keys: list[Column]
    moments: Moments


def find_long_layout(
    columns: list[Column], stamps: Stamps, numbers: NumberReader, request: Request
) -> Long | None:
    """The layout, or None for a wide table. ``columns`` are those that are not its times."""
    step, n = request.options.step, len(stamps.index)
    if request.options.series == ("none",):
        return Long([], stamps.binned(step)) if step else None
    if request.options.series:
        keys = [numbers.table.require(name, "series") for name in request.options.series]
        return Long(keys, stamps.binned(step) if step else _align(keys, stamps))
    repeated = n - len(stamps.labels) >= _FEWEST_SHARING * n
    candidates = _candidates(columns, repeated, numbers)
    named = [column for column in candidates if _has_word(column, _SERIES_WORDS)]
    texts = [
        column for column in candidates if column in named or not numbers.looks_numeric(column)
    ]
    guesses = dict.fromkeys(map(tuple, filter(None, (texts, named, candidates))))
    bunched = filter(None, (stamps.clustered(series_codes(guess)) for guess in guesses))
    for moments in (*sorted(bunched, key=lambda each: len(each.labels)), stamps.exact()):
        keys, sharing, repeats = _keys(candidates, moments)
        if keys and sharing >= _FEWEST_SHARING * n and repeats <= _MOST_REPEATS * n:
            _refuse_if_measured(keys, numbers)
            return Long(keys, stamps.binned(step) if step else _align(keys, stamps))

    keys = [column for column in keys if column in texts and sharing >= _FEWEST_SHARING * n]
    keys = keys or [column for column in texts if _takes_turns(column, columns, stamps, numbers)]
    if keys and not step:
        if all(column in named for column in keys):
            return Long(keys, _align(keys, stamps))
        raise InputError(
            f"{listed(c.label for c in keys)} may name several series whose rows are mixed; if so, "
            f"name it in {flag('series')}, or {_IF_WIDE}"
        )
    return Long(keys, stamps.binned(step)) if step else None


def refuse_if_long(columns: list[Column], numbers: NumberReader, request: Request) -> None:
    """Without times, the rows of different series cannot be matched."""
    if request.options.series == ("none",) and not request.options.step:
        return
    stamps = Stamps.of(pd.RangeIndex(len(numbers.table.lines)))
    candidates = _candidates(columns, False, numbers)
    mixed = [c.label for c in candidates if _takes_turns(c, columns, stamps, numbers)]
    if names := request.options.series or mixed:
        raise InputError(
            f"{listed(names)} seems to name several series, but no column is plainly their time; "
            f"name that in {flag('dim')}, or {_IF_WIDE}"
        )
    if request.options.step:
        raise InputError(f"{flag('step')} needs a time column; name it in {flag('dim')}")


def series_codes(keys: Sequence[Column]) -> np.ndarray:
    """A number for each row's series, from 0."""
    codes = keys[0].codes
    for column in keys[1:]:
        codes = pd.factorize(codes * len(column.levels) + column.codes)[0]
    return codes


def names_series(column: Column) -> bool:
    return _has_word(column, _SERIES_WORDS)


def _candidates(columns: list[Column], repeated: bool, numbers: NumberReader) -> list[Column]:
    """The columns that could name a series, the likeliest first."""
    found = []
    for column in columns:
        if isinstance(column.cells, pd.Index) or _has_word(
            column, _QUALITY_WORDS | _CALENDAR_WORDS
        ):
            continue
        is_place = _has_word(column, _PLACE_WORDS)
        if not (is_place or repeated) and numbers.looks_numeric(column):
            continue
        # Measurements seldom recur, which a sample shows without a pass over them all.
        sample = spread(column.cells, _SURVEYED_ROWS)
        recurs = 2 * len(set(map(str, sample.tolist()))) <= len(sample)
        could = recurs or is_place or not numbers.looks_numeric(column)
        if could and 1 < len(column.levels) <= len(column.cells) / 2:
            found.append(
                (not names_series(column), numbers.looks_numeric(column), not is_place, column)
            )
    return [entry[-1] for entry in sorted(found, key=lambda entry: entry[:-1])][:_MOST_CANDIDATES]


def _keys(candidates: list[Column], moments: Moments) -> tuple[list[Column], int, int]:
    """The fewest columns that tell a moment's rows apart, how many they do, and how many remain."""
    n = len(moments.index)
    keys: list[Column] = []
    crowded = repeats = n - len(moments.labels)
    for column in candidates:
        if not repeats or (keys and repeats <= _MOST_REPEATS * n):
            break
        series = series_codes([*keys, column])
        if (left := _repeats(series, moments)) <= repeats - max(0.1 * repeats, 1):
            keys, repeats = [*keys, column], left
    for column in keys[-2::-1]:
        others = [other for other in keys if other is not column]
        if _repeats(series_codes(others), moments) == repeats:
            keys = others
    return sorted(keys, key=lambda column: column.position), crowded - repeats, repeats


def _repeats(series: np.ndarray, moments: Moments) -> int:
    cells = np.sort(series * len(moments.labels) + moments.index)
    return int(np.count_nonzero(cells[1:] == cells[:-1]))


def _align(keys: list[Column], stamps: Stamps) -> Moments:
    """The moments, if the stamps leave no doubt of them."""
    series, exact = series_codes(keys), stamps.exact()
    alike = _repeats(series, exact)
    bunches = stamps.clustered(series)
    clashes = _repeats(series, bunches) - alike if bunches else 0
    if bunches and not clashes:
        return bunches
    # Stamps that are close yet distinct hold the same series again; slipped ones hold the others.
    slipped = bunches and 2 * clashes < len(exact.labels) - len(bunches.labels)
    counts = np.bincount(series)
    # Every row but those of the fullest series could share its stamp with another.
    sharing = (series.size - alike - len(exact.labels)) / max(series.size - counts.max(), 1)
    if counts.size == 1 or (not slipped and sharing >= 0.25 and not _has_strays(series, stamps)):
        return exact
    usual = stamps.usual_step(series)
    example = f", such as {stamps.spell(usual)}," if usual else ""
    raise InputError(
        f"the series in {listed(column.label for column in keys)} have different time stamps; give "
        f'{flag("step")} the interval{example} over which to average each, or "exact" to match '
        "only equal stamps"
    )


def _has_strays(series: np.ndarray, stamps: Stamps) -> bool:
    """Whether some series keeps times of its own, which would pad the others with empty rows."""
    alone = np.bincount(stamps.index)[stamps.index] == 1
    counts = np.bincount(series)
    strays = np.bincount(series, alone) > 0.9 * counts
    # The fullest series may just be sampled more often than the rest.
    strays[counts.argmax()] &= alone[series == counts.argmax()].all()
    return bool(counts[strays].sum() > _FEWEST_SHARING * len(stamps.labels))


def _takes_turns(
    column: Column, columns: Iterable[Column], stamps: Stamps, numbers: NumberReader
) -> bool:
    """Whether a column's labels alternate in time and look like the names of series."""
    order = np.argsort(stamps.index, kind="stable")
    turns = np.count_nonzero(np.diff(column.codes[order]))
    if turns < 3 * len(column.levels):
        return False
    measured = [c for c in columns if c is not column and c.position and numbers.looks_numeric(c)]
    if names_series(column) or any(c.name.lower().strip("_") == "value" for c in measured):
        return True
    if 4 * turns < order.size or not 0 < len(measured) <= 3:
        return False
    # Different quantities in one column lie far apart, as the states of one quantity seldom do.
    values = pd.Series(numbers.read(measured[-1]).values, dtype=float)
    return (values - values.groupby(column.codes).transform("mean")).var() < 0.1 * values.var()


def _refuse_if_measured(keys: list[Column], numbers: NumberReader) -> None:
    for column in keys:
        if (
            column.position
            and numbers.looks_numeric(column)
            and not _has_word(column, _PLACE_WORDS)
        ):
            raise InputError(
                f"the times repeat, and {listed(c.label for c in keys)} would tell their rows "
                f"apart; if that names the series, say so in {flag('series')}, or {_IF_WIDE}"
            )


def _has_word(column: Column, among: set[str]) -> bool:
    """Whether the name is such a word, as "Tag" and "sensor_id" are but "sensor 3" is not."""
    found = set(words(column.name))
    plain = found <= among | {"id", "name", "code", "no", "number", "of"}
    return bool(found & among) and plain and not column.name[-1].isdigit()
