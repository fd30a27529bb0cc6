"""Least-squares partitions of rows, from their running sums."""

import numpy as np

from upra_dask.compiled.jit import jit, jit_sums


def explained(sums: np.ndarray, starts: np.ndarray | int, stops: np.ndarray | int) -> np.ndarray:
    """The sum of squares that its mean explains, for each stretch of rows."""
    starts, stops = np.broadcast_arrays(starts, stops)
    out = np.empty(starts.shape)
    _explained(sums, starts.astype(np.int64).ravel(), stops.astype(np.int64).ravel(), out.ravel())
    return out


@jit_sums
def _explained(sums: np.ndarray, starts: np.ndarray, stops: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        total = 0.0
        if stops[i] > starts[i]:
            first, last = sums[starts[i]], sums[stops[i]]
            for j in range(first.size):
                total += (last[j] - first[j]) ** 2
            total /= stops[i] - starts[i]
        out[i] = total


@jit
def extend(
    gains: np.ndarray, costs: np.ndarray, earlier: np.ndarray, best: np.ndarray, spans: np.ndarray
) -> None:
    """One step of dynamic programming: the best partition up to each candidate, given its last
    stretch's gain by the number of candidates that it spans, less one.

    With ``earlier`` the best for one border fewer, that is the segment neighbourhood recursion.
    With ``earlier`` and ``best`` one array, it is optimal partitioning.
    """
    for t in range(1, len(gains)):
        most, span = -np.inf, 0
        for i in range(min(t, gains.shape[1])):
            value = earlier[t - 1 - i] + gains[t, i]
            if value > most:
                most, span = value, i + 1
        best[t], spans[t] = most - costs[t], span
