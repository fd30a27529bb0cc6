"""Counting each reading once: what a logger repeated, or a program interpolated, is missing."""

import numpy as np

from upra_dask.compiled import fills
from upra_dask.compiled.readings import STUCK, take_readings

_LAST_BITS = 4  # A few operations leave so many units of rounding in the last place.
_FEWEST_RUNS = 16  # Fewer runs of equal values are levels, not a rhythm of readings.
# Precise levels look like near holds. They are told apart by three in four lasting longer.
_LONGEST_NEAR_HOLD = 10
# Of holds that end at random, one in 60,000 outlasts their upper quartile so many times.
_STUCK = 8


def clean(rows: np.ndarray, dtype: np.dtype, drops_fills: bool) -> np.ndarray:
    """Clean the rows in place. Returns how many had holds, and how many had interpolation."""
    usual, still = fills.count_small_moves(rows)
    held = np.zeros(0, bool)
    tiny = usual <= _precision(dtype) * np.abs(np.fmax.reduce(rows[:, :64], axis=1))
    if (chosen := np.flatnonzero((still > 1 / 4) | tiny)).size:
        some = rows[chosen]
        fills.merge_last_bits(some, _precision(dtype))
        held = _drop_holds(some, fills.NEGLIGIBLE * usual[chosen]) if drops_fills else held
        rows[chosen] = some
    return np.array([held.sum(), fills.drop_interpolated(rows).sum() if drops_fills else 0])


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


def _drop_holds(rows: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    """Exact repeats are tried if near ones make no holds, as beside a far larger move."""
    held = np.zeros(len(rows), bool)
    for tolerance in (tolerances, 0 * tolerances):
        runs, returns, short, long, near = fills.describe_runs(rows, tolerance)
        # Finely resolved values never repeat by chance, so even their longer runs are one reading.
        # Coarse ones, known by their returns, do; only their shorter runs count.
        coarse = returns > 2 + runs / 20 + 2 * fills.NEGLIGIBLE * runs * (near > 0)
        switches = 4 * returns > 3 * runs
        holds = np.select([coarse], [short], long)
        wanted = (
            (runs >= _FEWEST_RUNS)
            & ~switches
            & ~held
            & ((near == 0) | (short <= _LONGEST_NEAR_HOLD))
        )
        fills.drop_repeats(
            rows, tolerance, np.where(wanted, holds, 1), np.where(coarse, 0, _STUCK * holds)
        )
        held |= wanted & (holds > 1)
    return held
