"""For each time, how many of its neighbours lie above it, and how many differ from it.

Counts are indexed ``[side, i, q]``: over the ``lags[i]`` times after or before time q. Lags
ascend. A missing value is neither above nor different from anything.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.intrinsics import store
from upra_dask.compiled.jit import inline, inner_exact, jit, typed
from upra_dask.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    as_lanes,
    count_bits,
    empty_tally,
    load,
    tally_above,
)

AFTER, BEFORE = 0, 1
_FORWARD = typed(1)
SWEEP = 3 * WIDTH
"""The times compared at once: all that AVX2's registers hold. Rows of counts have as many spare."""
_STRETCH = 64 * SWEEP  # The times whose vectors are laid out at once.
_WORD_BITS = 6  # A word of the tree's lowest level holds 64 ranks,
_NODE_BITS = 4  # and a node above it has one lane for each of 16 children.
_LATER_LANES = np.triu(np.ones((WIDTH, WIDTH), np.float32), 1)


class Vectors(NamedTuple):
    """Room to compare every pair."""

    padded: np.ndarray
    """For a row, between margins of NaN."""
    shifted: np.ndarray
    """For a vector at each time of a stretch of it."""

    @classmethod
    def of(cls, n: int, lag: int) -> "Vectors":
        padded = np.full(n + 4 * SWEEP, np.nan, np.float32)
        return cls(padded, aligned_zeros(min(padded.size, _STRETCH + 2 * lag + 2 * SWEEP) * WIDTH))


class Tree(NamedTuple):
    """Room to count by rank."""

    orders: np.ndarray
    """Each row's times from the highest value down, and then those that are missing."""
    ranks: np.ndarray
    tie_ranks: np.ndarray
    """The first rank of each time's value, between margins of zero."""
    words: np.ndarray
    nodes: np.ndarray
    own: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, lag: int) -> "Tree":
        keys = np.empty(rows.shape, np.int64)
        _make_sort_keys(rows, keys)
        keys.sort(axis=1)
        n = rows.shape[1]
        words = (n >> _WORD_BITS) + 1
        levels = -(-words.bit_length() // _NODE_BITS)
        return cls(
            orders=keys.astype(np.int32),
            ranks=np.empty(n, np.uint32),
            tie_ranks=np.empty(n + 2 * (lag + 1), np.uint32),
            words=np.empty(words, np.uint64),
            nodes=np.empty((levels, words + WIDTH), np.float32),
            own=np.empty(n, np.float32),
        )


@inner_exact
def count_above_directly(
    x: np.ndarray, sign: float, lags: np.ndarray, vectors: Vectors, above: np.ndarray
) -> None:
    """Compare every pair of sign·x: O(lag) a time."""
    n, (padded, shifted), margin = x.size, vectors, 2 * SWEEP
    inner = padded[margin:]
    for t in range(n):
        inner[t] = np.float32(sign) * x[t]
    for start in range(0, n, _STRETCH):
        # The vector at each time gets a place of its own, so that every load is aligned.
        stop, origin = min(start + _STRETCH, n), max(start - lags[-1], -SWEEP)
        for t in range(origin, min(stop + lags[-1], n) + SWEEP):
            store(shifted, (t - origin) * WIDTH, load(padded, margin + t))
        for q in range(start, stop, SWEEP):
            _sweep(shifted, q - origin, _FORWARD, n - 1 - q, lags, above[AFTER], q)
            _sweep(shifted, q - origin, -_FORWARD, q + SWEEP - 1, lags, above[BEFORE], q)


@inline
def _sweep(
    shifted: np.ndarray,
    here: int,
    step: int,
    available: int,
    lags: np.ndarray,
    above: np.ndarray,
    q: int,
) -> None:
    """Count on one side of the times from q on, whose first vector is at ``here``."""

    def vector(i: int) -> Lanes:
        return load(shifted, (here + i * WIDTH) * WIDTH)

    def tally(count: Lanes, position: int, own: Lanes) -> Lanes:
        return tally_above(count, load(shifted, position * WIDTH), own)

    x0, x1, x2 = vector(0), vector(1), vector(2)
    count0 = count1 = count2 = empty_tally()
    other, done = here, 0
    for i in range(lags.size):
        lag = min(lags[i], available)
        for _ in range(lag - done):
            other += step
            count0 = tally(count0, other, x0)
            count1 = tally(count1, other + WIDTH, x1)
            count2 = tally(count2, other + 2 * WIDTH, x2)
        done, out = lag, i * above.shape[1] + q
        store(above, out, as_lanes(count0))
        store(above, out + WIDTH, as_lanes(count1))
        store(above, out + 2 * WIDTH, as_lanes(count2))


@inner_exact
def count_above_by_tree(
    x: np.ndarray, order: np.ndarray, lags: np.ndarray, tree: Tree, above: np.ndarray
) -> None:
    """Insert the times in turn into a counting tree over their ranks: O(log n) a time.

    ``order`` lists the observed times from the highest value down. A count over a stretch is the
    difference of two counts of the times inserted, taken as the sweep passes its ends.
    """
    n, margin = x.size, lags[-1] + 1
    _, rank, tie_rank, words, nodes, own = tree
    # Rank 0 is kept empty, so a missing or absent time has nothing above it.
    rank[:] = tie_rank[:] = words[:] = nodes[:] = 0
    first, levels = 1, len(nodes)
    for position, t in enumerate(order):
        first = first if x[t] == x[order[first - 1]] else position + 1
        rank[t], tie_rank[margin + t] = position + 1, first

    def insert(rank: int) -> None:
        """Each entry of a node counts the ranks under its earlier siblings."""
        index = rank >> _WORD_BITS
        words[np.uintp(index)] |= np.uint64(1) << np.uint64(rank & 63)
        for level in range(levels):
            lane = index & (WIDTH - 1)
            node = level * nodes.shape[1] + index - lane
            store(nodes, node, load(nodes, node) + load(_LATER_LANES, lane * WIDTH))
            index >>= _NODE_BITS

    def inserted_above(q: int) -> np.float32:
        rank = np.int64(tie_rank[np.uintp(margin + q)])
        index, earlier_bits = (
            rank >> _WORD_BITS,
            (np.uint64(1) << np.uint64(rank & 63)) - np.uint64(1),
        )
        count = np.float32(count_bits(words[np.uintp(index)] & earlier_bits))
        for level in range(levels):
            count += nodes[level, np.uintp(index)]
            index >>= _NODE_BITS
        return count

    above[BEFORE] = 0
    for t in range(n):
        if rank[t]:
            insert(int(rank[t]))
        own[t] = inserted_above(t)
        for i in range(lags.size):
            behind, ahead = t - lags[i], t + lags[i] + 1
            above[AFTER, i, np.uintp(max(behind, 0))] = inserted_above(behind)
            above[BEFORE, i, np.uintp(min(ahead, n))] = inserted_above(ahead)
    for i, lag in enumerate(lags):
        for q in range(max(n - lag, 0), n):
            above[AFTER, i, q] = inserted_above(q)
        for q in range(n):
            above[AFTER, i, q] -= own[q]
            above[BEFORE, i, q] = own[q] - above[BEFORE, i, q]


@inner_exact
def remove_equal(x: np.ndarray, order: np.ndarray, lags: np.ndarray, counts: np.ndarray) -> None:
    """Take the neighbours that equal each time from its counts. Equal times ascend in ``order``."""
    start = 0
    while start < order.size:
        stop = start + 1
        while stop < order.size and x[order[stop]] == x[order[start]]:
            stop += 1
        for i in range(lags.size if stop - start > 1 else 0):
            earliest = latest = start
            for position in range(start, stop):
                t = order[position]
                while order[earliest] < t - lags[i]:
                    earliest += 1
                while latest + 1 < stop and order[latest + 1] <= t + lags[i]:
                    latest += 1
                counts[BEFORE, i, t] -= position - earliest
                counts[AFTER, i, t] -= latest - position
        start = stop


@jit
def _make_sort_keys(rows: np.ndarray, keys: np.ndarray) -> None:
    """Integers that sort by falling value and then by time, which is in their low half.

    Sorting these is several times quicker than a stable argsort. Missing values come last.
    """
    for j in range(len(rows)):
        x = rows[j]
        for t in range(x.size):
            bits = np.float32(0 - x[t]).view(np.int32)  # Which also makes the two zeros one.
            ordered = bits ^ 0x7FFFFFFF if bits < 0 else bits
            keys[j, t] = (ordered if x[t] == x[t] else 0x7FFFFFFF) << 32 | t


@inner_exact
def count_present(counts: np.ndarray, lags: np.ndarray, present: np.ndarray) -> None:
    """The observed neighbours of each observed time, given the running count of observations."""
    n = counts.size - 1
    for i, lag in enumerate(lags):
        after, before, inside = present[AFTER, i], present[BEFORE, i], max(n - lag, 0)
        ahead, behind = counts[lag + 1 :], before[n - inside :]
        after[:], before[:] = counts[n], 0
        for q in range(inside):
            after[q], behind[q] = ahead[q], counts[q]
        for q in range(n):
            seen = counts[q + 1] - counts[q]
            after[q], before[q] = seen * (after[q] - counts[q + 1]), seen * (counts[q] - before[q])
