"""Values that were filled in rather than measured: held, or interpolated across a gap."""

import numpy as np

from upra_dask.compiled.jit import inline, inner, jit
from upra_dask.compiled.rows import count_repeats

_FEWEST_RUNS = 16  # Fewer runs of equal values are levels, not a rhythm of readings.
# Noise bends by less than this share of its slope at one value in 250, and so at three in a row
# about once in ten million.
_STRAIGHT, _SHORTEST_LINE = 0.01, 3
_CORNER = 0.1
_LEAP = 3.0  # In mean absolute moves, which normal noise passes at one reading in 60.


def find_holds(rows: np.ndarray) -> np.ndarray:
    """For how many rows each series repeats a reading, as a sample-and-hold logger does."""
    holds = np.ones(len(rows), np.int64)
    _find_holds(rows, np.empty(rows.shape[1] + 1, np.int64), holds)
    return holds


@jit
def _find_holds(rows: np.ndarray, lengths: np.ndarray, holds: np.ndarray) -> None:
    for j in range(len(rows)):
        if 4 * count_repeats(rows[j]) > rows.shape[1]:
            holds[j] = _hold(rows[j], lengths)


@inner
def _hold(x: np.ndarray, lengths: np.ndarray) -> int:
    """Finely resolved values never repeat by chance, so even their longer runs are one reading.

    Coarse values, known by returning to the value before last, do; only their shorter runs count.
    """
    lengths[:] = 0
    runs = returns = start = 0
    last = before_last = np.nan
    for t in range(1, x.size + 1):
        if t == x.size or x[t] != x[start]:
            if x[start] == x[start]:
                runs += 1
                lengths[t - start] += 1
                returns += x[start] == before_last
                last, before_last = x[start], last
            start = t
    if runs < _FEWEST_RUNS or 4 * returns > 3 * runs:  # The latter is a switch, on and off.
        return 1
    wanted, length = (0.25 if 20 * returns > runs else 0.75) * runs, 0
    while wanted > 0:
        length += 1
        wanted -= lengths[length]
    return length


@jit
def drop_repeats(rows: np.ndarray, holds: np.ndarray) -> None:
    """Keep one value for each ``hold`` rows of a run, and make the others missing."""
    for j in range(len(rows)):
        x, held, age = rows[j], np.nan, 0
        for t in range(x.size if holds[j] > 1 else 0):
            age = age + 1 if x[t] == held else 0
            held = x[t]
            if age % holds[j]:
                x[t] = np.nan


@inline
def _is_straight(x: np.ndarray, t: int, tolerance: float) -> bool:
    return abs(x[t + 2] - 2 * x[t + 1] + x[t]) < tolerance * abs(x[t + 2] - x[t + 1])


def drop_interpolated(rows: np.ndarray) -> None:
    """Make straight stretches of a noisy series missing. They would pass for a precise level."""
    _drop_lines(rows, np.zeros(rows.shape[1] - 1, np.uint8))


@jit
def _drop_lines(rows: np.ndarray, straight: np.ndarray) -> None:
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
            # A smooth curve is straight where it inflects, but has no corner at either end.
            smooth_before = start == 0 or _is_straight(x, start - 1, _CORNER)
            smooth_after = t == size or _is_straight(x, t, _CORNER)
            if t - start >= _SHORTEST_LINE and not (smooth_before and smooth_after):
                x[start + 1 : t + 1], longest = np.nan, max(longest, t - start)
            start = t + 1
        _drop_last_fill(x, longest)


@inner
def _drop_last_fill(x: np.ndarray, longest: int) -> None:
    """With nothing to aim at, an interpolation repeats the last value.

    But a run that starts with a leap, and outlasts every gap, is a sensor that has stuck.
    """
    start = x.size - 1
    while start > 0 and x[start] == x[start - 1]:
        start -= 1
    if x.size - 1 - start > longest:
        previous, move, total, moves = np.nan, 0.0, 0.0, 0
        for t in range(start + 1):
            if x[t] == x[t]:
                move = abs(x[t] - previous) if previous == previous else 0.0
                previous, total, moves = x[t], total + move, moves + 1
        if move * moves > _LEAP * (total - move):
            return
    x[start + 1 :] = np.nan
