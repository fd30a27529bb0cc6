"""What else a series does, beside which a change must stand out."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inline, inner, jit_sums, typed
from upra_dask.compiled.readings import Readings
from upra_dask.compiled.rows import accumulate

_NORMAL_ROOT = 0.9777  # The mean root of the absolute difference of two standard normal values.
_REACH, _LEAST_REACH = 8, 32  # Of the contrasts that are compared: in widths, and in readings.
_FEWEST = 4  # Widths of contrasts that show their usual size.
_TINY, _FINEST = 1e-24, typed(1)


def local_variances(
    values: np.ndarray, rows: np.ndarray, ends: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Each stretch's finest wavelet variance about a slope, by a mean root, which resists steps."""
    means = np.empty(rows.size)
    _mean_roots(values, rows, ends, slopes, means)
    return ((means / _NORMAL_ROOT) ** 2) ** 2


@jit_sums
def _mean_roots(
    values: np.ndarray, rows: np.ndarray, ends: np.ndarray, slopes: np.ndarray, out: np.ndarray
) -> None:
    for i, j in enumerate(rows):
        earlier, later, total = values[j, ends[0, i] :], values[j, ends[0, i] + 1 : ends[1, i]], 0.0
        for t in range(later.size):
            total += np.sqrt(np.float32(abs(later[t] - earlier[t] - slopes[i])))
        out[i] = total / later.size


def count_spikes(readings: Readings, rows: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """In each of these rows, how many readings were clipped, and by at least its height."""
    out = np.empty(rows.size, np.int64)
    _count_spikes(readings.spikes, readings.counts, rows, np.maximum(heights, 1e-300), out)
    return out


@jit_sums
def _count_spikes(
    spikes: np.ndarray, counts: np.ndarray, rows: np.ndarray, heights: np.ndarray, out: np.ndarray
) -> None:
    for i, j in enumerate(rows):
        own, count = spikes[j], 0
        for t in range(counts[j]):
            count += abs(own[t]) >= heights[i]
        out[i] = count


class Moves(NamedTuple):
    """In order of their rows. All places are among the readings."""

    row: np.ndarray
    first: np.ndarray
    last: np.ndarray
    run_first: np.ndarray
    run_stop: np.ndarray
    widest: np.ndarray
    """Of the contrasts that may show it."""
    jump: np.ndarray
    """What has been taken out of the values there."""


def prominences(
    values: np.ndarray, readings: Readings, slopes: np.ndarray, moves: Moves, both_sides: bool
) -> np.ndarray:
    """Each move's largest Haar contrast, in standard deviations of those before it.

    Near the start of a run, or with ``both_sides``, those after it count if they vary more. Where
    both are too few, they grow on as in white noise, and wander is left to the model. The second
    difference at its start is tried too, which shows a jump or a corner however the series curves.
    """
    out, workspace = np.zeros(moves.row.size), np.empty((2, values.shape[1] + 1))
    _prominences(values, readings, slopes, moves, both_sides, workspace, out)
    return out


@inline
def _contrast(sums: np.ndarray, k: int, width: int) -> float:
    return sums[np.uintp(k + width)] - 2 * sums[np.uintp(k)] + sums[np.uintp(k - width)]


@inner
def _moments(sums: np.ndarray, first: int, stop: int, width: int) -> tuple[float, float]:
    """The mean and variance of the contrasts between two places, or −1 if they are too few."""
    total, squares, count, stride = 0.0, 0.0, 0, max(width // 2, 1)
    for k in range(first, stop, stride):
        contrast = _contrast(sums, k, width)
        total, squares, count = total + contrast, squares + contrast**2, count + 1
    if count * stride < _FEWEST * width:
        return 0.0, -1.0
    return total / count, max(squares - total**2 / count, 0.0) / (count - 1)


@inner
def _usual(
    sums: np.ndarray, first: int, last: int, width: int, both_sides: bool
) -> tuple[float, float]:
    """The same of the contrasts beside a move."""
    reach = max(_REACH * width, _LEAST_REACH) + width
    mean, variance = _moments(sums, max(first - reach, width), first - width + 1, width)
    if variance >= 0 and not both_sides:
        return mean, variance
    after = _moments(sums, last + width, min(last + reach + 1, sums.size - width), width)
    return mean if variance >= 0 else after[0], max(variance, after[1])


@jit_sums
def _prominences(
    values: np.ndarray,
    readings: Readings,
    slopes: np.ndarray,
    moves: Moves,
    both_sides: bool,
    workspace: np.ndarray,
    out: np.ndarray,
) -> None:
    for c, j in enumerate(moves.row):
        origin, jump = moves.run_first[c], moves.jump[c]
        first, last, m = moves.first[c] - origin, moves.last[c] - origin, moves.run_stop[c] - origin
        levels, sums = workspace[0, :m], workspace[1, : m + 1]
        if c == 0 or j != moves.row[c - 1] or origin != moves.run_first[c - 1]:
            y, clock = values[j, origin:], readings.clocks[readings.timing[j], origin:]
            sums[0] = 0
            for t in range(m):
                sums[t + 1] = levels[t] = y[t] - y[0] - slopes[j] * (clock[t] - clock[0])
            accumulate(sums)
        mean, variance = _usual(levels, first - 1, last, _FINEST, both_sides)
        if variance >= 0 and 1 < first < m:
            out[c] = abs(_contrast(levels, first - 1, 1) + jump - mean) / np.sqrt(variance + _TINY)
        centre, variance, width = 0.0, 0.0, 1
        while width <= moves.widest[c]:
            mean, seen = _usual(sums, first, last, width, both_sides)
            centre, variance = (mean, seen) if seen >= 0 else (4 * centre, 2 * variance)
            for k in range(max(first, width), min(last, m - width) + 1, max(width // 2, 1)):
                own = abs(_contrast(sums, k, width) + jump * width - centre)
                out[c] = max(out[c], own / np.sqrt(variance + _TINY))
            width *= 2
