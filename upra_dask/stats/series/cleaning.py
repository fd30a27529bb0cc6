"""Counting each reading once: what a logger repeated, or a program interpolated, is missing."""

import numpy as np

from upra_dask.compiled import fills
from upra_dask.compiled.readings import NEGLIGIBLE, STUCK, take_readings

_LAST_BITS = 4  # A few operations leave so many units of rounding in the last place.
_FEWEST_RUNS = 16  # Fewer runs of equal values are levels, not a rhythm of readings.
# Precise levels look like near holds. They are told apart by three in four lasting longer.
_LONGEST_NEAR_HOLD = 10
# Of holds that end at random, one in 60,000 outlasts their upper quartile so many times.
_STUCK = 8
_OFTEN = 1 / 4  # A series that stands still for less of the time has no holds.


def clean(rows: np.ndarray, dtype: np.dtype, drops_fills: bool, polling: int = 0) -> np.ndarray:
    """Clean the rows in place. Returns how many had holds, and how many had interpolation.

    ``polling`` is the number of rows between readings in most of the data, if those are held.
    """
    held = _clean_still_rows(rows, dtype, drops_fills, polling) > 1
    return np.array([held.sum(), fills.drop_interpolated(rows).sum() if drops_fills else 0])


def learn_polling(rows: np.ndarray, dtype: np.dtype) -> int:
    """The usual short hold, if most of the rows that vary have holds. Otherwise 0."""
    varying = np.count_nonzero(np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1))
    holds = _clean_still_rows(rows.copy(), dtype, True, 0)
    return int(np.median(holds[holds > 1])) if 2 * np.sum(holds > 1) > varying else 0


def _clean_still_rows(
    rows: np.ndarray, dtype: np.dtype, drops_holds: bool, polling: int
) -> np.ndarray:
    """Returns the length of a short hold in each of those that often stand still, or 1."""
    usual, still = fills.count_small_moves(rows)
    holds = np.ones(0, int)
    tiny = usual <= _precision(dtype) * np.abs(np.fmax.reduce(rows[:, :64], axis=1))
    if (chosen := np.flatnonzero((still > _OFTEN) | tiny)).size:
        some = rows[chosen]
        fills.merge_last_bits(some, _precision(dtype))
        if drops_holds:
            holds = _drop_holds(some, NEGLIGIBLE * usual[chosen], polling)
        rows[chosen] = some
    return holds


def without_stuck(rows: np.ndarray) -> np.ndarray:
    """Missing where a sensor has stuck, or the rows themselves if none has.

    That is a run which the noise model finds far too long. One that recurs at the same value is a
    state instead, as no snow is each summer.
    """
    tried = np.flatnonzero(np.count_nonzero(rows[:, 1:] == rows[:, :-1], axis=1) > 2 * STUCK)
    if not tried.size:
        return rows
    readings, moving = take_readings(rows[tried], np.zeros(rows.shape[1], bool)), rows
    for i in np.flatnonzero(readings.counts < np.count_nonzero(~np.isnan(rows[tried]), axis=1)):
        row = rows[tried[i]]
        times = np.flatnonzero(~np.isnan(row))
        dropped = ~np.isin(times, readings.times[i, : readings.counts[i]])
        runs = np.flatnonzero(np.diff(dropped, prepend=False)).reshape(-1, 2)
        _, firsts, counts = np.unique(row[times[runs[:, 0]]], return_index=True, return_counts=True)
        for first, stop in runs[firsts[counts == 1]]:
            moving = rows.copy() if moving is rows else moving
            moving[tried[i], times[first - STUCK : stop + STUCK]] = np.nan
    return moving


def _precision(dtype: np.dtype) -> float:
    return _LAST_BITS * float(np.finfo(dtype).eps) / 2 if dtype.kind == "f" else 0.0


def _drop_holds(rows: np.ndarray, tolerances: np.ndarray, polling: int) -> np.ndarray:
    """Exact repeats are tried if near ones make no holds, as beside a far larger move."""
    shortest = np.ones(len(rows), int)
    for tolerance in (tolerances, 0 * tolerances):
        runs, returns, short, long, near, at_rest = fills.describe_runs(rows, tolerance)
        rests = at_rest > _OFTEN * (rows.shape[1] - 1)  # Dry spells are no holds.
        # Finely resolved values never repeat by chance, so even their longer runs are one reading.
        # Coarse ones, known by their returns, do; only their shorter runs count.
        coarse = returns > 2 + runs / 20 + 2 * NEGLIGIBLE * runs * (near > 0)
        switches = rests | (4 * returns > 3 * runs)
        wanted = (runs >= _FEWEST_RUNS) & ~switches & ((near == 0) | (short <= _LONGEST_NEAR_HOLD))
        holds = np.where(wanted, np.where(coarse, short, long), 1)
        # One that moves too seldom to show its pace has that of the others, unless it is quicker.
        seldom = (runs > 1) & (runs < _FEWEST_RUNS) & (near == 0)
        seldom &= (polling > 1) & (2 * short >= polling)
        holds = np.where(shortest > 1, 1, np.where(seldom, polling, holds))
        fills.drop_repeats(rows, tolerance, holds, np.where(coarse | seldom, 0, _STUCK * holds))
        shortest = np.where(holds > 1, np.maximum(short, 2), shortest)
    return shortest
