"""From permutation scores to scores that allow for the noise, and their maximum and sum."""

import numpy as np

from upra_dask.compiled.jit import inline, jit

LARGEST_TERM = 12.0
"""Squared scores are clipped here before they are added up, so that no few series decide a sum."""


@inline
def _deflate(square: np.float32, inflation: np.float32, relief: np.float32) -> np.float32:
    return square / (inflation - (inflation - np.float32(1)) * relief * square)


def deflate(scores: np.ndarray, inflations: np.ndarray, bandwidth: float) -> np.ndarray:
    """z / √(v − (v − 1)·z²/4G), for a variance inflation v.

    The share z²/2G of a permutation variance is the contrast itself, which needs no inflating. Half
    of that relief is withheld, since under memory the rest has fewer degrees of freedom. If v < 1
    it is no relief, and counts in full.
    """
    shares = np.minimum(scores**2 / (4 * bandwidth), 0.5) * (1 + (inflations < 1))
    return scores / np.sqrt(inflations - (inflations - 1) * shares)


def add_scores(
    totals: np.ndarray,
    variances: np.ndarray,
    inflations: np.ndarray,
    cuts: np.ndarray,
    bandwidth: int,
    peaks: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
    spanning: np.ndarray,
    stride: int,
) -> None:
    """Add each row's squared scores at one bandwidth, for k = G…n − G.

    Windows that span none of the row's cuts raise the peaks. At every ``stride`` locations they
    are squared again, added to the sums and counted, and the other windows raise ``spanning``.
    """
    size = cuts.shape[1] - 2 * bandwidth + 1
    # Adding at every location is vector code, and quicker than picking some out.
    room = np.empty(size, np.float32), np.zeros(size), np.zeros(size, np.int32)
    scores = totals, variances, inflations, cuts, np.asarray(cuts.any(axis=1))
    _add_scores(*scores, bandwidth, stride, peaks[bandwidth:], spanning, *room)
    sums += room[1][::stride]
    counts += room[2][::stride]


@jit
def _add_scores(
    totals: np.ndarray,
    variances: np.ndarray,
    inflations: np.ndarray,
    cuts: np.ndarray,
    marked: np.ndarray,
    bandwidth: int,
    stride: int,
    scanned: np.ndarray,
    spanning: np.ndarray,
    squares: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    for j in range(len(totals)):
        total, variance, inflation = totals[j], variances[j], np.float32(inflations[j])
        relief = np.float32((2 if inflation < 1 else 1) / (4 * bandwidth))
        for i in range(squares.size):
            square = np.float32(total[i] / variance[i] * total[i])
            squares[i] = _deflate(square, inflation, relief)
        if marked[j]:
            for point in range(spanning.size):
                spanning[point] = _higher(squares[point * stride], spanning[point])
            blanked = 0
            for t in range(cuts.shape[1]):
                if cuts[j, t]:
                    squares[max(t - 2 * bandwidth + 1, blanked) : t], blanked = np.nan, t
        for i in range(squares.size):
            square = squares[i]
            scanned[i] = _higher(square, scanned[i])
            tested = (square == square) & (variance[i] < np.inf)
            sums[i] += min(square, LARGEST_TERM) ** 2 if tested else 0.0
            counts[i] += tested


@inline
def _higher(square: np.float32, peak: np.float32) -> np.float32:
    """NaN raises nothing, so no row can erase another."""
    return square if square > peak else peak
