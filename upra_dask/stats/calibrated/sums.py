"""Evidence that is spread over many series: the mean of z⁴.

The fourth power keeps 87% of the square's efficiency when every series changes a little, and far
more than it when a small share changes moderately, so one sum serves where a ladder would.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri

_POINTS = 8  # The mean is taken at this many locations in each bandwidth.
_MEAN, _DEGREES = 2.96, 0.23  # Of one clipped z⁴, taken for a multiple of χ².
# Scores at neighbouring locations correlate by ρ, and their fourth powers by ¾ρ² + ¼ρ⁴.
_RHO = 1 - 1.5 / _POINTS
_STEP_VARIANCE = 2 * (1 - 0.75 * _RHO**2 - 0.25 * _RHO**4)
# The noise model is not good to better than a few percent, however many series are averaged.
_MOST_DEGREES = 5000
_QUIET = 0.2  # A quantile of the locations that changes do not reach.
FEWEST_SERIES = 8


def stride_of(bandwidth: int) -> int:
    return max(bandwidth // _POINTS, 1)


def lay_out(n: int, bandwidths: Sequence[int]) -> list[slice]:
    """Where each bandwidth's locations lie in the sums of all."""
    stops = np.cumsum([0, *((n - 2 * size) // stride_of(size) + 1 for size in bandwidths)])
    return [slice(first, stop) for first, stop in pairwise(stops)]


def interpolate(values: np.ndarray, n: int, bandwidth: int) -> np.ndarray:
    """From one bandwidth's grid to all of its locations."""
    offsets = np.arange(n - 2 * bandwidth + 1)
    return np.interp(offsets, offsets[:: stride_of(bandwidth)], values)


class DenseScan(NamedTuple):
    scores: list[np.ndarray]
    """For each bandwidth, a normal score at its locations."""
    excesses: list[np.ndarray]
    """Likewise, by about what share the squared scores exceed their usual level."""
    n_tests: int

    def p_value(self, score: float) -> float:
        return float(min(self.n_tests * chdtrc(1, max(score, 0) ** 2) / 2, 1))

    def threshold(self, alpha: float) -> float:
        return float(-ndtri(alpha / max(self.n_tests, 1)))

    @property
    def largest(self) -> float:
        return max(float(np.fmax.reduce(each, initial=0)) for each in self.scores)

    def spread(self, n: int, bandwidths: Sequence[int]) -> np.ndarray:
        """By bandwidth and location, interpolated."""
        scan = np.full((len(bandwidths), n), np.nan, np.float32)
        for row, size, scores in zip(scan, bandwidths, self.scores, strict=True):
            row[size : n - size + 1] = interpolate(scores, n, size)
        return scan


def score_sums(sums: np.ndarray, n: int, bandwidths: Sequence[int]) -> DenseScan:
    """Take the mean for a multiple of χ²/ν, with both read off the scan itself.

    The multiple comes from a low quantile over the locations. ν comes from how much the mean moves
    between neighbouring locations at the smallest bandwidth, so correlated series count as fewer.
    """
    counts = np.where(sums[1] >= FEWEST_SERIES, sums[1], np.nan)
    means, parts = sums[0] / counts / _MEAN, lay_out(n, bandwidths)
    if np.isnan(means).all():
        return DenseScan([means], [means], 0)
    finest = next(part for part in parts if not np.isnan(means[part]).all())
    worth = _worth(means[finest], counts[finest])
    scores, excesses, level = [], [], 1.0
    for size, part in zip(bandwidths, parts, strict=True):
        mean, degrees = means[part], 1 / (1 / (worth * counts[part]) + 1 / _MOST_DEGREES)
        if not (tested := np.count_nonzero(~np.isnan(mean))):
            scores.append(mean)
            excesses.append(mean)
            continue
        typical = np.nanmedian(degrees)
        seen = np.nanquantile(mean, _QUIET) * typical / chdtri(typical, 1 - _QUIET)
        # Long windows show their level poorly. It stays that of the last bandwidth, or at first 1,
        # as far as its error allows.
        error = np.sqrt(2 / typical / (1 + tested * stride_of(size) / size))
        level = max(np.clip(level, seen / (1 + 1.5 * error), seen * (1 + 2 * error)), 1e-3)
        scores.append(_normal_scores(mean / level, degrees))
        excesses.append(np.sqrt(mean / level) - 1)
    return DenseScan(scores, excesses, int(np.count_nonzero(~np.isnan(means))))


def _worth(means: np.ndarray, counts: np.ndarray) -> float:
    """The degrees of freedom for each series."""
    moves = np.abs(np.diff(np.log(np.maximum(means, 1e-3)))) * np.sqrt(counts[1:])
    moves = moves[~np.isnan(moves)]
    if moves.size < _POINTS:
        return _DEGREES
    variance = (np.median(moves) / ndtri(0.75)) ** 2 / _STEP_VARIANCE
    return float(_DEGREES * np.clip(2 / _DEGREES / max(variance, 1e-9), 1 / np.nanmin(counts), 1))


def _normal_scores(ratios: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Wilson and Hilferty's cube root."""
    variance = 2 / (9 * degrees)
    return (np.cbrt(ratios) - 1 + variance) / np.sqrt(variance)
