"""How many values a window holds, and whether that is enough to test it."""

import numpy as np

from upra_dask.compiled.jit import inline, jit

# With one side much thinner, a single value could pass for a change.
_MAX_IMBALANCE = 3


@inline
def count_observed(x: np.ndarray, counts: np.ndarray) -> bool:
    """Set counts[t] to the number observed in x[:t], and say whether any is missing."""
    seen = 0
    for t in range(x.size):
        seen += x[t] == x[t]
    counts[0] = 0
    after = counts[1:]
    if seen == x.size:
        for t in range(x.size):
            after[t] = np.int32(t + 1)  # AVX2 converts 64-bit integers one at a time.
        return False
    seen = 0
    for t in range(x.size):
        seen += x[t] == x[t]
        after[t] = seen
    return True


@inline
def testable(left: float, right: float) -> bool:
    """Whether windows with these numbers of observed values are compared."""
    thinner = min(left, right)
    return (thinner >= 2) & (thinner * _MAX_IMBALANCE >= max(left, right))


@inline
def edges(running: np.ndarray, bandwidth: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Running totals at k − G, k and k + G, for k = G…n − G."""
    size = running.size - 2 * bandwidth
    return running[:size], running[bandwidth : bandwidth + size], running[2 * bandwidth :]


def find_testable(rows: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
    """For each row, whether any pair of windows can be compared."""
    found = np.zeros(len(rows), np.bool_)
    _find_testable(rows, bandwidths, np.empty(rows.shape[1] + 1, np.float32), found)
    return found


@jit
def _find_testable(
    rows: np.ndarray, bandwidths: np.ndarray, counts: np.ndarray, found: np.ndarray
) -> None:
    for j in range(len(rows)):
        found[j] = not count_observed(rows[j], counts)
        for bandwidth in bandwidths:
            start, middle, end = edges(counts, bandwidth)
            for i in range(0 if found[j] else start.size):
                found[j] |= testable(middle[i] - start[i], end[i] - middle[i])
