"""The paper's bootstrap: pair sums weighted by e(s) + e(t), on complete rows."""

import numpy as np

from upra_dask.compiled.jit import inline, jit, jit_sums, jit_with_user
from upra_dask.compiled.pairwise import PairFunction


def raise_difference_maxima(
    rows: np.ndarray, bandwidth: int, multipliers: np.ndarray, maxima: np.ndarray
) -> None:
    """For h = y − x, a replicate is E_L·S_R − E_R·S_L + G·(P_R − P_L), so its cost is free of G.

    S, E and P are the window sums of x, e and e·x. Multipliers are (time, replicate).
    """
    replicates = multipliers.shape[1]
    nothing, products = np.zeros(replicates, multipliers.dtype), np.zeros((len(rows), replicates))
    weights, sums = np.zeros((2, replicates)), np.zeros((2, len(rows)))
    _slide_differences(rows, bandwidth, multipliers, nothing, weights, sums, products, maxima)


@jit
def _slide_differences(
    rows: np.ndarray,
    bandwidth: int,
    multipliers: np.ndarray,
    nothing: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    products: np.ndarray,
    maxima: np.ndarray,
) -> None:
    n, replicates = multipliers.shape
    left_weights, right_weights, left_sums, right_sums = weights[0], weights[1], sums[0], sums[1]
    for newest in range(n):
        middle, oldest = newest - bandwidth, newest - 2 * bandwidth
        entering = multipliers[newest]
        crossing = multipliers[middle] if middle >= 0 else nothing
        leaving = multipliers[oldest] if oldest >= 0 else nothing
        for b in range(replicates):
            right_weights[b] += np.float64(entering[b]) - crossing[b]
            left_weights[b] += np.float64(crossing[b]) - leaving[b]
        for j in range(len(rows)):
            enters = rows[j, newest]
            crosses = rows[j, middle] if middle >= 0 else 0.0
            leaves = rows[j, oldest] if oldest >= 0 else 0.0
            right_sums[j] += enters - crosses
            left_sums[j] += crosses - leaves
            left, right, product = left_sums[j], right_sums[j], products[j]
            # The same work is done before the windows are full, which keeps one loop.
            full = 1.0 if oldest >= -1 else 0.0
            for b in range(replicates):
                product[b] += (
                    entering[b] * enters - crossing[b] * (2 * crosses) + leaving[b] * leaves
                )
                total = left_weights[b] * right - right_weights[b] * left + bandwidth * product[b]
                maxima[b] = max(maxima[b], abs(total) * full)


@inline
def _pair(h: PairFunction | None, x: float, y: float) -> float | np.float32:
    """None stands for the sign kernel: a loop that is passed a function cannot be cached."""
    if h is None:
        return np.float32(1) if y > x else np.float32(-1) if y < x else np.float32(0)
    return h(x, y)


def _advance(
    h: PairFunction | None,
    x: np.ndarray,
    k: int,
    bandwidth: int,
    sums: np.ndarray,
    work: np.ndarray,
) -> None:
    """Make sums[t, j] the sum of h between time t and the window opposite it, for location k.

    Here series are columns, so that the loops run across them. Locations must come in order from
    k = G, into sums that start at zero, and each costs O(G).
    """
    width = x.shape[1]
    if k == bandwidth:
        for s in range(bandwidth):
            for t in range(bandwidth, 2 * bandwidth):
                left, right, left_sums, right_sums = x[s], x[t], sums[s], sums[t]
                for j in range(width):
                    value = _pair(h, left[j], right[j])
                    left_sums[j] += value
                    right_sums[j] += value
        return
    leaves, crosses, enters = x[k - bandwidth - 1], x[k - 1], x[k + bandwidth - 1]
    crossing, entering = work[0], work[1]
    crossing[:] = entering[:] = 0
    for s in range(k - bandwidth, k):
        left, left_sums = x[s], sums[s]
        for j in range(width):
            new = _pair(h, left[j], enters[j])
            left_sums[j] += new - _pair(h, left[j], crosses[j])
            entering[j] += new
    for t in range(k, k + bandwidth):
        right, right_sums = x[t], sums[t]
        for j in range(width):
            new = _pair(h, crosses[j], right[j])
            right_sums[j] += new - _pair(h, leaves[j], right[j])
            crossing[j] += new
    for j in range(width):
        sums[k - 1, j], sums[k + bandwidth - 1, j] = crossing[j], entering[j]


advance_signs = jit_sums(_advance)
advance_pairs = jit_with_user(_advance)


@jit
def raise_column_maxima(replicates: np.ndarray, maxima: np.ndarray) -> None:
    for j in range(len(replicates)):
        row = replicates[j]
        for b in range(maxima.size):
            maxima[b] = max(maxima[b], abs(row[b]))
