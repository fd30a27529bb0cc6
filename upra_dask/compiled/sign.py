"""Window statistics for h(x, y) = sign(y − x), from counts of each time's neighbours.

Moving k on by one changes the pair sum through three points only: the one that enters, the one
that crosses the middle and the one that leaves. Each change is a count over G − 1 or 2G − 1
neighbours, so all bandwidths share one sweep.
"""

import numpy as np

from upra_dask.compiled.counts import count_observed, edges, testable
from upra_dask.compiled.intrinsics import lane, store
from upra_dask.compiled.jit import inline, inner, inner_exact, jit
from upra_dask.compiled.lanes import WIDTH, Lanes, load, running_total, splat
from upra_dask.compiled.neighbours import (
    AFTER,
    BEFORE,
    SWEEP,
    Tree,
    Vectors,
    count_above_by_tree,
    count_above_directly,
    count_present,
    remove_equal,
)
from upra_dask.compiled.rows import accumulate, copy

# Up to this lag, comparing every pair in vector registers beats a counting tree.
DIRECT_LAG = 1200


def windows(
    rows: np.ndarray, bandwidths: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair sums, their permutation variances, and each value's centred rank among those near it."""
    n = rows.shape[1]
    lags = np.array(sorted({*(bandwidths - 1), *(2 * bandwidths - 1), reach} - {0}))
    lag = int(lags[-1])
    vectors = Vectors.of(n, lag) if lag <= DIRECT_LAG else None
    tree = None if vectors else Tree.of(rows, lag)
    neighbours = np.zeros((3, 2, lags.size, n + SWEEP), np.float32)
    room = neighbours, np.empty(n + 1, np.float32), np.empty(n + WIDTH, np.float32), np.empty(n)
    totals = np.empty((bandwidths.size, len(rows), n), np.float32)
    outputs = totals, np.empty_like(totals), np.empty((len(rows) if reach else 0, n), np.float32)
    _sweep_rows(rows, bandwidths, reach, lags, vectors, tree, *room, *outputs)
    return outputs


@jit
def _sweep_rows(
    rows: np.ndarray,
    bandwidths: np.ndarray,
    reach: int,
    lags: np.ndarray,
    vectors: Vectors | None,
    tree: Tree | None,
    neighbours: np.ndarray,
    counts: np.ndarray,
    steps: np.ndarray,
    ties: np.ndarray,
    totals: np.ndarray,
    variances: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Of the two ways to count, numba compiles only the one that is given room."""
    n, above, present = rows.shape[1], neighbours[0], neighbours[1]
    was_plain, pairs = False, 0.0
    for j in range(len(rows)):
        x = rows[j]
        complete = not count_observed(x, counts)
        if not (complete and was_plain):
            count_present(counts, lags, present)
            pairs = _total(present[AFTER, -1, :n])
        if vectors is not None:
            count_above_directly(x, 1.0, lags, vectors, above)
        if tree is not None:
            order = tree.orders[j, : np.int64(counts[n])]
            count_above_by_tree(x, order, lags, tree, above)

        # Every pair that is not a tie has been counted once, from its lower end.
        tied = _total(above[AFTER, -1, :n]) + _total(above[BEFORE, -1, :n]) < pairs
        unequal = neighbours[2] if tied else present
        if tied:
            if vectors is not None:
                count_above_directly(x, -1.0, lags, vectors, unequal)
                _add(above, unequal)
            if tree is not None:
                unequal[:] = 0
                _add(present, unequal)
                remove_equal(x, order, lags, unequal)
        elif not complete:
            ties[:] = 0

        plain = complete and not tied
        for g, bandwidth in enumerate(bandwidths):
            near, far = _index(lags, bandwidth - 1), _index(lags, 2 * bandwidth - 1)
            _slide_pair_sums(above, unequal, near, far, bandwidth, steps, totals[g, j])
            if plain:
                untied = rank_variance(float(bandwidth), float(bandwidth), 0.0)
                variances[g, j, : n - 2 * bandwidth + 1] = untied
            else:
                if tied:
                    _slide_ties(present, unequal, far, bandwidth, ties)
                _variances(counts, ties[2 * bandwidth - 1 :], bandwidth, variances[g, j])
        if reach:
            _local_ranks(x, present, unequal, above, _index(lags, reach), scores[j])
        was_plain = plain


@inline
def _index(lags: np.ndarray, lag: int) -> int:
    i = 0
    while lags[i] != lag:
        i += 1
    return i


@inner
def _total(values: np.ndarray) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@inner_exact
def _add(part: np.ndarray, whole: np.ndarray) -> None:
    for side in range(len(whole)):
        for lag in range(whole.shape[1]):
            for q in range(whole.shape[2]):
                whole[side, lag, q] += part[side, lag, q]


@inner_exact
def _slide_pair_sums(
    above: np.ndarray,
    unequal: np.ndarray,
    near: int,
    far: int,
    bandwidth: int,
    steps: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Slide the windows in from before the series. ``steps`` is room for the sums on the way."""
    lags, width = above.shape[1:]

    def rises(side: int, lag: int, q: int) -> Lanes:
        start = (side * lags + lag) * width + q
        return splat(2) * load(above, start) - load(unequal, start)

    def entering(q: int) -> Lanes:
        return rises(BEFORE, near, q) - rises(BEFORE, far, q)

    def crossing(q: int) -> Lanes:
        return rises(BEFORE, near, q) + rises(AFTER, near, q)

    for q in range(0, bandwidth, WIDTH):
        store(steps, q, entering(q) + entering(q + bandwidth) + crossing(q))
    totals[0] = total = _total(steps[:bandwidth])
    moves = totals.size - 2 * bandwidth
    for q in range(0, moves, WIDTH):
        leaving = rises(AFTER, near, q) - rises(AFTER, far, q)
        sums = running_total(entering(q + 2 * bandwidth) + crossing(q + bandwidth) + leaving)
        store(steps, q, splat(total) + sums)
        total += lane(sums, WIDTH - 1)  # In double precision, so that no rounding is carried on.
    copy(steps[:moves], totals[1:])


@inner_exact
def _slide_ties(
    present: np.ndarray,
    unequal: np.ndarray,
    far: int,
    bandwidth: int,
    ties: np.ndarray,
) -> None:
    """Σ (m³ − m) over the groups of m equal values in the 2G times that end at each time."""

    def growth(side: int, q: int) -> float:
        equal = np.float64(present[side, far, q] - unequal[side, far, q])
        return 3 * equal * (equal + 1)

    leaving = ties[2 * bandwidth :]
    for q in range(ties.size):
        ties[q] = growth(BEFORE, q)
    for q in range(leaving.size):
        leaving[q] -= growth(AFTER, q)
    accumulate(ties)


@inline
def rank_variance(left: float, right: float, ties: float) -> float:
    """The variance of the pair sum over all ways to split the values; infinite if all are equal."""
    size = left + right
    distinct = size * (size * size - 1) - ties
    return left * right * distinct / (3 * size * (size - 1)) if distinct > size else np.inf


@inner_exact
def _variances(counts: np.ndarray, ties: np.ndarray, bandwidth: int, variances: np.ndarray) -> None:
    start, middle, end = edges(counts, bandwidth)
    for i in range(start.size):
        left, right = np.float64(middle[i] - start[i]), np.float64(end[i] - middle[i])
        variance = rank_variance(left, right, ties[i])
        variances[i] = variance if testable(left, right) else np.nan


@inner_exact
def _local_ranks(
    x: np.ndarray,
    present: np.ndarray,
    unequal: np.ndarray,
    above: np.ndarray,
    lag: int,
    scores: np.ndarray,
) -> None:
    for q in range(x.size):
        higher = above[AFTER, lag, q] + above[BEFORE, lag, q]
        lower = unequal[AFTER, lag, q] + unequal[BEFORE, lag, q] - higher
        count = present[AFTER, lag, q] + present[BEFORE, lag, q] + np.float32(1)
        scores[q] = (lower - higher) / count if x[q] == x[q] else x[q]
