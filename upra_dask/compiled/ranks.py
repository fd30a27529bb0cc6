"""The sign kernel between two whole samples, given as sorted rows with the missing values last."""

import numpy as np

from upra_dask.compiled.jit import inline, jit
from upra_dask.compiled.sign import rank_variance

# Above this share of tied pairs, a median is too coarse to measure a shift.
_COARSE = 0.05


@jit
def compare_sorted(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Rows of the mean sign, that mean over its permutation deviation, and the two levels."""
    out = np.full((4, len(before)), np.nan)
    for j in range(len(before)):
        left, right = _observed(before[j]), _observed(after[j])
        if not (left.size and right.size):
            continue
        pairs = left.size * right.size
        rising, level = _count_rising_and_level(left, right)
        total, ties, tied_share = 2 * rising + level - pairs, 0.0, 0.0
        if level or _repeats(left) or _repeats(right):
            ties, tied_share = _pooled_ties(left, right)
        out[0, j] = total / pairs
        out[1, j] = total / np.sqrt(rank_variance(float(left.size), float(right.size), ties))
        if tied_share > _COARSE:
            out[2, j], out[3, j] = _mean(left), _mean(right)
        else:
            out[2, j], out[3, j] = _median(left), _median(right)
    return out


@inline
def _observed(x: np.ndarray) -> np.ndarray:
    size = x.size
    while size and x[size - 1] != x[size - 1]:
        size -= 1
    return x[:size]


@inline
def _count_rising_and_level(left: np.ndarray, right: np.ndarray) -> tuple[int, int]:
    """The numbers of pairs in which the right value is the higher, and in which they are equal."""
    rising = level = lower = at_most = 0
    for value in right:
        while lower < left.size and left[lower] < value:
            lower += 1
        at_most = max(at_most, lower)
        while at_most < left.size and left[at_most] == value:
            at_most += 1
        rising += lower
        level += at_most - lower
    return rising, level


@inline
def _repeats(x: np.ndarray) -> bool:
    repeats, following = 0, x[1:]
    for i in range(following.size):
        repeats += x[i] == following[i]
    return repeats > 0


@inline
def _pooled_ties(left: np.ndarray, right: np.ndarray) -> tuple[float, float]:
    """Σ (m³ − m) over the groups of m equal values, and the share of all pairs that are tied."""
    cubes = pairs = 0.0
    i = j = 0
    while i < left.size or j < right.size:
        from_left = j == right.size or (i < left.size and left[i] < right[j])
        value, start = left[i] if from_left else right[j], i + j
        while i < left.size and left[i] == value:
            i += 1
        while j < right.size and right[j] == value:
            j += 1
        group = float(i + j - start)
        cubes += group * (group * group - 1)
        pairs += group * (group - 1)
    return cubes, pairs / ((i + j) * (i + j - 1))


@inline
def _mean(x: np.ndarray) -> float:
    total = 0.0
    for value in x:
        total += value
    return total / x.size


@inline
def _median(x: np.ndarray) -> float:
    return (np.float64(x[(x.size - 1) // 2]) + x[x.size // 2]) / 2


@jit
def place_among(samples: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The mean of sign(point − s) over the sorted sample in the point's row."""
    out = np.full(points.shape, np.nan)
    for j in range(len(points)):
        sample = _observed(samples[j])
        for t, value in enumerate(points[j]):
            if value == value:
                below = _count_below(sample, value)
                at_most = below
                if below < sample.size and sample[below] == value:
                    at_most = np.searchsorted(sample, value, side="right")
                out[j, t] = (below + at_most - sample.size) / sample.size
    return out


@inline
def _count_below(sample: np.ndarray, value: float) -> int:
    """A binary search without branches."""
    start, size = 0, sample.size
    while size > 1:
        half = size // 2
        start += half * (sample[start + half - 1] < value)
        size -= half
    return start + (size > 0 and sample[start] < value)
