"""Where a series' Haar contrasts stand out, which is where its changes are first tried."""

import numpy as np

from upra_dask.compiled.jit import jit, jit_sums
from upra_dask.compiled.octets import LANES, all_below, load, splat
from upra_dask.compiled.readings import Readings
from upra_dask.compiled.rows import accumulate

_OVERLAP = 8  # Contrasts for each width of readings.


def find_peaks(
    values: np.ndarray,
    readings: Readings,
    rows: np.ndarray,
    slopes: np.ndarray,
    variances: np.ndarray,
    floors: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The row, reading, width and height of each peak of the squared contrasts over their variance.

    Variances and floors are by row and octave. Each octave's highest is always given; the others
    must pass its floor and top all within their width.
    """
    n = values.shape[1]
    found, heights = (
        np.empty((3, 2 * n + 64 * rows.size), np.int64),
        np.empty(2 * n + 64 * rows.size),
    )
    workspace, done, count = np.empty((2, n + LANES)), 0, 0
    while True:
        done, count = _find_peaks(
            values,
            readings,
            rows,
            slopes,
            variances,
            floors,
            done,
            count,
            workspace,
            found,
            heights,
        )
        if done == rows.size:
            return *found[:, :count], heights[:count]
        found, heights = np.hstack([found, found]), np.hstack([heights, heights])


@jit
def _find_peaks(
    values: np.ndarray,
    readings: Readings,
    rows: np.ndarray,
    slopes: np.ndarray,
    variances: np.ndarray,
    floors: np.ndarray,
    done: int,
    count: int,
    workspace: np.ndarray,
    found: np.ndarray,
    heights: np.ndarray,
) -> tuple[int, int]:
    """Go on while there is surely space. Returns the rows done, and the peaks so far."""
    sums, squares = workspace[0], workspace[1]
    for i in range(done, rows.size):
        j = rows[i]
        m, y, times = readings.counts[j], values[j], readings.clocks[readings.timing[j]]
        if count + m + 64 > heights.size:
            return i, count
        sums[0] = 0
        for t in range(m):
            sums[t + 1] = y[t] - y[0] - slopes[i] * times[t]
        accumulate(sums[: m + 1])
        lag, stride, size = 1, 1, m + 1
        for b in range(variances.shape[1]):
            width, places = lag * stride, size - 2 * lag
            if places < 1:
                break
            middle, end, top = sums[lag:], sums[2 * lag :], np.int64(0)
            weight = 1 / (2 * width * variances[i, b])
            for p in range(places):
                squares[p] = square = weight * (end[p] - 2 * middle[p] + sums[p]) ** 2
                top = max(top, np.float64(square).view(np.int64))  # An integer maximum vectorises.
            floor, p = min(floors[i, b], np.int64(top).view(np.float64)), 0
            squares[places : places + LANES] = np.inf  # So the search needs no other end.
            while floor > 0 and p < places:
                while all_below(load(squares, p), splat(floor)):
                    p += LANES
                while squares[np.uintp(p)] < floor:
                    p += 1
                if p < places:
                    q, reach = p + 1, max(lag, 3)
                    while q < min(p + reach, places):
                        p = q if squares[q] > squares[p] else p
                        q += 1
                    found[0, count], found[1, count], found[2, count] = j, (p + lag) * stride, width
                    heights[count], count, p = squares[p], count + 1, p + reach
            if lag < _OVERLAP:
                lag *= 2
            else:
                size, stride = (size + 1) // 2, 2 * stride
                for p in range(size):
                    sums[np.uintp(p)] = sums[np.uintp(2 * p)]
    return rows.size, count


def keep_apart(places: np.ndarray, widths: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """In order, keep each place that has none kept or taken less than its width away.

    The places are flat positions in ``taken``, which marks those that are kept.
    """
    kept = np.zeros(places.size, bool)
    _keep_apart(places, widths, taken.ravel(), kept)
    return kept


@jit
def _keep_apart(
    places: np.ndarray, widths: np.ndarray, taken: np.ndarray, kept: np.ndarray
) -> None:
    for i, place in enumerate(places):
        near, crowd = taken[max(place - widths[i] + 1, 0) : place + widths[i]], 0
        for t in range(near.size):
            crowd += near[t]
        if not crowd:
            kept[i] = taken[place] = True


def typical_moves(values: np.ndarray, readings: Readings, rows: np.ndarray) -> np.ndarray:
    """The rows' winsorised mean absolute differences at lags one and two, by lag."""
    moves = np.empty((2, rows.size))
    _typical_moves(values, readings.counts, rows, moves)
    return moves


@jit_sums
def _typical_moves(
    values: np.ndarray, counts: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    for i, j in enumerate(rows):
        for lag in range(1, 3):
            y, later, typical = values[j], values[j, lag : counts[j]], 1.0
            for _ in range(4):
                total, limit = 0.0, 2.5 * typical
                for t in range(later.size):
                    move = abs(later[t] - y[t])
                    total += move if move < limit else limit
                typical = total / later.size
            out[lag - 1, i] = typical
