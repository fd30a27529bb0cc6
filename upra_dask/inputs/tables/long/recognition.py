"""Telling a long table, with a row for each time and series, from a wide one.

A table is long if rows share a moment and some columns tell those rows apart.
"""

from dataclasses import dataclass
from itertools import product

import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.long.alignment import IF_WIDE, Moments, Stamps, align
from upra_dask.inputs.tables.long.keys import (
    key_candidates,
    names_place,
    names_series,
    recurs,
    series_codes,
    takes_turns,
)
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, at_the_sides
from upra_dask.inputs.wording import flag, listed

# The share of rows that must share a moment, and that may then still be alike.
_FEWEST_SHARING = 0.05
_MOST_REPEATS = 0.02
# A measurement also tells rows apart, but unlike a name it does not recur at most moments.
_LEAST_FILL = 0.25
_FEWEST_TIMES = 16


@dataclass(frozen=True)
class Long:
    """The columns that name the series, and the moment of each row."""

    keys: list[Column]
    moments: Moments


def find_long_layout(
    columns: list[Column], stamps: Stamps, numbers: NumberReader, request: Request
) -> Long | None:
    """The layout, or None for a wide table. ``columns`` are those that are not its times."""
    series, step = request.options.series, request.options.step
    if series == ("none",):
        keys = []
    elif series:
        keys = [numbers.table.require(name, "series") for name in series]
    else:
        keys = _find_keys(columns, stamps, numbers, request)
    if step:
        return Long(keys, stamps.binned(step))
    return Long(keys, align(stamps, series_codes(keys), _names(keys))) if keys else None


def refuse_if_long(columns: list[Column], numbers: NumberReader, request: Request) -> None:
    """Without times, the rows of different series cannot be matched."""
    if request.options.step:
        raise InputError(f"{flag('step')} needs a time column; name it in {flag('dim')}")
    if request.options.series == ("none",):
        return
    stamps = Stamps.of(pd.RangeIndex(len(numbers.table.lines)))
    candidates = key_candidates(columns, False, numbers, request)
    mixed = [c.label for c in candidates if takes_turns(c, columns, stamps, numbers)]
    if names := request.options.series or mixed:
        raise InputError(
            f"{listed(names)} seems to name several series, but no column is plainly their time; "
            f"name that in {flag('dim')}, or {IF_WIDE}"
        )
    counts = [c for c in at_the_sides(columns) if candidates and recurs(c)]
    for key, count in product(candidates, counts):
        if len(count.levels) >= _FEWEST_TIMES and not request.by and _form_a_grid(key, count):
            raise InputError(
                f"each {key.label!r} has a row for each {count.label!r}, as in a long table; if "
                f"that is the time, name it in {flag('dim')}, or {IF_WIDE}"
            )
    _warn_if_end_to_end(candidates, numbers, request)


def _form_a_grid(one: Column, other: Column) -> bool:
    n = len(one.cells)
    is_full = 2 * n >= len(one.levels) * len(other.levels)
    return is_full and n - (series_codes([one, other]).max() + 1) <= _MOST_REPEATS * n


def _find_keys(
    columns: list[Column], stamps: Stamps, numbers: NumberReader, request: Request
) -> list[Column]:
    n = len(stamps.index)
    repeated = n - len(stamps.labels) >= _FEWEST_SHARING * n
    candidates = key_candidates(columns, repeated, numbers, request)
    named = list(filter(names_series, candidates))
    texts = [c for c in candidates if c in named or not numbers.looks_numeric(c)]
    guesses = dict.fromkeys(map(tuple, filter(None, (texts, named, candidates))))
    bunched = filter(None, (stamps.clustered(series_codes(guess)) for guess in guesses))
    for moments in (*sorted(bunched, key=lambda each: len(each.labels)), stamps.exact()):
        keys, repeats = _fewest_keys(candidates, moments)
        if n - len(moments.labels) - repeats < _FEWEST_SHARING * n:
            keys = []
        if not keys or repeats > _MOST_REPEATS * n:
            continue
        if n >= _LEAST_FILL * len(moments.labels) * (series_codes(keys).max() + 1):
            if all(c in texts or names_place(c) or not c.position for c in keys):
                return keys
            raise InputError(
                f"the times repeat, and {_names(keys)} would tell their rows apart; "
                f"if that names the series, say so in {flag('series')}, or {IF_WIDE}"
            )

    # What is left is no plain grid of times by series, but may still be several series mixed.
    keys = [c for c in keys if not numbers.looks_numeric(c)]
    keys = keys or [c for c in texts if takes_turns(c, columns, stamps, numbers)]
    if not keys:
        _warn_if_end_to_end(candidates, numbers, request)
    elif not all(map(names_series, keys)):
        raise InputError(
            f"{_names(keys)} may name several series whose rows are mixed; "
            f"if so, name it in {flag('series')}, or {IF_WIDE}"
        )
    return keys


def _fewest_keys(candidates: list[Column], moments: Moments) -> tuple[list[Column], int]:
    """The columns that tell a moment's rows apart, and how many rows are still alike."""
    n = len(moments.index)
    keys: list[Column] = []
    repeats = n - len(moments.labels)
    for column in candidates:
        if not repeats or (keys and repeats <= _MOST_REPEATS * n):
            break
        if (left := moments.count_repeats(series_codes([*keys, column]))) < 0.9 * repeats:
            keys, repeats = [*keys, column], left
    for column in keys[-2::-1]:
        others = [other for other in keys if other is not column]
        if moments.count_repeats(series_codes(others)) == repeats:
            keys = others
    return sorted(keys, key=lambda column: column.position), repeats


def _warn_if_end_to_end(candidates: list[Column], numbers: NumberReader, request: Request) -> None:
    if named := [c for c in candidates if names_series(c) and not numbers.looks_numeric(c)]:
        request.warnings.append(
            f"the rows of each {named[0].label!r} follow those of another, and all are analysed as "
            f"one sequence; to keep them apart, name it in {flag('by')} or {flag('series')}"
        )


def _names(keys: list[Column]) -> str:
    return listed(column.label for column in keys)
