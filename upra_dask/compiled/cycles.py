"""The loops of the seasonal fit in `stats/series/seasonal/`.

`active` lists the rows to work on. Residuals are stored times their weights, so gaps are zero.
"""

import numpy as np

from upra_dask.compiled.jit import jit, jit_sums

_TRACE = 1e-150  # Small enough to silence the largest value allowed.


@jit
def count_ties(rows: np.ndarray, out: np.ndarray) -> None:
    """How many of each row's values equal the last one observed, and how many are observed."""
    for j in range(len(rows)):
        ties, observed, last = 0, 0, np.nan
        for t in range(rows.shape[1]):
            value = rows[j, t]
            ties += value == last
            observed += value == value
            last = value if value == value else last
        out[j, 0], out[j, 1] = ties, observed


@jit
def mark_gaps(rows: np.ndarray, values: np.ndarray, weights: np.ndarray) -> None:
    """Give missing values a value and a weight of zero."""
    for j in range(len(rows)):
        for t in range(rows.shape[1]):
            value = rows[j, t]
            values[j, t] = value if value == value else 0.0
            weights[j, t] = value == value


@jit
def reweigh(
    residuals: np.ndarray,
    bounds: np.ndarray,
    active: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Huber's weights beyond each row's first bound, and next to none beyond its second.

    An outlier keeps a trace of weight, so that it has a residual and can be taken back.
    """
    for i in range(active.size):
        j = active[i]
        limit, cutoff = bounds[j, 0], bounds[j, 1]
        for t in range(weights.shape[1]):
            weight, size = weights[j, t], abs(residuals[j, t])
            huber = limit * weight / size if size > limit * weight else 1.0 * (weight > 0)
            weights[j, t] = _TRACE if size > cutoff * weight else huber


@jit
def subtract(rows: np.ndarray, others: np.ndarray, active: np.ndarray, out: np.ndarray) -> None:
    for j in active:
        for t in range(rows.shape[1]):
            out[j, t] = rows[j, t] - others[j, t]


@jit
def fold(values: np.ndarray, index: np.ndarray, active: np.ndarray, sums: np.ndarray) -> None:
    """Add each value to the sum of its phase."""
    for i in range(active.size):
        j = active[i]
        for t in range(index.size):
            sums[i, index[t]] += values[j, t]


@jit
def unfold(
    tables: np.ndarray, index: np.ndarray, active: np.ndarray, keep: np.ndarray, out: np.ndarray
) -> None:
    """Multiply each row of `out` by `keep`, and add its table's value for each time's phase."""
    for i in range(active.size):
        j, share = active[i], keep[i]
        if tables.shape[1] == index.size:  # Each time is its own phase.
            for t in range(index.size):
                out[j, t] = share * out[j, t] + tables[i, t]
        else:
            for t in range(index.size):
                out[j, t] = share * out[j, t] + tables[i, index[t]]


@jit
def add_scaled(rows: np.ndarray, factors: np.ndarray, active: np.ndarray, out: np.ndarray) -> None:
    for i in range(active.size):
        j, factor = active[i], factors[i]
        for t in range(rows.shape[1]):
            out[j, t] += factor * rows[j, t]


@jit_sums
def sum_moments(
    residuals: np.ndarray,
    bits: np.ndarray,
    weights: np.ndarray,
    active: np.ndarray,
    out: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Sums of w, |r|, r² and r³; of |d|, d² and w at lag 1; and of |d| and w at lag 2.

    `peaks` gets the largest |r| from `bits`, the residuals as integers, whose maximum vectorises.
    """
    for i in range(active.size):
        j = active[i]
        count = sizes = squares = cubes = moves = near = near_pairs = far = far_pairs = 0.0
        for t in range(residuals.shape[1] - 2):
            r, w = residuals[j, t], weights[j, t]
            count += w
            sizes += abs(r)
            squares += r * r
            cubes += r * r * r
            one, two = residuals[j, t + 1] - r, residuals[j, t + 2] - r
            moves += w * weights[j, t + 1] * abs(one)
            near += w * weights[j, t + 1] * one * one
            near_pairs += w * weights[j, t + 1]
            far += w * weights[j, t + 2] * abs(two)
            far_pairs += w * weights[j, t + 2]
        out[0, i], out[1, i], out[2, i], out[3, i] = count, sizes, squares, cubes
        out[4, i], out[5, i], out[6, i] = moves, near, near_pairs
        out[7, i], out[8, i] = far, far_pairs
        peak = 0
        for t in range(bits.shape[1]):
            peak = max(peak, bits[j, t] & 0x7FFF_FFFF_FFFF_FFFF)
        peaks[i] = peak
