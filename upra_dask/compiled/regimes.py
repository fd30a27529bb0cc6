"""What describing regimes needs of each series: its features, its contrasts and its moments."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import jit, jit_sums
from upra_dask.compiled.rows import median_of_five

_ROUNDING = 1e-5  # In standard deviations: smaller contrasts are single precision's own.
_WILD = 3  # How many ranges of the running medians a value must lie beyond them.
_LEAST_MIRRORED = 32


class Packed(NamedTuple):
    """Series without their gaps, standardised, and with wild values clipped."""

    values: np.ndarray
    """By series. Only the first ``counts`` of each mean anything."""
    medians: np.ndarray
    """The same, as running medians of five."""
    places: np.ndarray
    """The row of each value."""
    counts: np.ndarray
    centres: np.ndarray
    scales: np.ndarray


def pack(rows: np.ndarray) -> Packed:
    """The rows must vary."""
    values, medians = np.empty((2, *rows.shape))
    places, counts = np.empty(rows.shape, np.int32), np.empty(len(rows), np.int64)
    centres, scales = np.empty((2, len(rows)))
    _close_gaps(np.ascontiguousarray(rows, float), values, places, counts)
    _running_medians(values, counts, medians)
    low, high = medians.min(axis=1), medians.max(axis=1)
    ranges = high - low
    margins = np.where(ranges > 0, _WILD * ranges, np.inf)
    _standardise(values, medians, counts, low - margins, high + margins, centres, scales)
    return Packed(values, medians, places, counts, centres, scales)


@jit
def _close_gaps(
    rows: np.ndarray, values: np.ndarray, places: np.ndarray, counts: np.ndarray
) -> None:
    for j in range(len(rows)):
        x, out, at, count = rows[j], values[j], places[j], 0
        for t in range(x.size):
            out[t], at[t] = x[t], t
            count += x[t] == x[t]
        counts[j] = count
        if count < x.size:
            count = 0
            for t in range(x.size):
                out[count], at[count] = x[t], t
                count += x[t] == x[t]


@jit
def _running_medians(values: np.ndarray, counts: np.ndarray, medians: np.ndarray) -> None:
    """The first and last are repeated to the ends of the row."""
    for j in range(len(values)):
        x, out, count = values[j], medians[j], counts[j]
        if count < 5:
            for t in range(out.size):
                out[t] = x[min(t, count - 1)]
            continue
        for t in range(count - 4):
            out[t + 2] = median_of_five(x[t], x[t + 1], x[t + 2], x[t + 3], x[t + 4])
        out[0] = out[1] = out[2]
        for t in range(count - 2, out.size):
            out[t] = out[count - 3]


@jit_sums
def _standardise(
    values: np.ndarray,
    medians: np.ndarray,
    counts: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    centres: np.ndarray,
    scales: np.ndarray,
) -> None:
    for j in range(len(values)):
        x, middle, least, most = values[j, : counts[j]], medians[j], low[j], high[j]
        origin, total, squares = middle[0], 0.0, 0.0
        for t in range(x.size):
            x[t] = min(max(x[t], least), most) - origin
            total += x[t]
            squares += x[t] * x[t]
        mean = total / x.size
        centres[j], scales[j] = origin + mean, np.sqrt(max(squares / x.size - mean * mean, 0.0))
        # A difference in the last bits of a float is no difference.
        factor = 1 / scales[j] if scales[j] > 1e-14 * abs(origin) else 0.0
        for t in range(x.size):
            x[t] = (x[t] - mean) * factor
            middle[t] = (middle[t] - origin - mean) * factor


@jit_sums
def contrast_sizes(values: np.ndarray, counts: np.ndarray, width: int, sizes: np.ndarray) -> None:
    """The root of the size of each Haar contrast, less any line, in units of the series' own.

    The ends copy contrasts from further in: repeats would look like a regime. A series that is
    too short has zeros.
    """
    for j in range(len(values)):
        x, out, count = values[j], sizes[j], counts[j]
        for t in range(count):
            out[t] = 0.0
        if count < 4 * width:
            continue
        inner, total, spread = out[width : count - width + 1], 0.0, 0.0
        for i in range(width):
            before, after = x[i:], x[i + width :]
            for t in range(inner.size):
                inner[t] += after[t] - before[t]
        for t in range(inner.size):
            total += inner[t]
        mean = total / inner.size
        for t in range(inner.size):
            inner[t] = abs(inner[t] - mean)
            spread += inner[t]
        factor = inner.size / spread if spread > _ROUNDING * inner.size else 0.0
        for t in range(inner.size):
            inner[t] = np.sqrt(np.float32(inner[t] * factor))
        for t in range(width):
            out[t], out[count - 1 - t] = inner[width + t], inner[inner.size - 1 - width - t]


@jit_sums
def inflations(
    values: np.ndarray, counts: np.ndarray, lengths: np.ndarray, ratios: np.ndarray
) -> None:
    """Centre each series, and give the variance of its sums over runs, over that of white noise."""
    for j in range(len(values)):
        x, total, squares, between = values[j, : counts[j]], 0.0, 0.0, 0.0
        for t in range(x.size):
            total += x[t]
        mean = total / x.size
        for t in range(x.size):
            x[t] -= mean
            squares += x[t] * x[t]
        for first in range(0, x.size, lengths[j]):
            run, total = x[first : first + lengths[j]], 0.0
            for t in range(run.size):
                total += run[t]
            between += total * total
        ratios[j] = between / squares if squares > 0 else 0.0


@jit
def add_to_buckets(
    values: np.ndarray,
    places: np.ndarray,
    counts: np.ndarray,
    buckets: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each weighted series to its bucket.

    Each half of a gap mirrors the values beside it, so that it has their level, spread and rhythm.
    Only the nearest are used, over and over, or a change that lay further off would be replayed.
    """
    for j in range(len(values)):
        x, at, count, weight, out = values[j], places[j], counts[j], weights[j], sums[buckets[j]]
        if count == out.size:
            for t in range(count):
                out[t] += weight * x[t]
            continue
        for i in range(count + 1):
            start, stop = at[i - 1] + 1 if i else 0, at[i] if i < count else out.size
            if i < count:
                out[stop] += weight * x[i]
            middle = start if i == 0 else stop if i == count else (start + stop + 1) // 2
            reach = max(_LEAST_MIRRORED, (stop - start) // 8)
            for t in range(start, stop):
                span = min(reach, i if t < middle else count - i)
                turn = (t - start if t < middle else stop - 1 - t) % (2 * span)
                back = min(turn, 2 * span - 1 - turn)
                out[t] += weight * x[i - 1 - back if t < middle else i + back]


class Moments(NamedTuple):
    """By regime and series, in standard deviations of the whole series. NaN without values."""

    counts: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    deviations: np.ndarray
    """The mean absolute deviation from the mean."""
    moves: np.ndarray
    """The mean squared difference between neighbours."""


def moments(packed: Packed, edges: np.ndarray) -> Moments:
    out = np.empty((len(Moments._fields), len(edges) - 1, len(packed.counts)))
    _moments(packed.values, packed.places, packed.counts, np.asarray(edges, np.int64), out)
    with np.errstate(invalid="ignore"):
        out[1:4] /= out[0]
        out[4] /= np.where(out[0] > 1, out[0] - 1, out[0])
    return Moments(*out)


@jit_sums
def _moments(
    values: np.ndarray, places: np.ndarray, counts: np.ndarray, edges: np.ndarray, out: np.ndarray
) -> None:
    for j in range(len(values)):
        stop = 0
        for m in range(edges.size - 1):
            start = stop
            if counts[j] == values.shape[1]:
                stop = edges[m + 1]
            while stop < counts[j] and places[j, stop] < edges[m + 1]:
                stop += 1
            x = values[j, start:stop]
            total = squares = deviations = moves = 0.0
            for t in range(x.size):
                total += x[t]
            mean = total / max(x.size, 1)
            for t in range(x.size):
                squares += (x[t] - mean) ** 2
                deviations += abs(x[t] - mean)
            for t in range(x.size - 1):
                moves += (x[t + 1] - x[t]) ** 2
            out[0, m, j], out[1, m, j], out[2, m, j] = x.size, total, squares
            out[3, m, j], out[4, m, j] = deviations, moves
