"""For each time, how many of its neighbours lie above and below it.

Both methods fill ``counts[side, i, q]`` for the ``lags[i]`` times after (side 0) or before
(side 1) time q. Lags ascend. A missing value is neither above nor below anything.
"""

import numpy as np

from upra_dask.compiled.jit import inline, jit
from upra_dask.compiled.lanes import WIDTH, count_bits, load, splat, store, where_above

AFTER, BEFORE = 0, 1
_WORD_BITS = 6  # A word of the tree's lowest level holds 64 ranks,
_NODE_BITS = 4  # and a node above it has one lane for each of 16 children.


@jit
def count_above_directly(
    x: np.ndarray, lags: np.ndarray, padded: np.ndarray, above: np.ndarray
) -> None:
    """Compare every pair, 32 times at once: O(lag) a time.

    ``padded`` is work space holding NaN, with room for x and 2·WIDTH more at each end. Rows of
    ``above`` have 2·WIDTH to spare.
    """
    n, margin, one = x.size, 2 * WIDTH, splat(1)
    inner = padded[margin:]
    for t in range(n):
        inner[t] = x[t]
    for side, step in ((AFTER, 1), (BEFORE, -1)):
        for q in range(0, n, margin):
            here = margin + q
            first, second = load(padded, here), load(padded, here + WIDTH)
            first_count = second_count = splat(0)
            available = n - 1 - q if side == AFTER else q + margin - 1
            done = 0
            for i in range(lags.size):
                lag = min(lags[i], available)
                for _ in range(lag - done):
                    here += step
                    first_count = where_above(
                        load(padded, here), first, first_count + one, first_count
                    )
                    second_count = where_above(
                        load(padded, here + WIDTH), second, second_count + one, second_count
                    )
                done = lag
                out = (side * lags.size + i) * above.shape[2] + q
                store(above, out, first_count)
                store(above, out + WIDTH, second_count)


@jit
def count_by_tree(
    x: np.ndarray, order: np.ndarray, lags: np.ndarray, above: np.ndarray, below: np.ndarray
) -> None:
    """Insert the times in turn into a counting tree over their ranks: O(log n) a time.

    ``order`` sorts x, with the missing values last.
    """
    n = x.size
    rank, tie_start, tie_stop = _rank(x, order)
    words = np.zeros((n >> _WORD_BITS) + 1, np.uint64)
    levels = 1
    while words.size >> (_NODE_BITS * levels):
        levels += 1
    nodes = np.zeros((levels, words.size + WIDTH), np.float32)
    later_lanes = np.triu(np.ones((WIDTH, WIDTH), np.float32), 1)
    inserted = 0

    def count(q: int) -> tuple[int, int]:
        """How many of the inserted values are above and below x[q]."""
        start, stop = tie_start[q], tie_stop[q]
        if start == stop:
            return 0, 0
        under = _inserted_below(words, nodes, start)
        if stop - start > 1:
            return inserted - _inserted_below(words, nodes, stop), under
        itself = (words[start >> _WORD_BITS] >> np.uint64(start & 63)) & np.uint64(1)
        return inserted - under - np.int64(itself), under

    # A count over a stretch is the difference of the counts at the times of its two ends.
    above[:] = below[:] = 0
    for t in range(n):
        for i, lag in enumerate(lags):
            if t + lag < n:
                above[BEFORE, i, t + lag], below[BEFORE, i, t + lag] = count(t + lag)
        if x[t] == x[t]:
            _insert(words, nodes, later_lanes, rank[t])
            inserted += 1
        over, under = count(t)
        for i, lag in enumerate(lags):
            above[BEFORE, i, t] = over - above[BEFORE, i, t]
            below[BEFORE, i, t] = under - below[BEFORE, i, t]
            above[AFTER, i, t], below[AFTER, i, t] = over, under
            for q in range(max(t - lag, 0), t - lag + 1 if t < n - 1 else n):
                final_over, final_under = count(q)
                above[AFTER, i, q] = final_over - above[AFTER, i, q]
                below[AFTER, i, q] = final_under - below[AFTER, i, q]


@inline
def _rank(x: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A distinct rank for each time, and the range of ranks that share its value."""
    rank = np.zeros(x.size, np.int32)
    tie_start, tie_stop = np.zeros_like(rank), np.zeros_like(rank)
    start = 0
    while start < x.size and x[order[start]] == x[order[start]]:
        stop = start + 1
        while stop < x.size and x[order[stop]] == x[order[start]]:
            stop += 1
        for position in range(start, stop):
            t = order[position]
            rank[t], tie_start[t], tie_stop[t] = position, start, stop
        start = stop
    return rank, tie_start, tie_stop


@inline
def _insert(words: np.ndarray, nodes: np.ndarray, later_lanes: np.ndarray, rank: int) -> None:
    """Each entry of a node counts the values under its earlier siblings."""
    index = rank >> _WORD_BITS
    words[index] |= np.uint64(1) << np.uint64(rank & 63)
    for level in range(len(nodes)):
        lane = index % WIDTH
        node = level * nodes.shape[1] + index - lane
        store(nodes, node, load(nodes, node) + load(later_lanes, lane * WIDTH))
        index >>= _NODE_BITS


@inline
def _inserted_below(words: np.ndarray, nodes: np.ndarray, rank: int) -> int:
    index = np.uint64(rank >> _WORD_BITS)
    in_word = count_bits(words[index] & ((np.uint64(1) << np.uint64(rank & 63)) - np.uint64(1)))
    in_earlier_words = np.float32(0)
    for level in range(len(nodes)):
        in_earlier_words += nodes[level, index]
        index >>= np.uint64(_NODE_BITS)
    return in_word + int(in_earlier_words)
