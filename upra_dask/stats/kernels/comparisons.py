"""The three ways to compute with a kernel: by sums, by ranks, or pair by pair."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from upra_dask.compiled import difference, multipliers, pairwise, ranks, sign
from upra_dask.compiled.rows import dense_ranks, standardise
from upra_dask.stats.kernels.user import compiled_kernel

Sample = Any  # What a comparison keeps of one stretch of times.

# Longer series take their bandwidths one at a time, to bound memory.
LONGEST_SHARED_SWEEP = 2**15


class Windows(NamedTuple):
    """Statistics of each row for k = G…n − G, in the first n − 2G + 1 columns."""

    totals: np.ndarray
    """The sum of h over the pairs that straddle k."""
    variances: np.ndarray
    """Its variance over permutations of the two windows. NaN where they cannot be compared."""
    scores: np.ndarray
    """Each time's mean h against its neighbours, if a reach was given."""


class Contrast(NamedTuple):
    """Two stretches of each row, compared."""

    jump: np.ndarray
    score: np.ndarray
    """The jump over its permutation standard deviation."""
    level_before: np.ndarray
    level_after: np.ndarray


class Comparison(ABC):
    largest_value = np.inf
    """A bound on h."""

    def windows(
        self, rows: np.ndarray, bandwidths: Sequence[int], reach: int = 0
    ) -> Iterator[Windows]:
        """The statistics of each bandwidth in turn. Scores come with the first."""
        together = len(bandwidths) if rows.shape[1] <= LONGEST_SHARED_SWEEP else 1
        for first in range(0, len(bandwidths), together):
            group = np.array(bandwidths[first : first + together])
            totals, variances, scores = self._sweep(rows, group, 0 if first else reach)
            for total, variance in zip(totals, variances, strict=True):
                yield Windows(total, variance, scores)

    @abstractmethod
    def _sweep(
        self, rows: np.ndarray, bandwidths: np.ndarray, reach: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

    def encode(self, rows: np.ndarray) -> np.ndarray:
        """Complete rows in the form that the loops want, with every value of h unchanged."""
        return rows

    def encode_unitless(self, rows: np.ndarray) -> np.ndarray:
        """Rows in the form that the loops want, with every studentised statistic unchanged."""
        return rows

    def influence(self, rows: np.ndarray) -> np.ndarray:
        """Series whose autocorrelation stands for that of the statistic."""
        return rows

    @abstractmethod
    def sample(self, rows: np.ndarray, times: slice) -> Sample:
        """A stretch of the rows, as an array with one entry or row for each."""

    @abstractmethod
    def contrast(self, before: Sample, after: Sample) -> Contrast: ...

    def levels(self, rows: np.ndarray, before: slice, after: slice) -> tuple[np.ndarray, ...]:
        return self.contrast(self.sample(rows, before), self.sample(rows, after))[2:]

    @abstractmethod
    def place(self, sample: Sample, points: np.ndarray) -> np.ndarray:
        """The mean of h(s, point) over the sample."""

    @abstractmethod
    def raise_weighted_maxima(
        self, rows: np.ndarray, bandwidth: int, weights: np.ndarray, maxima: np.ndarray
    ) -> None:
        """Raise maxima[b] to the largest |Σ (e(s) + e(t))·h|, where e is weights[:, b]."""


@dataclass(frozen=True)
class Difference(Comparison):
    """h(x, y) = y − x."""

    def _sweep(self, rows: np.ndarray, bandwidths: np.ndarray, reach: int) -> Any:
        return difference.windows(rows, bandwidths, reach)

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return rows - rows.mean(axis=1, keepdims=True)

    def encode_unitless(self, rows: np.ndarray) -> np.ndarray:
        # A value further out than this would swamp the running sum of squares for good.
        return standardise(rows, 1e5)[0]

    def sample(self, rows: np.ndarray, times: slice) -> Sample:
        return difference.moments(np.ascontiguousarray(rows), times.start, times.stop)

    def contrast(self, before: Sample, after: Sample) -> Contrast:
        (left, left_mean, left_scatter), (right, right_mean, right_scatter) = before.T, after.T
        jump = right_mean - left_mean
        with np.errstate(invalid="ignore", divide="ignore"):
            between = jump**2 * left * right / (left + right)
            explained = between / (left_scatter + right_scatter + between)
        score = np.where(jump == 0, 0, np.sign(jump) * np.sqrt(explained * (left + right - 1)))
        return Contrast(jump, score, left_mean, right_mean)

    def place(self, sample: Sample, points: np.ndarray) -> np.ndarray:
        return points - sample[:, 1:2]

    def raise_weighted_maxima(
        self, rows: np.ndarray, bandwidth: int, weights: np.ndarray, maxima: np.ndarray
    ) -> None:
        multipliers.raise_difference_maxima(rows, bandwidth, weights, maxima)


@dataclass(frozen=True)
class Sign(Comparison):
    """h(x, y) = sign(y − x)."""

    largest_value = 1.0

    def _sweep(self, rows: np.ndarray, bandwidths: np.ndarray, reach: int) -> Any:
        return sign.windows(rows, bandwidths, reach)

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return dense_ranks(rows)

    def encode_unitless(self, rows: np.ndarray) -> np.ndarray:
        # Rounding is quicker than ranking, but loses the order of values that span many decades.
        rounded, merged = standardise(rows, 1e38)
        if merged.any():
            rounded[merged > 0] = self.encode(rows[merged > 0])
        return rounded

    def sample(self, rows: np.ndarray, times: slice) -> Sample:
        return np.sort(rows[:, times], axis=1)

    def contrast(self, before: Sample, after: Sample) -> Contrast:
        return Contrast(*ranks.compare_sorted(before, after))

    def place(self, sample: Sample, points: np.ndarray) -> np.ndarray:
        return ranks.place_among(sample, np.ascontiguousarray(points))

    def raise_weighted_maxima(
        self, rows: np.ndarray, bandwidth: int, weights: np.ndarray, maxima: np.ndarray
    ) -> None:
        _raise_by_products(multipliers.advance_signs, None, rows, bandwidth, weights, maxima)


@dataclass(frozen=True)
class Pairwise(Comparison):
    """A user's h, carried as pickled bytes so that a worker that lacks it fails cleanly."""

    pickled: bytes

    def _sweep(self, rows: np.ndarray, bandwidths: np.ndarray, reach: int) -> Any:
        return pairwise.windows(compiled_kernel(self.pickled), rows, bandwidths, reach)

    def influence(self, rows: np.ndarray) -> np.ndarray:
        # Observed values first, so that a thinly observed row still gets a full reference.
        observed = np.argsort(np.isnan(rows), axis=1, kind="stable")
        counts = np.isfinite(rows).sum(axis=1, keepdims=True)
        times = np.take_along_axis(observed, np.arange(32) * counts // 32, axis=1)
        return self.place(np.take_along_axis(rows, times, axis=1), rows)

    def levels(self, rows: np.ndarray, before: slice, after: slice) -> tuple[np.ndarray, ...]:
        return Difference().levels(rows, before, after)

    def sample(self, rows: np.ndarray, times: slice) -> Sample:
        return np.ascontiguousarray(rows[:, times])

    def contrast(self, before: Sample, after: Sample) -> Contrast:
        pooled = np.hstack([before, after])
        left, left_mean, _ = difference.moments(before, 0, before.shape[1]).T
        right, right_mean, _ = difference.moments(after, 0, after.shape[1]).T
        size = left + right
        sums = np.nan_to_num(self.place(pooled, pooled)) * size[:, None]
        total = sums[:, before.shape[1] :].sum(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            variance = left * right / (size * (size - 1)) * (sums**2).sum(axis=1)
            score = np.where(variance > 0, total / np.sqrt(variance), 0)
            jump = np.where(left * right > 0, total / (left * right), np.nan)
        return Contrast(jump, score, left_mean, right_mean)

    def place(self, sample: Sample, points: np.ndarray) -> np.ndarray:
        h = compiled_kernel(self.pickled)
        return pairwise.place_among(h, sample, np.ascontiguousarray(points))

    def raise_weighted_maxima(
        self, rows: np.ndarray, bandwidth: int, weights: np.ndarray, maxima: np.ndarray
    ) -> None:
        h = compiled_kernel(self.pickled)
        _raise_by_products(multipliers.advance_pairs, h, rows, bandwidth, weights, maxima)


def _raise_by_products(
    advance: Any, h: Any, rows: np.ndarray, bandwidth: int, weights: np.ndarray, maxima: np.ndarray
) -> None:
    """A replicate is Σ e(t)·a(t), where a(t) sums h between t and the opposite window.

    So each location is one matrix product, (rows × 2G)·(2G × replicates).
    """
    columns = np.ascontiguousarray(rows.T)
    sums, work = np.zeros_like(columns), np.empty((2, len(rows)), rows.dtype)
    weights = weights.astype(rows.dtype, copy=False)
    replicates = np.empty((len(rows), weights.shape[1]), rows.dtype)
    largest = np.zeros(weights.shape[1], rows.dtype)
    for k in range(bandwidth, rows.shape[1] - bandwidth + 1):
        advance(h, columns, k, bandwidth, sums, work)
        window = slice(k - bandwidth, k + bandwidth)
        np.matmul(sums[window].T, weights[window], out=replicates)
        multipliers.raise_column_maxima(replicates, largest)
    np.maximum(maxima, largest, out=maxima)
