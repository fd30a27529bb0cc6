"""Values that were filled in rather than measured: held, or interpolated across a gap."""

import numpy as np

from upra_dask.compiled.jit import inline, inner, jit, jit_sums
from upra_dask.compiled.readings import NEGLIGIBLE

RUNS, RETURNS, SHORT_RUN, LONG_RUN, NEAR_REPEATS, AT_REST, _COLUMNS = range(7)
"""The columns that describe a row's runs. The two lengths are their quartiles. The last counts its
exact repeats, if all are of one value."""
# Noise bends by less than this share of its slope at one value in 250, and so at three in a row
# about once in ten million.
_STRAIGHT, _SHORTEST_LINE = 0.01, 3
_CORNER = 0.1
_AROUND = 32  # The values on each side that show the noise.


def count_small_moves(rows: np.ndarray) -> np.ndarray:
    """By row: the usual size of a move that is not negligible, and the share of those that are."""
    out = np.empty((2, len(rows)))
    _count_small_moves(rows, out)
    return out


@jit_sums
def _count_small_moves(rows: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(rows)):
        x, following, usual, small, known = rows[j], rows[j, 1:], 0.0, 0, 1
        for _ in range(4):
            total, small, known, least = 0.0, 0, 0, NEGLIGIBLE * usual
            for t in range(following.size):
                move = abs(following[t] - x[t])
                total += move if move > least else 0.0
                small, known = small + (move <= least), known + (move == move)
            usual = total / max(known - small, 1)
            if least and 8 * small < known:
                break
        out[0, j], out[1, j] = usual, small / max(known, 1)


def describe_runs(rows: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    """A run lasts while no move exceeds its row's tolerance. A return is to the run before last."""
    out = np.zeros((_COLUMNS, len(rows)), np.int64)
    _describe_runs(rows, tolerances, np.empty(rows.shape[1] + 1, np.int64), out)
    return out


@jit
def _describe_runs(
    rows: np.ndarray, tolerances: np.ndarray, lengths: np.ndarray, out: np.ndarray
) -> None:
    for j in range(len(rows)):
        x, tolerance, start, last, before_last = rows[j], tolerances[j], 0, np.nan, np.nan
        lengths[:] = 0
        runs, returns, near, exact, lowest, highest = 0, 0, 0, 0, np.inf, -np.inf
        for t in range(1, x.size + 1):
            if t < x.size and abs(x[t] - x[t - 1]) <= tolerance:
                if x[t] == x[t - 1]:
                    exact, lowest, highest = exact + 1, min(lowest, x[t]), max(highest, x[t])
                else:
                    near += 1
                continue
            if x[start] == x[start]:
                runs, returns = runs + 1, returns + (abs(x[start] - before_last) <= tolerance)
                lengths[t - start] += 1
                last, before_last = x[t - 1], last
            start = t
        out[RUNS, j], out[RETURNS, j] = runs, returns
        out[NEAR_REPEATS, j], out[AT_REST, j], shorter = near, exact * (lowest == highest), 0
        while 4 * shorter < 3 * runs:
            out[SHORT_RUN, j] += 4 * shorter < runs
            out[LONG_RUN, j] += 1
            shorter += lengths[out[LONG_RUN, j]]


@jit
def drop_repeats(
    rows: np.ndarray, tolerances: np.ndarray, holds: np.ndarray, longest: np.ndarray
) -> None:
    """Keep a run's first value, and if it is over the longest, one for each ``hold`` rows."""
    for j in range(len(rows)):
        x, start = rows[j], 0
        for t in range(1, x.size + 1 if holds[j] > 1 else 0):
            if t == x.size or not abs(x[t] - x[t - 1]) <= tolerances[j]:
                for age in range(1, t - start):
                    x[start + age] = (
                        np.nan if t - start <= longest[j] or age % holds[j] else x[start + age]
                    )
                start = t


@jit
def merge_last_bits(rows: np.ndarray, precision: float) -> None:
    """Give a value that of the one before, if they differ by no more than this share."""
    for j in range(len(rows)):
        x, held = rows[j], np.nan
        for t in range(x.size):
            if 0 < abs(x[t] - held) <= precision * abs(held):
                x[t] = held
            elif x[t] == x[t]:
                held = x[t]


@inline
def _is_straight(x: np.ndarray, t: int, tolerance: float) -> bool:
    return abs(x[t + 2] - 2 * x[t + 1] + x[t]) < tolerance * abs(x[t + 2] - x[t + 1])


def drop_interpolated(rows: np.ndarray) -> np.ndarray:
    """Make straight stretches of a noisy series missing, and say in which rows there were any."""
    dropped = np.zeros(len(rows), bool)
    _drop_lines(rows, np.zeros(rows.shape[1] - 1, np.uint8), dropped)
    return dropped


@jit
def _drop_lines(rows: np.ndarray, straight: np.ndarray, dropped: np.ndarray) -> None:
    size = rows.shape[1] - 2
    for j in range(len(rows)):
        x, count, lone = rows[j], 0, 0
        for t in range(size):
            straight[t] = _is_straight(x, t, _STRAIGHT)
        for t in range(size - 2):
            count += straight[t] & straight[t + 1] & straight[t + 2]
        if not 0 < 2 * count < size:  # No line at all, or a precise trend, which is all line.
            continue
        for t in range(size - 2):
            lone += straight[t + 1] > straight[t] + straight[t + 2]
        if 50 * lone > size:  # Whole numbers often fall on a line by chance.
            continue
        start = longest = 0
        for t in range(size + 1):
            if straight[t]:
                continue
            if t - start >= _SHORTEST_LINE and _is_filled(x, start, t, straight):
                x[start + 1 : t + 1], longest = np.nan, max(longest, t - start)
            start = t + 1
        # With nothing to aim at, an interpolation repeats the last value. But a run that outlasts
        # every gap is a sensor that has stuck.
        start = x.size - 1
        while start > 0 and x[start] == x[start - 1]:
            start -= 1
        if x.size - 1 - start <= longest:
            x[start + 1 :] = np.nan
        dropped[j] = longest > 0


@inner
def _is_filled(x: np.ndarray, start: int, stop: int, straight: np.ndarray) -> bool:
    """Whether a straight stretch has a corner, and is far straighter than the noise about it.

    A smooth curve is straight where it inflects, and a precise ramp is as noisy as its plateaus.
    """
    size, bending = x.size - 2, 0.0
    if (start == 0 or _is_straight(x, start - 1, _CORNER)) and (
        stop == size or _is_straight(x, stop, _CORNER)
    ):
        return False
    for t in range(start, stop):
        bending += abs(x[t + 2] - 2 * x[t + 1] + x[t]) / (stop - start)
    rough = others = 0
    for t in range(max(start - _AROUND, 0), min(stop + _AROUND, size)):
        bend = abs(x[t + 2] - 2 * x[t + 1] + x[t])
        if not straight[t] and bend == bend and not start - 1 <= t <= stop:
            rough, others = rough + (_CORNER * bend > bending + 1e-12 * abs(x[t])), others + 1
    return 2 * rough > others
