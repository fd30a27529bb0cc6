"""Window statistics for h(x, y) = y − x, from running sums."""

import numpy as np

from upra_dask.compiled.counts import count_observed, edges, testable
from upra_dask.compiled.jit import inline, jit, jit_sums
from upra_dask.compiled.rows import clip
from upra_dask.compiled.sign_flips import SCORE_LIMIT


@inline
def _accumulate(x: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> None:
    total = energy = 0.0
    sums[0] = squares[0] = 0.0
    for t in range(x.size):
        value = np.float64(x[t]) if x[t] == x[t] else 0.0
        total += value
        energy += value * value
        sums[t + 1], squares[t + 1] = total, energy


def windows(
    rows: np.ndarray, bandwidths: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair sums, their permutation variances, and each value less its local mean."""
    n = rows.shape[1]
    totals = np.empty((bandwidths.size, len(rows), n), rows.dtype)
    variances = np.empty_like(totals)
    scores = np.empty((len(rows) if reach else 0, n), np.float32)
    _sweep_rows(rows, bandwidths, reach, np.empty((3, n + 1)), totals, variances, scores)
    return totals, variances, scores


@jit
def _sweep_rows(
    rows: np.ndarray,
    bandwidths: np.ndarray,
    reach: int,
    running: np.ndarray,
    totals: np.ndarray,
    variances: np.ndarray,
    scores: np.ndarray,
) -> None:
    sums, squares, counts = running[0], running[1], running[2]
    for j in range(len(rows)):
        x = rows[j]
        count_observed(x, counts)
        _accumulate(x, sums, squares)
        for g, bandwidth in enumerate(bandwidths):
            _compare(sums, squares, counts, bandwidth, totals[g, j], variances[g, j])
        if reach:
            _centre_locally(x, sums, counts, reach, scores[j])


@inline
def _compare(
    sums: np.ndarray,
    squares: np.ndarray,
    counts: np.ndarray,
    bandwidth: int,
    totals: np.ndarray,
    variances: np.ndarray,
) -> None:
    sum0, sum1, sum2 = edges(sums, bandwidth)
    square0, _, square2 = edges(squares, bandwidth)
    count0, count1, count2 = edges(counts, bandwidth)
    for i in range(sum0.size):
        totals[i] = (count1[i] - count0[i]) * (sum2[i] - sum1[i]) - (count2[i] - count1[i]) * (
            sum1[i] - sum0[i]
        )
    for i in range(sum0.size):
        left, right = count1[i] - count0[i], count2[i] - count1[i]
        size, energy = left + right, square2[i] - square0[i]
        scatter = size * energy - (sum2[i] - sum0[i]) ** 2
        rounding = size * (1e-13 * energy + 1e-15 * square2[i])
        variance = left * right / (size - 1) * scatter if scatter > rounding else np.inf
        variances[i] = variance if testable(left, right) else np.nan


@inline
def _centre_locally(
    x: np.ndarray, sums: np.ndarray, counts: np.ndarray, reach: int, scores: np.ndarray
) -> None:
    """Subtract the mean of the 2·reach + 1 nearest times."""
    span = min(2 * reach + 1, x.size)
    before, positions = span // 2, x.size - span + 1
    means, sums_after, counts_after = scores[before:], sums[span:], counts[span:]
    for i in range(positions):
        means[i] = (sums_after[i] - sums[i]) / (counts_after[i] - counts[i])
    scores[:before] = means[0]
    means[positions:] = means[positions - 1]
    for t in range(x.size):
        scores[t] = clip(x[t] - scores[t], SCORE_LIMIT)


def moments(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
    """For each row: the count, mean and sum of squared deviations of its values in start:stop."""
    out = np.empty((len(rows), 3))
    _sum_moments(rows, start, stop, out)
    return out


@jit_sums
def _sum_moments(rows: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    for j in range(len(rows)):
        x = rows[j, start:stop]
        count = total = scatter = origin = 0.0
        for value in x:
            if value == value:
                origin = value  # So that a constant stretch has exactly its own mean.
                break
        for t in range(x.size):
            offset = np.float64(x[t]) - origin if x[t] == x[t] else 0.0
            count += 1.0 if x[t] == x[t] else 0.0
            total += offset
            scatter += offset * offset
        mean = total / count
        out[j, 0], out[j, 1], out[j, 2] = count, origin + mean, max(scatter - total * mean, 0.0)
