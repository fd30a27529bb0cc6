"""From the columns of a block to rows that are safe in single precision."""

import numpy as np

from upra_dask.compiled.jit import inline, inner_exact, jit, jit_sums

LARGEST_VALUE = 1e70  # Sums of fourth powers must stay finite.

_TILE = 16
_SAMPLE = 15


def transpose(columns: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The columns as float64 rows, with their times in the given order."""
    rows = np.empty(columns.shape[::-1])
    _transpose(columns, times, rows)
    return rows


@jit
def _transpose(columns: np.ndarray, times: np.ndarray, rows: np.ndarray) -> None:
    n, width = columns.shape
    for first in range(0, n, _TILE):
        tile = times[first : first + _TILE]
        for j in range(width):
            out = rows[j, first:]
            for t in range(tile.size):
                out[t] = columns[np.uintp(tile[t]), j]


def confine_rows(
    rows: np.ndarray, chosen: np.ndarray, span: slice, bounds: np.ndarray
) -> np.ndarray:
    """A span of the chosen rows, missing outside each one's first and stop in ``bounds``."""
    out = np.empty((chosen.size, span.stop - span.start))
    _confine_rows(rows, chosen, span.start, bounds, out)
    return out


@jit
def _confine_rows(
    rows: np.ndarray, chosen: np.ndarray, start: int, bounds: np.ndarray, out: np.ndarray
) -> None:
    for i, j in enumerate(chosen):
        x, confined, first, stop = (
            rows[j, start:],
            out[i],
            bounds[0, j] - start,
            bounds[1, j] - start,
        )
        for t in range(confined.size):
            confined[t] = x[t] if (first <= t) & (t < stop) else np.nan


@jit
def count_unusable(values: np.ndarray) -> tuple[int, int]:
    """Those that are too large, and those that are missing."""
    oversized = missing = 0
    for i in range(values.size):
        oversized += abs(values[i]) > LARGEST_VALUE
        missing += values[i] != values[i]
    return oversized, missing


def count_distinct(rows: np.ndarray) -> np.ndarray:
    """How many different values each row has, counting no further than two."""
    counts = np.zeros(len(rows), np.int8)
    _count_distinct(rows, counts)
    return counts


@jit
def _count_distinct(rows: np.ndarray, counts: np.ndarray) -> None:
    for j in range(len(rows)):
        x = rows[j]
        previous = np.nan
        for value in x:
            if value == value and value != previous:
                previous = value
                counts[j] += 1
                if counts[j] == 2:
                    break


@inline
def _observed(x: np.ndarray, buffer: np.ndarray) -> tuple[np.ndarray, int]:
    """An array that starts with the observed values, which is x if it can be, and their number."""
    count = 0
    for t in range(x.size):
        count += x[t] == x[t]
    if count == x.size:
        return x, count
    count = 0
    for value in x:
        buffer[count] = value
        count += value == value
    return buffer, count


@inner_exact
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """numba's own assignment of arrays allocates, in case they overlap."""
    for i in range(source.size):
        target[i] = source[i]


@inline
def accumulate(x: np.ndarray) -> None:
    """Running sums in place, four at a time, so that no addition waits on the last."""
    total, whole = 0.0, x.size // 4 * 4
    for t in range(0, whole, 4):
        i = np.uintp(t)
        two, other = x[i] + x[i + np.uintp(1)], x[i + np.uintp(2)]
        four = two + (other + x[i + np.uintp(3)])
        x[i] += total
        x[i + np.uintp(1)], x[i + np.uintp(2)] = total + two, total + (two + other)
        x[i + np.uintp(3)] = total = total + four
    for t in range(whole, x.size):
        x[t] = total = total + x[t]


@inline
def lower_median(values: np.ndarray) -> float:
    """The median of a few values, or 0 of none. Counting has no branches to mispredict."""
    median = np.inf if values.size else 0.0
    for value in values:
        at_most = 0
        for i in range(values.size):
            at_most += values[i] <= value
        median = min(median, value if 2 * at_most >= values.size else np.inf)
    return median


@inner_exact
def count_repeats(x: np.ndarray) -> int:
    repeats, following = 0, x[1:]
    for t in range(following.size):
        repeats += x[t] == following[t]
    return repeats


@inline
def median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@inline
def clip(value: float, limit: float) -> float:
    """The value brought within ±limit, or NaN."""
    value = limit if value > limit else value
    return -limit if value < -limit else value


def standardise(rows: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Float32 rows about a typical value, in units of a typical step, and clipped at ±limit.

    No statistic depends on the centre or the unit. They only keep the digits that matter, so a
    small sample is enough to choose them. A row must not be constant. Also returns, for each row,
    how many successive values were different and have become equal.
    """
    out, merged = np.empty(rows.shape, np.float32), np.empty(len(rows), np.int64)
    buffers = np.empty(rows.shape[1]), np.empty(rows.shape[1], np.float32)
    _standardise(rows, limit, *buffers, np.empty((2, _SAMPLE)), out, merged)
    return out, merged


@jit
def _standardise(
    rows: np.ndarray,
    limit: float,
    buffer: np.ndarray,
    rounded_buffer: np.ndarray,
    sample: np.ndarray,
    out: np.ndarray,
    merged: np.ndarray,
) -> None:
    values, steps = sample[0], sample[1]
    for j in range(len(rows)):
        x = rows[j]
        seen, count = _observed(x, buffer)
        moves = 0
        for i in range(values.size):
            t = i * (count - 2) // (_SAMPLE - 1)
            values[i] = seen[t]
            steps[moves] = abs(seen[t + 1] - seen[t])
            moves += steps[moves] > 0
        centre = lower_median(values)
        scale = 1 / (lower_median(steps[:moves]) if moves else _range(seen[:count]))
        scaled = out[j]
        for t in range(x.size):
            scaled[t] = clip((x[t] - centre) * scale, limit)
        merged[j] = count_repeats(_observed(scaled, rounded_buffer)[0][:count])
        if merged[j]:
            merged[j] -= count_repeats(seen[:count])


@inline
def _range(x: np.ndarray) -> float:
    low = high = x[0]
    for value in x:
        low, high = min(low, value), max(high, value)
    return high - low


def dense_ranks(rows: np.ndarray) -> np.ndarray:
    """Float32 rows with exactly the order and ties of these."""
    ranks = np.empty(rows.shape, np.float32)
    _rank(rows, np.argsort(rows, axis=1), ranks)
    return ranks


@jit
def _rank(rows: np.ndarray, order: np.ndarray, ranks: np.ndarray) -> None:
    for j in range(len(rows)):
        x = rows[j]
        rank, previous = 0, x[order[j, 0]]
        for t in order[j]:
            rank += x[t] != previous
            ranks[j, t], previous = rank if x[t] == x[t] else np.nan, x[t]


def stretch_means(
    values: np.ndarray, rows: np.ndarray, first: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    means = np.empty(rows.size)
    _stretch_means(values, rows, first, stop, means)
    return means


@jit_sums
def _stretch_means(
    values: np.ndarray, rows: np.ndarray, first: np.ndarray, stop: np.ndarray, means: np.ndarray
) -> None:
    for i, j in enumerate(rows):
        stretch, total = values[j, first[i] : stop[i]], 0.0
        for t in range(stretch.size):
            total += stretch[t]
        means[i] = total / stretch.size


def moves_by_level(rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """By row, the mean level and size of its moves: those up to one end, and those from another."""
    means = np.empty((4, len(rows)))
    _moves_by_level(rows, ends, means)
    return means


@jit_sums
def _moves_by_level(rows: np.ndarray, ends: np.ndarray, means: np.ndarray) -> None:
    for j in range(len(rows)):
        row, later = rows[j], rows[j, 1:]
        for side in range(2):
            sign, end, count, levels, moves = 2.0 * side - 1, ends[j, side], 0.0, 0.0, 0.0
            for t in range(later.size):
                level = (row[t] + later[t]) / 2
                beyond = sign * (level - end) >= 0
                count += 1.0 if beyond else 0.0
                levels += level if beyond else 0.0
                moves += abs(later[t] - row[t]) if beyond else 0.0
            means[2 * side, j] = levels / max(count, 1)
            means[2 * side + 1, j] = moves / max(count, 1)
