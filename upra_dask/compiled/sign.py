"""Window statistics for h(x, y) = sign(y − x), from counts of each time's neighbours.

Moving k on by one changes the pair sum through three points only: the one that enters, the one
that crosses the middle and the one that leaves. Each change is a count over G − 1 or 2G − 1
neighbours, so all bandwidths share one sweep.
"""

import numpy as np

from upra_dask.compiled.counts import count_observed, edges, testable
from upra_dask.compiled.jit import inline, jit, jit_sums
from upra_dask.compiled.lanes import WIDTH
from upra_dask.compiled.neighbours import AFTER, BEFORE, count_above_directly, count_by_tree


@jit
def windows(
    rows: np.ndarray, bandwidths: np.ndarray, reach: int, lags: np.ndarray, orders: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair sums, their permutation variances, and each value's centred rank among its neighbours.

    ``lags`` holds every G − 1 and 2G − 1, and the reach. ``orders`` is the rows' argsort, or
    empty to compare pairs directly.
    """
    n = rows.shape[1]
    totals = np.empty((bandwidths.size, len(rows), n), np.float32)
    variances = np.empty_like(totals)
    scores = np.empty((len(rows) if reach else 0, n), np.float32)
    shape = (2, lags.size, n + 2 * WIDTH)
    above, below = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    present = np.zeros(shape, np.float32)
    padded = np.full(n + 6 * WIDTH, np.nan, np.float32)
    counts, steps, ties = np.empty(n + 1, np.float32), np.empty(n), np.empty(n)

    was_gappy, pairs = True, 0.0
    for j, x in enumerate(rows):
        gappy = count_observed(x, counts)
        if gappy or was_gappy:
            _count_present(x, counts, lags, present)
            pairs = _total(present[AFTER, -1, :n])
        was_gappy = gappy
        if orders.size:
            count_by_tree(x, orders[j], lags, above, below)
        else:
            count_above_directly(x, lags, padded, above)
        # Every pair that is not a tie has been counted once, from its lower end.
        tied = _total(above[AFTER, -1, :n]) + _total(above[BEFORE, -1, :n]) < pairs
        if not tied:
            _subtract(present.ravel(), above.ravel(), below.ravel())
        elif not orders.size:
            count_above_directly(-x, lags, padded, below)

        for g, bandwidth in enumerate(bandwidths):
            near, far = (
                np.searchsorted(lags, bandwidth - 1),
                np.searchsorted(lags, 2 * bandwidth - 1),
            )
            _slide_pair_sums(above, below, near, far, bandwidth, steps, totals[g, j])
            if tied:
                _slide_ties(present, above, below, far, bandwidth, ties)
            elif g == 0:
                ties[:] = 0
            _permutation_variances(counts, ties[2 * bandwidth - 1 :], bandwidth, variances[g, j])
        if reach:
            _local_ranks(x, present, above, below, np.searchsorted(lags, reach), scores[j])
    return totals, variances, scores


@jit_sums
def _total(values: np.ndarray) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@inline
def _subtract(whole: np.ndarray, part: np.ndarray, rest: np.ndarray) -> None:
    for i in range(rest.size):
        rest[i] = whole[i] - part[i]


@inline
def _count_present(
    x: np.ndarray, counts: np.ndarray, lags: np.ndarray, present: np.ndarray
) -> None:
    n = x.size
    for i, lag in enumerate(lags):
        for q in range(n):
            seen = x[q] == x[q]
            present[AFTER, i, q] = counts[min(q + 1 + lag, n)] - counts[q + 1] if seen else 0
            present[BEFORE, i, q] = counts[q] - counts[max(q - lag, 0)] if seen else 0


@inline
def _slide_pair_sums(
    above: np.ndarray,
    below: np.ndarray,
    near: int,
    far: int,
    bandwidth: int,
    steps: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Slide the windows in from before the series; steps[t] is the change as time t enters."""

    def rises(side: int, lag: int, q: int) -> float:
        return above[side, lag, q] - below[side, lag, q]

    crossing, leaving = steps[bandwidth:], steps[2 * bandwidth :]
    for q in range(steps.size):
        steps[q] = rises(BEFORE, near, q) - rises(BEFORE, far, q)
    for q in range(crossing.size):
        crossing[q] += rises(BEFORE, near, q) + rises(AFTER, near, q)
    for q in range(leaving.size):
        leaving[q] += rises(AFTER, near, q) - rises(AFTER, far, q)
    totals[0] = total = _total(steps[: 2 * bandwidth])
    for q in range(leaving.size):
        total += leaving[q]
        totals[q + 1] = total


@inline
def _slide_ties(
    present: np.ndarray,
    above: np.ndarray,
    below: np.ndarray,
    far: int,
    bandwidth: int,
    ties: np.ndarray,
) -> None:
    """Σ (m³ − m) over the groups of m equal values in the 2G times that end at each time."""

    def growth(side: int, q: int) -> float:
        equal = np.float64(present[side, far, q] - above[side, far, q] - below[side, far, q])
        return 3 * equal * (equal + 1)

    leaving = ties[2 * bandwidth :]
    for q in range(ties.size):
        ties[q] = growth(BEFORE, q)
    for q in range(leaving.size):
        leaving[q] -= growth(AFTER, q)
    total = 0.0
    for q in range(ties.size):
        total += ties[q]
        ties[q] = total


@inline
def rank_variance(left: float, right: float, ties: float) -> float:
    """The variance of the pair sum over all ways to split the values; infinite if all are equal."""
    size = left + right
    distinct = size * (size * size - 1) - ties
    return left * right * distinct / (3 * size * (size - 1)) if distinct > size else np.inf


@inline
def _permutation_variances(
    counts: np.ndarray, ties: np.ndarray, bandwidth: int, variances: np.ndarray
) -> None:
    start, middle, end = edges(counts, bandwidth)
    for i in range(start.size):
        left, right = np.float64(middle[i] - start[i]), np.float64(end[i] - middle[i])
        variance = rank_variance(left, right, ties[i])
        variances[i] = variance if testable(left, right) else np.nan


@inline
def _local_ranks(
    x: np.ndarray,
    present: np.ndarray,
    above: np.ndarray,
    below: np.ndarray,
    lag: int,
    scores: np.ndarray,
) -> None:
    for q in range(x.size):
        lower = below[AFTER, lag, q] + below[BEFORE, lag, q]
        higher = above[AFTER, lag, q] + above[BEFORE, lag, q]
        count = present[AFTER, lag, q] + present[BEFORE, lag, q] + np.float32(1)
        scores[q] = (lower - higher) / count if x[q] == x[q] else x[q]
