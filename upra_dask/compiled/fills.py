"""Values that were filled in rather than measured: held, or interpolated across a gap."""

import numpy as np

from upra_dask.compiled.jit import inline, inner_allocating, jit
from upra_dask.compiled.rows import count_repeats

_FEWEST_RUNS = 16  # Fewer runs of equal values are levels, not a rhythm of readings.
# Noise bends by less than this share of its slope at one value in 250, and so at three in a row
# about once in ten million.
_STRAIGHT, _SHORTEST_LINE = 0.01, 3
_CORNER = 0.1


@jit
def find_holds(rows: np.ndarray) -> np.ndarray:
    """For how many rows each series repeats a reading, as a sample-and-hold logger does."""
    holds = np.ones(len(rows), np.int64)
    for j in range(len(rows)):
        if 4 * count_repeats(rows[j]) > rows.shape[1]:
            holds[j] = _hold(rows[j])
    return holds


@inner_allocating
def _hold(x: np.ndarray) -> int:
    """Finely resolved values never repeat by chance, so even their longer runs are one reading.

    Coarse values, known by returning to the value before last, do; only their shorter runs count.
    """
    lengths = np.zeros(x.size + 1, np.int64)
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


@jit
def drop_interpolated(rows: np.ndarray) -> None:
    """Make straight stretches of a noisy series missing. They would pass for a precise level."""
    size = rows.shape[1] - 2
    straight = np.zeros(size + 1, np.uint8)
    for j in range(len(rows)):
        x, count, lone = rows[j], 0, 0
        for t in range(size):
            straight[t] = _is_straight(x, t, _STRAIGHT)
        for t in range(size - 2):
            count += straight[t] & straight[t + 1] & straight[t + 2]
            lone += straight[t + 1] > straight[t] + straight[t + 2]
        # Whole numbers often fall on a line by chance, and a precise trend always does.
        if not 0 < 2 * count < size or 50 * lone > size:
            continue
        start = 0
        for t in range(size + 1):
            if straight[t]:
                continue
            # A smooth curve is straight where it inflects, but has no corner at either end.
            smooth_before = start == 0 or _is_straight(x, start - 1, _CORNER)
            smooth_after = t == size or _is_straight(x, t, _CORNER)
            if t - start >= _SHORTEST_LINE and not (smooth_before and smooth_after):
                for i in range(start, t):
                    x[i + 1] = np.nan
            start = t + 1
        last = size + 1  # With nothing to aim at, an interpolation repeats the last value.
        while last > 0 and x[last] == x[last - 1]:
            x[last], last = np.nan, last - 1
