"""The sign kernel between two whole samples, given as sorted rows with the missing values last."""

import numpy as np

from upra_dask.compiled.intrinsics import minimum
from upra_dask.compiled.jit import inline, inner_exact, jit
from upra_dask.compiled.lanes import (
    WIDTH,
    as_lanes,
    empty_tally,
    load,
    smallest,
    splat,
    tally_above,
    total,
)
from upra_dask.compiled.rows import clip, count_repeats
from upra_dask.compiled.sign import rank_variance

# Above this share of tied pairs, a median is too coarse to measure a shift.
_COARSE = 0.05
_SKIP = 8
_LONGEST_EXACT = 2**19  # The lanes' counts must add up exactly in single precision.
_LARGEST_SINGLE = 1e38


def compare_sorted(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Rows of the mean sign, that mean over its permutation deviation, and the two levels."""
    out = np.full((4, len(before)), np.nan)
    lower = np.empty(before.shape[1] + WIDTH, np.float32)
    upper = np.empty(after.shape[1] + WIDTH, np.float32)
    _compare_rows(before, after, lower, upper, out)
    return out


@jit
def _compare_rows(
    before: np.ndarray, after: np.ndarray, lower: np.ndarray, upper: np.ndarray, out: np.ndarray
) -> None:
    for j in range(len(before)):
        left, right = before[j, : _observed(before[j])], after[j, : _observed(after[j])]
        if not (left.size and right.size):
            continue
        pairs = left.size * right.size
        # Rounding keeps the order of values, so a count that finds no ties is exact.
        origin = left[left.size // 2]
        repeats = _round_about(left, origin, lower) or _round_about(right, origin, upper)
        rising = -1 if repeats else _count_rising(lower, upper, right.size)
        signs, ties, tied_share = (
            _merge(left, right) if rising < 0 else (2 * rising - pairs, 0.0, 0.0)
        )
        out[0, j] = signs / pairs
        out[1, j] = signs / np.sqrt(rank_variance(float(left.size), float(right.size), ties))
        if tied_share > _COARSE:
            out[2, j], out[3, j] = _mean(left), _mean(right)
        else:
            out[2, j], out[3, j] = _median(left), _median(right)


@inline
def _observed(x: np.ndarray) -> int:
    size = x.size
    while size and x[size - 1] != x[size - 1]:
        size -= 1
    return size


@inner_exact
def _round_about(x: np.ndarray, origin: float, buffer: np.ndarray) -> bool:
    """Write x in single precision, with NaN after it, and say whether any values become equal."""
    for i in range(x.size):
        buffer[i] = clip(x[i] - origin, _LARGEST_SINGLE)
    buffer[x.size : x.size + WIDTH] = np.nan
    return count_repeats(buffer[: x.size]) > 0


@inner_exact
def _count_rising(left: np.ndarray, right: np.ndarray, size: int) -> int:
    """The pairs in which the right value is the higher, or −1 if any pair may be equal.

    A merge would mispredict a branch at every step. Here each vector of right values meets only
    the left values that it overlaps.
    """
    rising, start, nearest = 0, 0, splat(np.inf)
    for first in range(0, size, WIDTH):
        filled, values, stop = min(WIDTH, size - first), load(right, first), start
        while left[np.uintp(stop + _SKIP - 1)] < right[first + filled - 1]:
            stop += _SKIP
        if stop - start > _LONGEST_EXACT:
            return -1
        lower = empty_tally()
        for i in range(start, stop + _SKIP):
            gap = values - splat(left[np.uintp(i)])
            lower = tally_above(lower, gap, splat(0))
            nearest = minimum(gap * gap, nearest)
        rising += start * filled + int(total(as_lanes(lower)))
        start = stop
    return rising if smallest(nearest) > 0 else -1


@inner_exact
def _merge(left: np.ndarray, right: np.ndarray) -> tuple[int, float, float]:
    """The sum of signs, Σ (m³ − m) over groups of m equal values, and the share of tied pairs."""
    cubes = pairs = 0.0
    i = j = signs = 0
    while i < left.size or j < right.size:
        from_left = j == right.size or (i < left.size and left[i] < right[j])
        value, left_start, right_start = left[i] if from_left else right[j], i, j
        while i < left.size and left[i] == value:
            i += 1
        while j < right.size and right[j] == value:
            j += 1
        signs += (j - right_start) * (left_start - (left.size - i))
        group = float(i - left_start + j - right_start)
        cubes += group * (group * group - 1)
        pairs += group * (group - 1)
    return signs, cubes, pairs / ((i + j) * (i + j - 1))


@inline
def _median(x: np.ndarray) -> float:
    return (np.float64(x[(x.size - 1) // 2]) + x[x.size // 2]) / 2


@inline
def _mean(x: np.ndarray) -> float:
    total = 0.0
    for value in x:
        total += value
    return total / x.size


def place_among(samples: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The mean of sign(point − s) over the sorted sample in the point's row."""
    out = np.full(points.shape, np.nan)
    _place_rows(samples, points, out)
    return out


@jit
def _place_rows(samples: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(points)):
        sample = samples[j, : _observed(samples[j])]
        for t, value in enumerate(points[j]):
            if sample.size and value == value:
                below = at_most = np.searchsorted(sample, value)
                if below < sample.size and sample[below] == value:
                    at_most = np.searchsorted(sample, value, side="right")
                out[j, t] = (below + at_most - sample.size) / sample.size
