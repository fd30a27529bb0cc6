"""The paper's bootstrap: pair sums weighted by e(s) + e(t), on complete rows."""

import numpy as np

from upra_dask.compiled.jit import inline, jit, jit_sums, jit_with_user
from upra_dask.compiled.pairwise import PairFunction


@jit
def raise_difference_maxima(
    rows: np.ndarray, bandwidth: int, multipliers: np.ndarray, maxima: np.ndarray
) -> None:
    """For h = y − x, a replicate is E_L·S_R − E_R·S_L + G·(P_R − P_L), so its cost is free of G.

    S, E and P are the window sums of x, e and e·x. Multipliers are (time, replicate).
    """
    n, replicates = multipliers.shape
    nothing = np.zeros(replicates, multipliers.dtype)
    left_weights, right_weights = np.zeros(replicates), np.zeros(replicates)
    left_sums, right_sums = np.zeros(len(rows)), np.zeros(len(rows))
    products = np.zeros((len(rows), replicates))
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
    h: PairFunction | None, rows: np.ndarray, k: int, bandwidth: int, sums: np.ndarray
) -> None:
    """Make sums[j, t] the sum of h between time t and the window opposite it, for location k.

    Locations must come in order from k = G, and each costs O(G).
    """
    for j in range(len(rows)):
        x, a = rows[j], sums[j]
        left, right = x[k - bandwidth : k], x[k : k + bandwidth]
        left_sums, right_sums = a[k - bandwidth : k], a[k : k + bandwidth]
        if k == bandwidth:
            left_sums[:] = right_sums[:] = 0
            for s in range(bandwidth):
                for t in range(bandwidth):
                    left_sums[s] += _pair(h, left[s], right[t])
                    right_sums[t] += _pair(h, left[s], right[t])
            continue
        leaves, crosses, enters = x[k - bandwidth - 1], left[-1], right[-1]
        crossing = entering = a.dtype.type(0)
        for s in range(bandwidth):
            new = _pair(h, left[s], enters)
            left_sums[s] += new - _pair(h, left[s], crosses)
            entering += new
        for t in range(bandwidth):
            new = _pair(h, crosses, right[t])
            right_sums[t] += new - _pair(h, leaves, right[t])
            crossing += new
        left_sums[-1], right_sums[-1] = crossing, entering


advance_signs = jit_sums(_advance)
advance_pairs = jit_with_user(_advance)


@jit
def raise_column_maxima(replicates: np.ndarray, maxima: np.ndarray) -> None:
    for j in range(len(replicates)):
        row = replicates[j]
        for b in range(maxima.size):
            maxima[b] = max(maxima[b], abs(row[b]))
