"""The sizes of each series' contrasts, and how they differ between two stretches."""

import numpy as np

from upra_dask.compiled.jit import jit

_ROUNDING = 1e-6  # In standard deviations: smaller contrasts are single precision's own.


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
    rises: np.ndarray,
    variances: np.ndarray,
) -> None:
    """The difference of the mean sizes on the two sides of each split, over their average.

    A split is three edges, or four if some rows between the sides are left out. The variance is
    1/L + 1/R times the series' floor, or the inflated squared coefficient of variation of either
    side if that is more. It is infinite where a side has too few sizes.
    """
    for i in range(splits.shape[1]):
        a, b = table[splits[0, i]], table[splits[1, i]]
        c, d = table[splits[len(splits) - 2, i]], table[splits[len(splits) - 1, i]]
        rise, variance = rises[i], variances[i]
        for j in range(floors.size):
            n_left, n_right = np.float32(b[3, j] - a[0, j]), np.float32(d[3, j] - c[0, j])
            left, right = np.float32(b[4, j] - a[1, j]), np.float32(d[4, j] - c[1, j])
            unevenness = max(
                n_left * np.float32(b[5, j] - a[2, j]) / max(left * left, np.float32(1e-30)),
                n_right * np.float32(d[5, j] - c[2, j]) / max(right * right, np.float32(1e-30)),
            )
            noise = max(floors[j], np.float32(inflation) * (unevenness - np.float32(1)))
            low, high = left * n_right, right * n_left
            tested = (min(n_left, n_right) >= fewest) & (low + high > 0)
            rise[j] = np.float32(2) * (high - low) / (high + low) if tested else np.float32(0)
            variance[j] = (
                noise * (n_left + n_right) / (n_left * n_right) if tested else np.float32(np.inf)
            )
