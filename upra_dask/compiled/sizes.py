"""The sizes of each series' contrasts, and how they differ between two stretches."""

import numpy as np

from upra_dask.compiled.jit import inline, jit, jit_sums

_ROUNDING = 1e-6  # In standard deviations: smaller contrasts are single precision's own.
_TINY = np.float32(1e-30)


@jit
def root_sizes(
    values: np.ndarray, counts: np.ndarray, width: int, work: np.ndarray, sizes: np.ndarray
) -> None:
    """√|A − 2B + C|, for the means of each three adjacent runs, at the first of their values."""
    for j in range(len(values)):
        x, out, count = values[j], sizes[j], counts[j]
        number, runs = max(count - 3 * width + 1, 0), work[: max(count - width + 1, 0)]
        for t in range(runs.size):
            runs[t] = x[t]
        for i in range(1, width):
            later = x[i:]
            for t in range(runs.size):
                runs[t] += later[t]
        second, third = work[width:], work[2 * width :]
        for t in range(number):
            size = np.float32(abs(work[t] - 2 * second[t] + third[t]) * (1 / width))
            out[t] = np.sqrt(size) if size > _ROUNDING else np.float32(0)
        for t in range(number, out.size):
            out[t] = 0


@jit
def tabulate(
    sizes: np.ndarray, before: np.ndarray, span: int, work: np.ndarray, table: np.ndarray
) -> None:
    """The count, sum and sum of squares of the sizes that start before each edge, and then of
    those that end before it: by edge, those six and series. ``before`` counts values by edge.
    """
    for j in range(len(sizes)):
        x, total, squares = sizes[j], 0.0, 0.0
        for t in range(x.size):
            work[t, 0], work[t, 1] = total, squares
            total += x[t]
            squares += np.float64(x[t]) * x[t]
        work[x.size, 0], work[x.size, 1] = total, squares
        for e in range(len(table)):
            started = before[j, e]
            ended = max(started - span + 1, 0)
            table[e, 0, j], table[e, 1, j] = started, work[started, 0]
            table[e, 3, j], table[e, 4, j] = ended, work[ended, 0]
            table[e, 2, j], table[e, 5, j] = work[started, 1], work[ended, 1]


@jit
def compare(
    table: np.ndarray,
    splits: np.ndarray,
    fewest: int,
    floors: np.ndarray,
    inflation: float,
    work: np.ndarray,
    rises: np.ndarray,
    variances: np.ndarray,
) -> None:
    """The difference of the mean sizes on the two sides of each split, over their average.

    A split is three edges, or four if some rows between the sides are left out. The variance is
    1/L + 1/R times the series' floor, or the inflated squared coefficient of variation of either
    side if that is more. It is infinite where a side has too few sizes.
    """
    zero, one, least = np.float32(0), np.float32(1), np.float32(fewest)
    for i in range(splits.shape[1]):
        _side(table[splits[0, i]], table[splits[1, i]], work[0])
        _side(table[splits[len(splits) - 2, i]], table[splits[len(splits) - 1, i]], work[1])
        n_left, left, left_squares = work[0, 0], work[0, 1], work[0, 2]
        n_right, right, right_squares = work[1, 0], work[1, 1], work[1, 2]
        rise, variance = rises[i], variances[i]
        for j in range(floors.size):
            unevenness = max(
                n_left[j] * left_squares[j] / max(left[j] * left[j], _TINY),
                n_right[j] * right_squares[j] / max(right[j] * right[j], _TINY),
            )
            noise = max(floors[j], np.float32(inflation) * (unevenness - one))
            variance[j] = noise * (n_left[j] + n_right[j]) / (n_left[j] * n_right[j])
        for j in range(floors.size):
            low, high = left[j] * n_right[j], right[j] * n_left[j]
            tested = (min(n_left[j], n_right[j]) >= least) & (low + high > zero)
            relative, error = np.float32(2) * (high - low) / (high + low), variance[j]
            rise[j] = relative if tested else zero
            variance[j] = error if tested else np.float32(np.inf)


@inline
def _side(start: np.ndarray, stop: np.ndarray, out: np.ndarray) -> None:
    for part in range(3):
        started, ended, difference = start[part], stop[3 + part], out[part]
        for j in range(difference.size):
            difference[j] = ended[j] - started[j]


@jit_sums
def add_squares(
    rises: np.ndarray,
    variances: np.ndarray,
    cap: float,
    least: float,
    largest: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Over the series, by split: the largest squared score; how many there are; their sum once
    capped; and the sum of their excesses over ``least``.
    """
    for i in range(len(rises)):
        rise, variance = rises[i], variances[i]
        count, top, capped, excess = 0, np.int32(0), 0.0, 0.0
        for j in range(rise.size):
            square = np.float32(rise[j] * rise[j] / variance[j])
            count += variance[j] < np.float32(np.inf)
            top = max(top, square.view(np.int32))  # Bits sort as these floats do, and vectorise.
            capped += np.float64(min(square, np.float32(cap)))
            excess += np.float64(max(square - np.float32(least), np.float32(0)))
        largest[i] = max(largest[i], np.int32(top).view(np.float32))
        sums[0, i] += count
        sums[1, i] += capped
        sums[2, i] += excess


@jit_sums
def bound_sizes(
    sizes: np.ndarray,
    chosen: np.ndarray,
    sides: np.ndarray,
    turns: np.ndarray,
    scores: np.ndarray,
    moments: np.ndarray,
) -> None:
    """For each chosen series: a⁴ / (a⁴ + turn) of its sizes from the start of one side to the end
    of the other, and their mean and mean square on each side.
    """
    for i in range(chosen.size):
        first, turn = sides[0, i], np.float32(turns[i])
        x, out = sizes[chosen[i], first : sides[3, i]], scores[i]
        for t in range(x.size):
            power = (x[t] * x[t]) * (x[t] * x[t])
            out[t] = power / (power + turn)
        for side in range(2):
            part = out[sides[2 * side, i] - first : sides[2 * side + 1, i] - first]
            total = squares = 0.0
            for t in range(part.size):
                total += part[t]
                squares += part[t] * part[t]
            moments[0, side, i], moments[1, side, i] = total / part.size, squares / part.size


@jit
def add_by_row(
    scores: np.ndarray,
    places: np.ndarray,
    chosen: np.ndarray,
    spans: np.ndarray,
    lines: np.ndarray,
    start: int,
    totals: np.ndarray,
) -> None:
    """Add slope · (score − middle) of each chosen series at the rows of a span of its values."""
    for i in range(chosen.size):
        rows, x = places[chosen[i], spans[0, i] : spans[1, i]], scores[i]
        slope, middle = lines[0, i], lines[1, i]
        for t in range(rows.size):
            totals[rows[t] - start] += slope * (x[t] - middle)
